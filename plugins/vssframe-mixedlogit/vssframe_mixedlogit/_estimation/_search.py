"""Maximising the simulated likelihood.

With the scheduler of ``auto``, a pilot on a share of the draws and of the people comes first. Its
answer is the start of the run on all draws, and its Hessian whitens that run's variables. Any other
solver runs as it is, from the start. If the draws must then be placed anew, runs on all draws
finish its work.

Deviations are free in sign at first, because a bound at zero would trap them: there the likelihood
is flat in each. The draws are not quite symmetric, so if one ends negative, the fit is finished
from its mirror image with the bound in place. A stationary point with a direction of rising
likelihood, such as a start with no spread, is left along that direction.
"""

import math
from functools import partial

import attrs
import numpy as np

from vssframe import Result, Solver, Status, compose
from vssframe.plugin import Array
from vssframe_mixedlogit._estimation._information import information_at
from vssframe_mixedlogit._estimation._maximum import Maximum
from vssframe_mixedlogit._estimation._posteriors import needs_placing, placed_at
from vssframe_mixedlogit._estimation._renewal import settle
from vssframe_mixedlogit._estimation._runs import Runs
from vssframe_mixedlogit._estimation._settings import AUTO, FULL_SAMPLE
from vssframe_mixedlogit._estimation._simulator import Simulator
from vssframe_mixedlogit._kernels._lanes import WIDTH
from vssframe_mixedlogit._specification._terms import Terms

_FIRST_PLACED = 64
_PILOT_PEOPLE, _PEOPLE_PER_PARAMETER = 2000, 100
_PILOT_SHARE = 8
_PILOT_TOL = 2e-3
_PILOT_STEPS, _PLACED_PILOT_STEPS = 60, 15  # A longer run is better off with a new placement.
_SMALL_DEVIATION = 0.1
_SADDLE_CURVATURE = -1e-6
_SADDLE_STEP = 0.5
_LEAST_GAIN = 1e-8


def with_positive_deviations(theta: Array, terms: Terms) -> Array:
    """Return the parameters of the same distribution that have no negative deviation."""
    variates = terms.factor * (terms.classes + 1) + terms.klass
    flipped = np.isin(variates, variates[terms.is_deviation & (theta < 0)])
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

    def pilot(self, simulator: Simulator, theta: Array) -> tuple[Simulator, Maximum]:
        """Climb on few draws and people. Return everyone with a placement chosen, and the end."""
        some, size = _pilot_people(simulator), _pilot_size(simulator)
        theta = self._rough_start(some, theta)
        if simulator.draws.follows_posteriors is None:
            follows = needs_placing(simulator, theta)
            simulator, some = (one.using(follows_posteriors=follows) for one in (simulator, some))
        for stage in sorted({min(size, _FIRST_PLACED), size}):
            end = settle(placed_at(some, theta), stage, theta, self._pilot_run, roughly=True)
            some, theta = end.renewed, end.theta
        return some if some.choices is simulator.choices else simulator, end

    def after_pilot(self, simulator: Simulator, end: Maximum) -> Maximum:
        """Climb on all draws from where the pilot ended."""
        theta = _lifted(end.theta, simulator.terms)
        if simulator.choices.people == end.simulator.choices.people:
            return self.resume(simulator, theta, end.information if theta is end.theta else None)
        placed, size = placed_at(simulator, theta), min(WIDTH, simulator.draws.count)
        solver = self._full_sample_solver()
        tol = 1 / math.sqrt(simulator.choices.people)  # About a standard error.
        theta = self.runs.solve(
            placed, size, theta, solver, tol, end.information, most_steps=_PLACED_PILOT_STEPS
        )[0]
        return self._finish(placed, theta, solver, information_at(placed, theta, size))

    def maximise(self, simulator: Simulator, theta: Array) -> Maximum:
        """Climb from a start, with no pilot."""
        if self.piloted and self.runs.max_iter != 0:
            return self.resume(simulator, theta)
        return self._finish(placed_at(simulator, theta), theta, self.solver, None)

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

    def _rough_start(self, simulator: Simulator, theta: Array) -> Array:
        """Climb on a few plain draws, since a start may be too far off for a placement to last.

        So few draws would invent correlations, which lead to other maxima.
        """
        plain = simulator.using(follows_posteriors=False)
        size = min(WIDTH, simulator.draws.count)
        return _lifted(self._pilot_run(plain, size, theta, correlating=False)[0], plain.terms)

    def _pilot_run(
        self, simulator: Simulator, size: int, theta: Array, *, correlating: bool = True
    ) -> tuple[Array, Result]:
        solver = self._full_sample_solver()
        information = information_at(simulator, theta, size)
        steps = _PLACED_PILOT_STEPS if simulator.draws.follows_posteriors else _PILOT_STEPS
        end, result = self.runs.solve(
            simulator, size, theta, solver, _PILOT_TOL, information,
            most_steps=steps, correlating=correlating,
        )  # fmt: skip
        if self.runs.limits and self.runs.limits.strayed(end).any():  # Few draws may be to blame.
            end = theta
        return with_positive_deviations(end, simulator.terms), result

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
        for _ in range(terms.classes * (terms.random + 1) - 1):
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
                exact = information_at(placed, end, size)
                return solve(end, self._full_sample_solver(), self.stalled_tol, exact)
            return end, result

        return settle(simulator, simulator.draws.count, theta, run)


def _lifted(theta: Array, terms: Terms) -> Array:
    """Lift the deviations that few draws have left near zero, where their slope vanishes."""
    small = terms.is_deviation & terms.is_free & (theta < _SMALL_DEVIATION / 2)
    return np.where(small, _SMALL_DEVIATION, theta) if small.any() else theta


def _rough_information(simulator: Simulator, theta: Array) -> Array:
    return information_at(simulator, theta, _pilot_size(simulator))


def _pilot_people(simulator: Simulator) -> Simulator:
    size = max(_PILOT_PEOPLE, _PEOPLE_PER_PARAMETER * simulator.terms.estimated)
    size = max(size, simulator.choices.people // _PILOT_SHARE**2)
    if 2 * size > simulator.choices.people:
        return simulator
    return simulator.among(np.sort(simulator.shuffled(simulator.seed)[:size]))


def _pilot_size(simulator: Simulator) -> int:
    """Return a power of two, since such a prefix of Sobol points is the most even."""
    count = simulator.draws.count
    return min(count, max(WIDTH, 1 << round(np.log2(count / _PILOT_SHARE).clip(0))))
