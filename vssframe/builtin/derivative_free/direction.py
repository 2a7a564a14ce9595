"""The direction: the best move in a trust region, by a quadratic fitted to values.

Where the model promises no decrease that stands clear of the sampling error, either the region or
the sample is to blame. The region shrinks if the model is seen to be wrong by more than the noise
explains, and grows if the noise drowns all that the values do in it. Otherwise the sample has no
more to tell, and the direction stalls. On the full sample of a smooth objective the sampling error
is set aside, and the minimiser is found to many digits.
"""

import math
from typing import ClassVar

import attrs
import numpy as np

from vssframe.builtin.derivative_free.schedule import can_grow
from vssframe.builtin.derivative_free.sites import Outlook, Sites
from vssframe.plugin import (
    Array,
    Direction,
    Feature,
    Heading,
    Point,
    Run,
    Smoothness,
    Step,
    matrix_bytes,
    require_memory,
)

_MOST_ROUNDS = 100
_LEAST_EXTENT, _LOST_EXTENT = 1e-10, 1e-14  # Only an edge shrinks the region beyond the first.
_SHORT, _LONG = 0.2, 0.8  # A step, in radii.
_POOR, _GOOD = 0.1, 0.6  # The share of its promise that a step achieves.
_CLEAR = 0.5  # What noise alone promises, in sampling errors and per root of the dimension.
_FAINT, _LEAST_SIGNAL, _AMPLE_SIGNAL = 2, 4, 32  # A change across the region, over its noise.
_WIDENINGS = 3
_OF_GAIN, _OF_SPREAD = 1e-3, 1e-10  # What is negligible; the second only on a smooth objective.
_DRAWS_EXAMINED = 48


@attrs.define
class _Stage:
    """What has happened on one sample.

    The last trial has `failed` if it gained little, and has `refuted` the model if it was far from
    its promise. The stage is `closing` once a step that promised little was tried. It
    `is_exact` if the sampling error is set aside, which is decided when it `is_examined`.
    """

    failed: bool = False
    refuted: bool = False
    closing: bool = False
    widenings: int = _WIDENINGS
    is_examined: bool = False
    is_exact: bool = False


