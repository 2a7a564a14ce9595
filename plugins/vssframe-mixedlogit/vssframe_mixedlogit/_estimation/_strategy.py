"""Which searches a fit makes: from which starts, on which draws, and when once more."""

import math
from functools import partial

import numpy as np

from vssframe import Status
from vssframe.plugin import Array
from vssframe_mixedlogit._estimation._assessment import Assessment
from vssframe_mixedlogit._estimation._classes import in_order_of_size
from vssframe_mixedlogit._estimation._enough_draws import (
    needed_draws,
    with_draws,
    with_enough_draws,
)
from vssframe_mixedlogit._estimation._maximum import Maximum
from vssframe_mixedlogit._estimation._posteriors import needs_placing
from vssframe_mixedlogit._estimation._race import race
from vssframe_mixedlogit._estimation._runaway import Limits
from vssframe_mixedlogit._estimation._runs import Runs
from vssframe_mixedlogit._estimation._sampling import Sampling
from vssframe_mixedlogit._estimation._search import Search
from vssframe_mixedlogit._estimation._settings import Settings
from vssframe_mixedlogit._estimation._simulator import MANY_PEOPLE, Simulator
from vssframe_mixedlogit._estimation._starts import default_start, scattered

_TOL = 1e-5
# Where steps are dear, or a censored coefficient makes the gradient jump, a model is solved to the
# first of these shares of a standard error. One that stalls on a kink may stop at the second.
_DISTANCES = (0.01, 0.1)
_STARTS_FOR_CLASSES = 60
_FORESEEN = 1024  # A pilot's estimates are too rough to justify more draws.
_FINALISTS = 3  # The few plain draws of a race may misjudge the order of its best ends.


class Strategy:
    """The searches of one fit, which add to its `notes`."""

    def __init__(
        self,
        simulator: Simulator,
        runs: Runs,
        settings: Settings,
        sampling: Sampling,
        notes: list[str],
    ) -> None:
        self._simulator, self._settings, self._sampling = simulator, settings, sampling
        self._terms, self._notes = simulator.terms, notes
        tol, stalled_tol = _TOL if settings.tol is None else settings.tol, None
        near, far = (distance / math.sqrt(simulator.choices.people) for distance in _DISTANCES)
        if settings.tol is None and self._terms.is_kinked.any():
            tol, stalled_tol = near, far
        elif settings.tol is None and self._terms.random and simulator.choices.people > MANY_PEOPLE:
            tol = near
        self._search = Search(runs, settings.solver, settings.is_piloted, tol, stalled_tol)

    def best(self) -> tuple[Assessment, str]:
        """Return the best that is found, and what there is to say of its number of draws."""
        search, starts = self._search, self._starts()
        if self._terms.random and search.piloted and search.runs.max_iter != 0:
            assessed = self._after_pilots(starts)
        else:
            assessed = self._assessed(search.maximise(self._decided(starts[0]), starts[0]))
        if self._settings.adds_draws and self._terms.random:
            return with_enough_draws(assessed, self._settings, partial(self._again, starts[0]))
        return assessed, ""

    def _starts(self) -> list[Array]:
        terms, settings, runs = self._terms, self._settings, self._search.runs
        given = np.where(terms.is_free, terms.vector(settings.start, "start"), terms.held)
        theta = default_start(self._simulator, runs.units.scaled(given))
        if not self._simulator.form.is_linear or terms.is_mixed:
            runs.limits = Limits(self._simulator, theta)
        is_open = terms.classes > 1 and np.isnan(given).any()
        count = settings.starts or (_STARTS_FOR_CLASSES if is_open else 1)
        if runs.max_iter == 0 or (count == 1 and not is_open):
            return [theta]
        ends, report = race(self._simulator, scattered(self._simulator, theta, count))
        self._notes += [report] * (count > 1)
        return ends[:_FINALISTS]

    def _after_pilots(self, starts: list[Array]) -> Assessment:
        search, people = self._search, self._simulator.choices.people
        pilots = [search.pilot(self._simulator, theta) for theta in starts]
        simulator, end = max(pilots, key=lambda pilot: np.nan_to_num(pilot[1].value, nan=-np.inf))
        if self._settings.adds_draws:
            pilot = Assessment.of(end, self._sampling, is_pilot=True)
            simulator = with_draws(
                simulator, needed_draws(pilot, people, self._settings, _FORESEEN)
            )
        assessed = self._assessed(search.after_pilot(simulator, end))
        if assessed.converged or (assessed.is_hopeless and not assessed.is_ridge):
            return assessed
        again = self._assessed(search.without_pilot(simulator, starts[0]))
        is_better = again.converged and not again.maximum.value < assessed.maximum.value
        return again if is_better else assessed

    def _again(self, start: Array, simulator: Simulator, last: Assessment) -> Assessment:
        maximum = last.maximum
        if maximum.result.status is Status.DIVERGED:
            return self._assessed(self._search.without_pilot(simulator, start))
        return self._assessed(self._search.resume(simulator, maximum.theta, maximum.information))

    def _decided(self, theta: Array, simulator: Simulator | None = None) -> Simulator:
        """Give the simulator the placement that a trial at `theta` chooses, if that is open."""
        simulator = simulator or self._simulator
        if self._simulator.draws.follows_posteriors is not None:
            return simulator
        follows = needs_placing(simulator, theta)
        if follows == simulator.draws.follows_posteriors:
            return simulator
        return simulator.using(follows_posteriors=follows, placement=None, counts=None)

    def _assessed(self, maximum: Maximum) -> Assessment:
        """Judge an end, once it has the order of classes and the placement that belong to it."""
        choices = self._simulator.choices
        theta = in_order_of_size(self._terms, maximum.theta, choices.traits, choices.weights)
        simulator = self._decided(theta, maximum.renewed)
        is_settled = simulator is maximum.renewed and np.array_equal(theta, maximum.theta)
        if maximum.result.success and not is_settled:
            maximum = self._search.resume(simulator, theta)
        return Assessment.of(maximum, self._sampling)
