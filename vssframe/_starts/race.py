"""Racing starts: each is solved on a small sample, and only those that may win see a larger one.

All are compared on the same draws, so a difference is known far better than either value. Two ends
are one minimum if no ridge lies between them, which needs no unit of distance.
"""

import math
from collections.abc import Callable, Iterator

import attrs
import numpy as np

from vssframe._kernel.arrays import Array
from vssframe._kernel.history import Observer
from vssframe._kernel.point import Point, Run
from vssframe._kernel.result import Iteration, Minimum, Result, Status

_GROWTH = 8
_SHARE = 6  # The first samples of all the starts together are the full one divided by this.
_LEAST_DRAWS, _DRAWS_PER_VARIABLE = 256, 32
_CLEAR = 4.0  # Standard errors of a difference.
_SAME = 1e-3  # Differences under this share of a value's standard error count as none.
_NEARLY = 0.25  # Within this share, a run may be about to reach another's end.
_ROUNDING = 1e-10
# Of the way from the higher end. No row of minima has one at each, and the least see a low ridge.
_FRACTIONS = 0.09, 0.004, 0.382, 0.76
_NEIGHBOURS = 3  # The ends that another is tried against.
_UNFINISHED = Status.MAX_ITER, Status.MAX_COST, Status.STALLED, Status.INACCURATE

#: Solves from x on so many draws, after it was solved on so many, with this share of the budget.
Heat = Callable[[Array, int, int, float, Observer], Result]


@attrs.define(eq=False)
class _Runner:
    """The starts that have come to one place. They are `behind` the one that beat them, if any."""

    x: Array
    starts: int = 1
    size: int = 0
    status: Status = Status.NOT_FINITE
    point: Point | None = None
    behind: "tuple[_Runner, float] | None" = None

    @property
    def has_end(self) -> bool:
        return self.point is not None

    @property
    def value(self) -> float:
        """Its value on the winner's last sample, as far as the differences tell."""
        if self.behind is not None:
            return self.behind[0].value + self.behind[1]
        return math.inf if self.point is None else self.point.value

    def absorb(self, other: "_Runner") -> None:
        self.starts, other.starts, other.point = self.starts + other.starts, 0, None


class _Arrival:
    """Stops a run that has all but `reached` the minimum of one before it."""

    def __init__(self, before: list[_Runner], start: Array) -> None:
        self._ends = [one for one in before if one.has_end and one.status is Status.CONVERGED]
        self._spread = _spread([start, *(end.x for end in self._ends)])
        self._tried = math.inf
        self.reached: _Runner | None = None

    def __call__(self, now: Iteration) -> bool:
        if now.x is None or not self._ends:
            return False
        distances = np.abs((np.array([end.x for end in self._ends]) - now.x) / self._spread).mean(
            axis=1
        )
        end, distance = self._ends[distances.argmin()], distances.min()
        assert end.point is not None
        is_near = (
            now.sample_size == end.size and 0 <= now.fun - end.value < _NEARLY * end.point.precision
        )
        if is_near and distance < min(self._tried / 2, _NEARLY):
            self._tried = distance
            self.reached = end if _are_joined(end.point, end.point.moved(now.x)) else None
        return self.reached is not None


def _spread(xs: list[Array]) -> Array:
    return np.asarray(np.std(xs, axis=0) + np.finfo(float).tiny)