@attrs.define(eq=False)
class _Search:
    """The run's sites, the `highest` value of an iterate, and the trial that was last `tried`."""

    sites: Sites
    highest: float = -math.inf
    stage: _Stage = attrs.Factory(_Stage)
    tried: tuple[Point, Outlook] | None = None

    def heading(self, point: Point) -> Heading | None:
        """Return the next trial, or None if this sample has no more to tell."""
        if self.sites.move_to(point):
            self.stage = _Stage()
        sites, stage = self.sites, self.stage
        self.highest, self.tried = max(self.highest, point.value), None
        for _ in range(_MOST_ROUNDS):
            if sites.region.extent(point.x) < _LOST_EXTENT:
                break
            if (outlook := sites.outlook(self._negligible())) is None:
                sites.fill(more=1)
            elif (lower := outlook.lower) is not None:
                lower.was_centre = True
                return Heading(lower.point.x - point.x, end=lower.point)
            elif self._is_clear(outlook) and not stage.failed:
                stage.closing = outlook.length <= _SHORT
                return self._trial(outlook)
            elif self._mended(outlook):
                continue
            elif not stage.closing and outlook.promise > point.run.geometry.rounding(point):
                stage.closing = True
                return self._trial(outlook)
            elif not self._goes_on(point):
                break
        return None

    def learn(self, start: Point, trial: Point, outlook: Outlook) -> None:
        """Fit the region to how well the trial was foreseen."""
        sites, stage, promise = self.sites, self.stage, outlook.promise
        sites.region.reshape(outlook.model, start)
        if not sites.add([trial]):
            sites.resize(max(outlook.length, _SHORT) / 2)
            return
        geometry = start.run.geometry
        misses = geometry.draws(start) - geometry.draws(trial) - outlook.promised
        chance = float(geometry.standard_error(misses))
        if Feature.REPLAY not in start.run.problem.provides:
            chance = max(chance, outlook.noise)
        explained = (2 + 3 / max(misses.size - 1, 1)) * chance  # About Student's quantile.
        ratio, is_long = (start.value - trial.value) / promise, outlook.length > _LONG
        harmless = max(outlook.error / 2, promise / 2, self._negligible() * outlook.length)
        is_surprise = abs(misses.mean()) > max(explained, harmless)
        stage.failed, stage.refuted = ratio < _POOR, is_surprise and (ratio < 1 or not is_long)
        stage.is_exact &= not (stage.failed and _is_of_few(misses))
        if stage.refuted and ratio < -1:
            sites.region.narrow(outlook.move, 0.7)
        elif ratio > _GOOD and is_long:
            sites.region.scale(2.0, trial)
            stage.closing &= promise <= self._negligible()

    def _trial(self, outlook: Outlook) -> Heading:
        point = self.sites.centre.point
        self.tried = end, _ = point.moved(point.x + outlook.move), outlook
        slack = 0.0 if self.stage.is_exact else min(outlook.slack, outlook.promise)
        return Heading(outlook.move, end=end, slack=slack)

    def _negligible(self) -> float:
        """Return a decrease that is not worth having, however certain."""
        point, draws = self.sites.centre.point, self.sites.centre.draws
        gain = self.highest - point.value
        if self.stage.is_exact:
            least = _OF_SPREAD * float(draws.std())
        elif point.size == 1 and not point.is_full:
            least = _OF_GAIN * gain
        else:  # Less than a single draw can do to the mean.
            least = min(float(np.ptp(draws)) / (6 * point.size), _OF_GAIN * gain)
        return max(least, point.run.geometry.rounding(point), _OF_SPREAD**2 * gain)

    def _is_clear(self, outlook: Outlook) -> bool:
        errors = 0.0 if self.stage.is_exact else _CLEAR * math.sqrt(self.sites.region.dimension)
        is_new = outlook.length > _SHORT or not self.stage.closing
        return is_new and outlook.promise > max(errors * outlook.error, self._negligible())

    def _mended(self, outlook: Outlook) -> bool:
        """Add sites or resize the region, if the model is to blame. Return whether it was."""
        sites, stage, model, point = self.sites, self.stage, outlook.model, self.sites.centre.point
        failed, stage.failed = stage.failed, False
        if sites.fill():
            return True
        sites.region.reshape(model, point)
        least = self._negligible()
        noise = least if stage.is_exact else max(outlook.noise, least)
        is_wrong = model.misfit > noise and outlook.variation > _LEAST_SIGNAL * noise
        # Few sites cannot show a misfit, so the region is kept no wider than the noise needs.
        is_ample = noise > least and np.abs(model.hessian.diagonal()).mean() > _AMPLE_SIGNAL * noise
        is_refuted = stage.refuted and outlook.variation > _LEAST_SIGNAL * least
        if (is_wrong or is_ample or is_refuted) and sites.region.extent(point.x) > _LEAST_EXTENT:
            is_close = outlook.length <= _SHORT and model.misfit < _POOR * outlook.variation
            sites.resize(0.2 if is_close and not (failed or is_ample) else 0.5)
            stage.closing, stage.refuted, stage.widenings = False, False, 0
            return True
        if stage.widenings and outlook.variation < _FAINT * noise:
            stage.widenings -= 1
            return sites.region.widen(point) or (not outlook.variation and sites.fill(2))
        return False

    def _goes_on(self, point: Point) -> bool:
        """Return whether to stay on a sample that seems to have no more to tell."""
        sites, stage, n = self.sites, self.stage, self.sites.region.dimension
        if not stage.is_examined and point.is_final:
            stage.is_examined, stage.is_exact = True, _wants_digits(point, sites)
            goes_on = stage.is_exact
        else:  # What cannot buy a larger sample buys more sites.
            goes_on = not (point.is_full or can_grow(point)) and sites.fill(max(2, n // 2))
        stage.closing &= not goes_on
        return goes_on


def _is_of_few(misses: Array) -> bool:
    """Return whether a few draws miss the model alone: they have kinks or jumps after all."""
    gaps = np.abs(misses - np.median(misses))
    return bool(np.quantile(gaps, 0.9) < 1e-6 * gaps.max())


def _wants_digits(point: Point, sites: Sites) -> bool:
    if Feature.REPLAY not in point.run.problem.provides:
        return False
    few, sizes = point.on(min(point.size, _DRAWS_EXAMINED)), np.abs(point.x) + sites.region.widths
    return point.run.geometry.smoothness(few, sizes) is Smoothness.SMOOTH


@attrs.define
class _State:
    rng: "np.random.Generator"
    search: _Search | None = None


@attrs.frozen
class LocalModel(Direction):
    """The best move in a trust region, by a quadratic fitted to the values already paid for."""

    needs: ClassVar[frozenset[Feature]] = frozenset({Feature.CLIMBING})
    provides: ClassVar[frozenset[Feature]] = frozenset({Feature.SEARCH})
    handles_bounds: ClassVar[bool] = True
    reads_budget: ClassVar[bool] = True

    def start(self, run: Run) -> _State:
        """Return the generator of new sites."""
        what = f"A quadratic model of {run.dimension:,} variables"
        require_memory(matrix_bytes(2 * run.dimension), what, "Give jac, or use fewer variables.")
        return _State(run.generator("local-model"))

    def propose(self, point: Point, state: _State) -> Heading:
        """Refine the model until it promises a clear decrease. Without one, stay."""
        if state.search is None:
            state.search = _Search(Sites(point, state.rng))
        heading = state.search.heading(point) if state.search.sites.region.dimension else None
        return heading or Heading(np.zeros(point.x.size))

    def observe(self, step: Step, arrived: Point, state: _State) -> None:
        """Learn from the trial, whether or not it was accepted."""
        if state.search is not None and state.search.tried is not None:
            state.search.learn(step.start, *state.search.tried)
