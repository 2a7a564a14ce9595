"""Running a component inside a sound solver, with every call to it checked."""

import copy
import itertools
from collections.abc import Callable
from typing import Any, ClassVar

import attrs
import numpy as np
from hypothesis import HealthCheck, Phase, given, settings

from vssframe import InputError, Result, Solver, Status, compose, minimize
from vssframe._kernel.components import SLOTS, Component
from vssframe._kernel.fit import check_fit
from vssframe._kernel.problem import features
from vssframe._kernel.solver import asked_of, suited
from vssframe.plugin import Direction, Feature, Heading, Point, Search, Step, StepRule
from vssframe.testing._contracts import CHECKS, ContractError, require
from vssframe.testing._strategies import KINDS, Case, cases

_TOL = 1e-4
_STEPS, _FEW_STEPS = 300, 30
_ENOUGH_TO_JUDGE = 100  # With fewer draws, a statistical stopping test may give up.


def check_component(
    component: Component, case: Case | None = None, *, examples: int = 30, converges: bool = True
) -> None:
    """Raise a `ContractError` unless `component` keeps every contract of its slot.

    It runs in ``auto``, on every kind of `Case` that its ``needs`` do not rule out.

    Parameters
    ----------
    component
        An instance of any of the six base classes.
    case
        The one problem to run it on, for use inside a Hypothesis test of your own.
    examples
        Otherwise, how many problems to draw from `cases`. They are the same at every call.
    converges
        False drops the demand to get near a plain mean's answer within 300 steps, for options that
        are allowed but slow.

    Examples
    --------
    >>> from vssframe import plugin
    >>> class Halving(plugin.SampleScheduler):
    ...     def next_sample(self, step, state):
    ...         return step.start.size / 2
    >>> check_component(Halving())  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    vssframe.testing._contracts.ContractError: Halving broke the contract 'a sample is an int...
    """
    slot = next((name for name, base in SLOTS.items() if isinstance(component, base)), None)
    if slot is None:
        raise InputError(f"check_component takes an instance of a component, not {component!r}.")

    def conforms(case: Case) -> None:
        allowed = attrs.evolve(
            case,
            bounded=case.bounded and component.handles_bounds,
            smoothed=Feature.SMOOTHING in features(component, "needs"),
        )
        try:
            _check_on(allowed, slot, component, converges)
        except ContractError as error:
            raise ContractError(f"{type(component).__name__} {error}\nOn {allowed}") from error

    if case is not None:
        conforms(case)
        return
    conforms(Case(draws=400))  # Whatever is drawn, one problem has room for a partial sample.
    for kind in KINDS[1:]:
        conforms(Case(draws=64, noise=0.1, kind=kind))
    seeded = settings(
        max_examples=examples,
        derandomize=True,
        deadline=None,
        database=None,
        phases=(Phase.generate, Phase.shrink),
        report_multiple_bugs=False,
        suppress_health_check=list(HealthCheck),
    )
    seeded(given(cases())(conforms))()


class _Lenient(StepRule):
    """The host of a direction that may climb: backtracking, with a summable allowance to rise."""

    provides: ClassVar[frozenset[Feature]] = frozenset({Feature.CLIMBING})
    handles_bounds: ClassVar[bool] = True

    def take(self, search: Search, state: None) -> Step:
        allowance = 0.5**search.start.run.iteration
        for trial in search.backtrack(0.5, 20):
            if trial.decrease >= 0.25 * abs(trial.slope) - allowance:
                return trial.accept()
        return Step.stall(search.start)


class _Wavering(Direction):
    """The trial of a step rule that lets a heading climb: every other one does, a little."""

    needs: ClassVar[frozenset[Feature]] = frozenset({Feature.GRADIENT, Feature.CLIMBING})
    handles_bounds: ClassVar[bool] = True

    def propose(self, point: Point, state: None) -> Heading:
        return Heading(point.gradient * (-0.3 if point.run.iteration % 2 == 0 else 1e-3))


def _watched(slot: str, component: Component) -> Any:
    """Return a copy of `component` whose methods check their own results."""

    def checked(name: str, check: Callable[..., None]) -> Callable[..., Any]:
        def method(self: Any, *arguments: Any) -> Any:
            result = getattr(type(component), name)(self, *arguments)
            check(component, result, *arguments)
            return result

        return method

    methods = {name: checked(name, check) for name, check in CHECKS[slot].items()}
    watching = type(type(component).__name__, (type(component),), {"__slots__": (), **methods})
    watched = copy.deepcopy(component)
    object.__setattr__(watched, "__class__", watching)
    return watched


def _check_on(case: Case, slot: str, component: Component, converges: bool) -> None:
    watched = _watched(slot, component)
    host = compose(smoothing_update="vssframe:halving" if case.smoothed else "vssframe:none")
    if Feature.CLIMBING in features(component, "needs"):
        host = compose(host, step_rule=_Lenient())
    solver, is_plain = compose(host, **{slot: watched}), case.kind == "mean"
    if not (is_plain or _fits(solver, case)):
        return
    if is_plain and slot == "step_rule" and Feature.CLIMBING in features(component, "provides"):
        _solve(case, compose(solver, direction=_Wavering()), steps=10)
    before = _attributes(watched)
    result = _solve(case, solver, _STEPS if is_plain else _FEW_STEPS)
    again = _solve(case, solver, _STEPS) if is_plain else result
    require(_attributes(watched) == before, "a run's memory is in its state", _attributes(watched))
    same = result.cost == again.cost and np.array_equal(result.x, again.x)
    require(same, "one seed gives one result", f"{result.x}, then {again.x}")
    for earlier, later in itertools.pairwise(result.history):
        bounds = earlier.min_sample_size, later.min_sample_size
        require(bounds[0] <= bounds[1], "min_size never falls", bounds)
        require(bounds[1] <= later.sample_size, "sizes are at least min_size", later.sample_size)
    distance = np.linalg.norm(result.x - case.minimiser)
    near = distance <= 0.1 * np.linalg.norm(case.x0 - case.minimiser)
    require(near or not result.success, "success is claimed only near the answer", result.x)
    if converges and is_plain and (slot != "stopping_test" or case.draws >= _ENOUGH_TO_JUDGE):
        # A stopping test may rightly never succeed, and gains may need more than these steps.
        patient = slot in ("stopping_test", "step_rule") and result.status is not Status.DIVERGED
        require(result.success or (near and patient), "a convex problem is solved", result.message)


def _fits(solver: Solver, case: Case) -> bool:
    problem = case.problem
    try:
        solver = suited(solver, asked_of(solver), problem, case.variables)
        check_fit(solver, problem, case.variables, case.bounded)
    except InputError:
        return False
    return True


def _attributes(component: object) -> str:
    return repr(getattr(component, "__dict__", None))


def _solve(case: Case, solver: Solver, steps: int) -> Result:
    tol = None if case.problem.black_box else _TOL  # A tol would ask for differences.
    try:
        return minimize(case.problem, case.x0, solver, tol, case.seed, max_iter=steps)
    except ContractError:
        raise
    except Exception as error:
        raise ContractError(f"broke the contract 'nothing is raised': {error!r}") from error