def first_size(run: Run, starts: int, affordable: float) -> int:
    """Return the draws on which every start is solved. All together can have `affordable`."""
    least = max(_LEAST_DRAWS, _DRAWS_PER_VARIABLE * run.dimension) // run.problem.terms_per_draw
    wanted = max(run.n_max // (_SHARE * starts), least, _LEAST_DRAWS // _GROWTH)
    return int(min(_unless_nearly_all(wanted, run.n_max), affordable / starts))


def _unless_nearly_all(size: int, full: int) -> int:
    return full if 2 * size > full else size


class Race:
    """The heats, from the sample of `origin` on. They leave a `winner`, `solved_on` some draws."""

    def __init__(
        self, origin: Point, starts: list[Array], heat: Heat, affordable: Callable[[], float]
    ) -> None:
        self._origin, self._count = origin, len(starts)
        self._runners = live = [_Runner(x) for x in starts]
        self._nfev = self._njev = 0
        size, full = origin.size, origin.run.n_max
        while len(live) > 1 and live[0].size < size:
            for done, runner in enumerate(live):
                share = 1 / (len(live) - done + len(live) * (size < full))
                self._run(runner, size, heat, share, _Arrival(live[:done], runner.x))
            live = [runner for runner in live if runner.starts]
            live = self._survivors(sorted(live, key=_rank))
            size = int(min(_unless_nearly_all(_GROWTH * size, full), affordable() / len(live)))
        self._best, *others = live
        for other in filter(lambda runner: runner.has_end, others):
            other.behind = self._best, other.value - self._best.value
        self.winner, self.solved_on = self._best.x, self._best.size * self._best.has_end

    def _run(self, runner: _Runner, size: int, heat: Heat, share: float, arrival: _Arrival) -> None:
        """Move it on. One that fails, as a small sample can make it, stays where it was."""
        result = heat(runner.x, size, runner.size * runner.has_end, share, arrival)
        self._nfev, self._njev = self._nfev + result.nfev, self._njev + result.njev
        if arrival.reached is not None:
            arrival.reached.absorb(runner)
            return
        runner.size, runner.status, runner.point = size, result.status, None
        if result.success or result.status in _UNFINISHED:
            point = self._origin.moved(result.x).on(size).smoothed(result.smoothing)
            if np.isfinite(point.value):
                runner.x, runner.point = result.x, point

    def _survivors(self, ranked: list[_Runner]) -> list[_Runner]:
        """Merge and drop. A failed start goes on only while no other has an end."""
        ends: dict[_Runner, Point] = {}
        spread = _spread([runner.x for runner in ranked])
        for runner in ranked:
            if (point := runner.point) is None:
                continue
            nearest = sorted(ends, key=lambda other: np.abs((other.x - runner.x) / spread).sum())
            if same := next(
                (one for one in nearest[:_NEIGHBOURS] if _are_joined(ends[one], point)), None
            ):
                same.absorb(runner)
            else:
                ends[runner] = point
        live: list[_Runner] = []
        for runner, point in ends.items():
            if victor := next((one for one in live if _beats(ends[one], point)), None):
                runner.behind = victor, point.value - ends[victor].value
            else:
                live.append(runner)
        return live or ranked

    def concluded(self, result: Result, nfev: int, njev: int) -> Result:
        """Return the winner's own run, with the minima and with all that the race has spent."""
        best = self._best
        minima = [Minimum(result.x, result.fun, best.starts, result.sample_size, result.success)]
        minima += sorted(self._others(result.fun - best.value), key=lambda end: end.fun)
        nfev += result.nfev + self._nfev
        njev += result.njev + self._njev
        message = f"{result.message} {best.starts:,} of {self._count:,} starts led here."
        if failed := self._count - sum(end.starts for end in minima):
            message += f" {failed:,} diverged or failed."
        if any(end.fun < result.fun and not end.success for end in minima[1:]):
            message += " Some went lower without converging."
        return attrs.evolve(
            result, minima=tuple(minima), message=message,
            nfev=nfev, njev=njev, cost=nfev + result.x.size * njev,
        )  # fmt: skip

    def _others(self, shift: float) -> Iterator[Minimum]:
        for runner in self._runners:
            if runner.has_end and runner is not self._best:
                success = runner.status is Status.CONVERGED
                yield Minimum(runner.x, runner.value + shift, runner.starts, runner.size, success)


def _rank(runner: _Runner) -> tuple[bool, float]:
    """Put a minimum before any point that only went lower, as into a likelihood's spike."""
    return runner.status is not Status.CONVERGED, runner.value


def _negligible(point: Point) -> float:
    return float(_SAME * np.nan_to_num(point.precision, posinf=0.0) + _ROUNDING * abs(point.value))


def _are_joined(a: Point, b: Point) -> bool:
    """Return whether the objective stays under the chord between two ends, as a convex one does."""
    rise, rounding = a.value - b.value + _negligible(a), _ROUNDING * abs(a.value)
    return all(
        b.moved(b.x + t * (a.x - b.x)).value <= b.value + t * rise + rounding for t in _FRACTIONS
    )


def _beats(a: Point, b: Point) -> bool:
    """Return whether more draws cannot put `b` ahead: it is clearly worse, or a mirror image."""
    geometry, gap = a.run.geometry, b.value - a.value
    error = float(geometry.standard_error(geometry.draws(b) - geometry.draws(a)))
    return gap > _CLEAR * error or max(abs(gap), error) <= _CLEAR * _negligible(a)
