"""How long the steps of a Hessian's differences are. No rule here depends on any units.

A step starts at a third of a standard error. If the draws are smooth, it or one of its neighbours
by factors of four gives each draw the same curvature as the next longer one. If none does, as for a
quantile, the curvature lies in kinks, and there is no Hessian to measure.

A likelihood that is an integral is smooth whatever its draws are, and short steps would measure the
error of its integration. So its steps are half a standard error.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator

import attrs
import numpy as np

from vssframe._geometry.differences import bandwidth
from vssframe._geometry.lines import Line, Lines
from vssframe._kernel.arrays import Array
from vssframe._kernel.geometry import Smoothness

_TRIALS = 24
FARTHEST = 1e30  # From the first guess at a step along a variable.
NARROW = 0.1  # The curvature over a third of a likelihood's standard error, times the draws.
_HALF_AN_ERROR = 0.25  # The same over half of one.
_RUNGS = 12
_AGREED, _SCORES_AGREED = 3e-4, 1e-2  # The shorter step is 15 times as close to the truth.
_TOLERATED = 0.03
_LAST_RESORT = 0.2  # For draws that are known to be smooth.
_ABRUPT = 30  # The gap of a smooth function shrinks by 16 from one pair to the next.
_OUTLIERS = 4
_LITTLE = 0.15
_BEYOND, _LEVEL = 64, 1e-2


@attrs.frozen(eq=False)
class Step:
    """A `vector` with its `curvature` and the relative `error` of that, and one for `scores`."""

    vector: Array
    curvature: float
    scores: Array
    error: float = 0.0


class Steps:
    """Finds steps for some `lines`, each at most `longest` times its first guess."""

    def __init__(self, lines: Lines) -> None:
        self._lines, self._terms, self._point = lines, lines.terms, lines.terms.point

    def sloping(self, vector: Array) -> Line | None:
        """Return a line just long enough to tell its slope, or None if it has none."""
        if not self._terms.replays:
            return self._lines.along(vector)

        def measure(line: Line) -> float:
            return (abs(line.slope) + abs(line.curvature)) / self.usual_curvature

        return self._search(vector, measure, 10.0, FARTHEST, leap=1e3)

    def narrow(self, vector: Array, longest: float = FARTHEST) -> Line | None:
        """Return a short line that bends noticeably, or None if the objective is straight."""

        def measure(line: Line) -> float:
            rounded = abs(line.curvature) < 1e-14 * (abs(line.slope) + line.noise)
            return 0.0 if rounded else math.sqrt(abs(line.curvature) / self.usual_curvature)

        guess = 1.0
        if self._terms.is_integral:
            half = math.sqrt(_HALF_AN_ERROR) * float(self._lines.errors(vector[None])[0])
            guess = min(half or 1.0, longest)
        return self._search(guess * vector, measure, 2.0, longest / guess, leap=1e3)

    def settled(self, line: Line) -> Step | None:
        """Return a step like `line` on which the draws are smooth, or None.

        One that merely fits between kinks counts only if those add little to the curvature.
        """
        if self._terms.is_integral:
            return Step(line.vector, line.curvature, line.vector, _AGREED)
        if (share := self._lines.unshifted(4 * line.vector)) < 1:
            line = self._lines.along(share * line.vector)
        long = self._lines.along(4 * line.vector)
        if step := self._settled(line, long, wary=True):
            return step
        if not abs(long.curvature / length(long, line) ** 2 - line.curvature) < 2 * _LITTLE * abs(
            line.curvature
        ):
            return None
        step = self._settled(line, long, wary=False)
        is_like = step and all(
            abs(one.curvature / length(one, step) ** 2 / step.curvature - 1) < _LITTLE
            for one in (line, long)
        )
        return step if is_like else None

    def settled_if_smooth(self, line: Line) -> Step | None:
        """Do the same for draws that are known to have no kinks."""
        if self._terms.is_integral:  # Beside a curved valley, half the step bends a sixteenth.
            is_parabola = 8 * self._lines.along(line.vector / 2).curvature > line.curvature
            return self.settled(line) if is_parabola else None
        return self._settled(line, self._lines.along(4 * line.vector), wary=False)

    def _settled(self, line: Line, first: Line, wary: bool) -> Step | None:
        pairs = itertools.chain(self._shorter(line, first, wary), self._longer(first))
        curvature = scores = None
        error = _TOLERATED if wary or not self._terms.per_draw else _LAST_RESORT
        score_error = math.inf
        for short, long in pairs:
            if not _gap(short, long) < _TOLERATED or (wary and _is_one_kink(short)):
                continue
            ratio = length(long, short)
            if (found := abs(long.curvature / ratio**2 / np.float64(short.curvature) - 1)) < error:
                curvature, error = short, float(found)
            found = np.abs(long.scores / ratio - short.scores).sum()
            if (found := found and found / np.abs(short.scores).sum()) < score_error:
                scores, score_error = short, found
            if error < _AGREED and score_error < _SCORES_AGREED:
                break
        if curvature is None:
            return None
        return Step(curvature.vector, curvature.curvature, (scores or curvature).vector, error)

    def above_noise(self, vector: Array, longest: float) -> Step | None:
        """Return a step that bends far more than noise does, where draws cannot be replayed."""

        def measure(line: Line) -> float:
            wanted = bandwidth(self._point.size) * line.noise
            return max(line.curvature, 0.0) / wanted if wanted else float(line.curvature > 0)

        line = self._search(vector, measure, 1.5, longest, leap=8)
        return Step(line.vector, line.curvature, line.vector) if line else None

    def standard_error(self, line: Line) -> Array:
        """Return a step of about one, from a narrow line among kinks.

        A kink at x adds to the curvature in proportion to the step, so doubling that cancels it.
        """
        for _ in range(3 * _RUNGS):
            long = self._lines.along(2 * line.vector)
            bend = long.curvature / 2 - line.curvature
            is_past_all = long.curvature > max(1e9 * bend, _BEYOND**2 * self.usual_curvature)
            if not bend < line.noise or length(long, line) < 1.5 or is_past_all:
                break
            line = long
        return line.vector

    def level_side(self, line: Line) -> Array | None:
        """Return a long move to the side of a narrow line that is level, as under separation."""
        move, usual = -np.sign(line.slope) * _BEYOND * line.vector, self.usual_curvature
        is_likely = abs(abs(line.slope) - line.curvature / 2) < _LEVEL * line.curvature
        return move if is_likely and -usual < self._lines.rise(move) < _LEVEL * usual else None

    def jumps(self, vector: Array) -> bool:
        """Return whether the draws jump along a narrow step. A kink's effect grows with it."""
        if not self._terms.per_draw:
            sizes = 4 * np.abs(vector) * self._point.size**0.5
            return self._point.run.geometry.smoothness(self._point, sizes) is Smoothness.JUMPS
        vector = vector * self._lines.unshifted(8 * vector)
        short, long = self._lines.along(2 * vector), self._lines.along(8 * vector)
        if not length(long, short) > 3:
            short, long = self._lines.along(long.vector / 4), long
        shares = short.curvatures / np.abs(short.curvatures).max()
        return bool((shares * long.curvatures).sum() < 2 * (shares * short.curvatures).sum())

    def _search(
        self,
        vector: Array,
        measure: Callable[[Line], float],
        slack: float,
        longest: float,
        leap: float,
    ) -> Line | None:
        """Find the line whose `measure`, which is about in proportion to its length, is 1."""
        scale, short, long = 1.0, 0.0, math.inf
        for _ in range(_TRIALS):
            line = self._lines.along(scale * vector)
            found = measure(line) if math.isfinite(line.curvature) else math.inf
            if 1 / slack <= found <= slack:
                break
            if found < 1 and (scale >= longest or self._lines.is_cut(scale * vector)):
                return line if found and scale < longest else None
            short, long = (scale, long) if found < 1 else (short, scale)
            if long < slack * short and math.isfinite(found):
                break
            wanted = scale / np.clip(np.nan_to_num(found, nan=leap), 1 / leap, leap)
            scale = min(wanted if short < wanted < long else math.sqrt(short * long), longest)
        return line

    def _shorter(self, short: Line, long: Line, wary: bool) -> Iterator[tuple[Line, Line]]:
        """Yield ever shorter pairs, until rounding shows or the last kink is left out."""
        before = math.nan
        for _ in range(_RUNGS):
            gap = _gap(short, long)
            # A step can carry an outlier through the whole bend of its loss. A large gap then grows
            # or falls like a kink's, but what is left of it is still that outlier's.
            is_rounding = before < _TOLERATED / 10 and gap > 4 * before
            is_abrupt = wary and before > max(_TOLERATED, _ABRUPT * gap)
            if is_rounding or (is_abrupt and not self._is_of_outliers(short)):
                return
            yield short, long
            if not short.curvature:
                return
            short, long, before = self._lines.along(short.vector / 4), short, gap

    def _is_of_outliers(self, line: Line) -> bool:
        """Return whether a few of many draws make the gap between `line` and a shorter one."""
        short = self._lines.along(line.vector / 4)
        gaps = np.abs(line.curvatures / length(line, short) ** 2 - short.curvatures)
        return gaps.size > _OUTLIERS**2 and bool(gaps.sum() < _OUTLIERS * gaps.max())

    def _longer(self, long: Line) -> Iterator[tuple[Line, Line]]:
        """Yield ever longer pairs, while what they pass over can be taken for rounding."""
        for _ in range(_RUNGS):
            if not abs(long.curvature) < self._largest_curvature:
                return
            short, long = long, self._lines.along(4 * long.vector)
            yield short, long

    @functools.cached_property
    def spread(self) -> float:
        """A change of one draw's value that counts as large. Outliers have no say in it."""
        point, terms = self._point, self._terms
        if not terms.per_draw:
            variance = point.evaluation.uncertainty(np.array([point.size])).variance[0]
            return math.sqrt(variance * point.size) if variance < math.inf else 0.0
        values = terms.at_point / terms.masses
        gaps = np.abs(values - np.median(values))
        return float(np.quantile(gaps[gaps > 0], 0.8)) if gaps.any() else 0.0

    @functools.cached_property
    def usual_curvature(self) -> float:
        """The curvature of a narrow step. It stands out from the rounding of the value and of x."""
        usual, value = self.rough_curvature, abs(self._point.value)
        return max(usual, 1e-11 * value, self._curvature_over(1e-10 * self._point.x), 1e-60)

    @property
    def rough_curvature(self) -> float:
        """The same without regard to rounding, which costs nothing."""
        if self._terms.is_integral:
            return _HALF_AN_ERROR / self._point.run.problem.terms_per_draw
        return NARROW * self.spread / self._terms.size

    @functools.cached_property
    def _largest_curvature(self) -> float:
        x, x0 = self._point.x, self._point.run.x0
        sizes = np.abs([x] if x0 is None else [x, x0]).max(axis=0)
        return max(self.spread, 1e-4 * abs(self._point.value), self._curvature_over(1e-5 * sizes))

    def _curvature_over(self, lengths: Array) -> float:
        curvature = self._lines.along(lengths * np.cos(np.arange(lengths.size))).curvature
        return abs(curvature) if math.isfinite(curvature) else 0.0


def _is_one_kink(line: Line) -> bool:
    """Return whether one draw bends and many slope. Two steps past a kink can agree by chance."""
    bends = np.abs(line.curvatures)
    is_alone = bends.size > 1 and bends.max() > (1 - _TOLERATED) * bends.sum()
    return bool(is_alone and line.effective_draws > _OUTLIERS**2)


def _gap(short: Line, long: Line) -> float:
    """Return how much the draws' curvatures differ between two parallel lines, or NaN."""
    ratio = length(long, short)
    curvatures = long.curvatures / ratio**2
    gap = float(np.abs(curvatures - short.curvatures).sum() / np.abs(curvatures).sum())
    return gap if ratio > 2 else math.nan  # Bounds may have cut the longer one.


def length(line: Line, unit: Line | Step) -> float:
    """Return the length of `line` in units of a parallel one."""
    return float(np.abs(line.vector).max() / np.abs(unit.vector).max())
