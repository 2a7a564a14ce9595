"""Maximising the simulated likelihood.

With the scheduler of ``auto``, a pilot on a small share of the draws comes first. Its answer is the
start of the run on all draws, and its Hessian whitens that run's variables. Any other solver runs
as it is, from the start. If the draws must then be placed anew, runs on all draws finish its work.

Deviations are free in sign at first, because a bound at zero would trap them: there the likelihood
is flat in each. The draws are not quite symmetric, so if one ends negative, the fit is finished
from its mirror image with the bound in place. A stationary point with a direction of rising
likelihood, such as a start with no spread, is left along that direction.
"""

from functools import partial

import attrs
import numpy as np

from vssframe import Result, Solver, Status, compose
from vssframe.plugin import Array
from vssframe_mixedlogit._estimation._maximum import Maximum
from vssframe_mixedlogit._estimation._posteriors import placed_at
from vssframe_mixedlogit._estimation._renewal import settle
from vssframe_mixedlogit._estimation._runs import Runs
from vssframe_mixedlogit._estimation._settings import AUTO, FULL_SAMPLE
from vssframe_mixedlogit._estimation._simulator import Simulator
from vssframe_mixedlogit._kernels._simd import WIDTH
from vssframe_mixedlogit._specification._terms import Terms

SCREENING_DRAWS = 64

_PILOT_SHARE = 8
_PILOT_TOL = 2e-3
_PILOT_STEPS, _PLACED_PILOT_STEPS = 60, 15  # A longer run is better off with a new placement.
_SMALL_DEVIATION = 0.1
_SADDLE_CURVATURE = -1e-6
_SADDLE_STEP = 0.5
_LEAST_GAIN = 1e-8
_SAME_MAXIMUM = 0.5  # Of log-likelihood.


def with_positive_deviations(theta: Array, terms: Terms) -> Array:
    """Return the parameters of the same distribution that have no negative deviation."""
    flipped = np.isin(terms.factor, terms.factor[terms.is_deviation & (theta < 0)])
    return np.where(flipped & terms.is_free, -theta, theta)


@attrs.frozen
class Search:
    """The settings of one fit's optimisation.

    A run that stalls, as on a censored coefficient's kink, may settle for `stalled_tol`.
    """

    runs: Runs
    solver: Solver
    piloted: bool
    tol: float
    stalled_tol: float | None

    def maximise(self, simulator: Simulator, theta: Array, solved_on: int = 0) -> Maximum:
        """Climb from a start, which may already be the optimum on some number of draws."""
        if not self.piloted or self.runs.max_iter == 0:
            return self._finish(placed_at(simulator, theta), theta, self.solver, None)
        size, terms = _pilot_size(simulator), simulator.terms
        if simulator.draws.follows_posteriors:
            if not solved_on:
                theta = self._rough_start(simulator, theta)
            stages = {min(size, SCREENING_DRAWS), size}
        else:
            stages = {WIDTH, size} if size < simulator.draws.count else set()
        if ahead := sorted(stage for stage in stages if stage > solved_on):
            end = self._pilot(simulator, ahead, theta)
            simulator, theta = end.renewed, _lifted(end.theta, terms)
        return self.resume(simulator, theta)

    def without_pilot(self, simulator: Simulator, theta: Array) -> Maximum:
        """Climb on all draws from the start, for data on which few draws lead astray."""
        return self._finish(placed_at(simulator, theta), theta, self._full_sample_solver(), None)

    def resume(
        self, simulator: Simulator, theta: Array, information: Array | None = None
    ) -> Maximum:
        """Climb from near the maximum, where the information may be roughly known."""
        simulator = placed_at(simulator, theta)
        if information is None:
            information = _rough_information(simulator, theta)
        return self._finish(simulator, theta, self._full_sample_solver(), information)

    def screen(self, simulator: Simulator, starts: list[Array]) -> tuple[Array, str]:
        """Optimise every start on few draws. Return the best end, and a sentence on the others."""
        size = min(simulator.draws.count, SCREENING_DRAWS)
        judged = range(min(simulator.draws.count, 4 * size))
        ends = [self._pilot(simulator, [size], theta) for theta in starts]
        logs = [simulator.mean(end.renewed.contributions(end.theta, judged).logs) for end in ends]
        values = np.nan_to_num(logs, nan=-np.inf) * simulator.total_weight
        alike = np.count_nonzero(values >= values.max() - _SAME_MAXIMUM)
        report = (
            f"Screened {len(starts)} starts on {size} draw{'s' * (size > 1)}; {alike} ended within "
            f"{_SAME_MAXIMUM} of the best log-likelihood."
        )
        return _lifted(ends[int(values.argmax())].theta, simulator.terms), report

    def _rough_start(self, simulator: Simulator, theta: Array) -> Array:
        """Climb on a few plain draws, since a start may be too far off for a placement to last.

        So few draws would invent correlations, which lead to other maxima.
        """
        plain = simulator.using(follows_posteriors=False)
        size = min(WIDTH, simulator.draws.count)
        return _lifted(self._pilot_run(plain, size, theta, correlating=False)[0], plain.terms)

    def _pilot(self, simulator: Simulator, stages: list[int], theta: Array) -> Maximum:
        for size in stages:
            end = settle(placed_at(simulator, theta), size, theta, self._pilot_run, roughly=True)
            simulator, theta = end.renewed, end.theta
        return end

    def _pilot_run(
        self, simulator: Simulator, size: int, theta: Array, *, correlating: bool = True
    ) -> tuple[Array, Result]:
        solver = self._full_sample_solver()
        information = simulator.information(theta, size)[1]
        steps = _PLACED_PILOT_STEPS if simulator.draws.follows_posteriors else _PILOT_STEPS
        theta, result = self.runs.solve(
            simulator, size, theta, solver, _PILOT_TOL, information,
            most_steps=steps, correlating=correlating,
        )  # fmt: skip
        return with_positive_deviations(theta, simulator.terms), result

    def _full_sample_solver(self) -> Solver:
        if self.piloted:
            return compose(self.solver, sample_scheduler=FULL_SAMPLE)
        estimator = self.solver.precision_estimator
        return compose(AUTO, sample_scheduler=FULL_SAMPLE, precision_estimator=estimator)

    def _finish(
        self, simulator: Simulator, theta: Array, solver: Solver, information: Array | None
    ) -> Maximum:
        terms, free = simulator.terms, simulator.terms.is_free
        best = self._solve(simulator, theta, solver, information, bounded=False)
        negative = (best.theta[terms.is_deviation] < 0).any()
        if negative and best.result.success:
            best = self._bounded(simulator, best.theta)
        elif negative:
            mirrored = with_positive_deviations(best.theta, terms)
            placed = placed_at(simulator, mirrored)
            best = Maximum(placed, best.size, mirrored, best.result, placed)
        for _ in range(terms.random):
            if not (best.result.success and np.isfinite(best.information).all()):
                break
            values, vectors = np.linalg.eigh(best.information[np.ix_(free, free)])
            if values[0] > _SADDLE_CURVATURE:
                break
            theta = best.theta.copy()
            theta[free] += _SADDLE_STEP * vectors[:, 0]
            other = self._bounded(simulator, theta)
            if not (other.result.success and other.value > best.value + _LEAST_GAIN):
                break
            best = other
        return best

    def _bounded(self, simulator: Simulator, theta: Array) -> Maximum:
        theta = with_positive_deviations(theta, simulator.terms)
        simulator = placed_at(simulator, theta)
        information = _rough_information(simulator, theta)
        return self._solve(simulator, theta, self._full_sample_solver(), information, bounded=True)

    def _solve(
        self,
        simulator: Simulator,
        theta: Array,
        solver: Solver,
        information: Array | None,
        bounded: bool,
    ) -> Maximum:
        def run(placed: Simulator, size: int, start: Array) -> tuple[Array, Result]:
            solve = partial(self.runs.solve, placed, size, bounded=bounded)
            if placed is simulator:
                end, result = solve(start, solver, self.tol, information)
            else:
                rough = _rough_information(placed, start)
                end, result = solve(start, self._full_sample_solver(), self.tol, rough)
            if result.status is Status.STALLED and self.stalled_tol is not None:
                exact = placed.information(end, size)[1]
                return solve(end, self._full_sample_solver(), self.stalled_tol, exact)
            return end, result

        return settle(simulator, simulator.draws.count, theta, run)


def _lifted(theta: Array, terms: Terms) -> Array:
    """Lift the deviations that few draws have left near zero, where their slope vanishes."""
    small = terms.is_deviation & terms.is_free & (theta < _SMALL_DEVIATION / 2)
    return np.where(small, _SMALL_DEVIATION, theta)


def _rough_information(simulator: Simulator, theta: Array) -> Array:
    return simulator.information(theta, _pilot_size(simulator))[1]


def _pilot_size(simulator: Simulator) -> int:
    """Return a power of two, since such a prefix of Sobol points is the most even."""
    count = simulator.draws.count
    return min(count, max(WIDTH, 1 << round(np.log2(count / _PILOT_SHARE).clip(0))))
