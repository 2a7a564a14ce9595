"""A choice changes one slot and nothing else, on every kind of problem and under any budget."""

import itertools

import attrs
import numpy as np
import pytest
from problems import squares, squares_jac
from simulations import fingerprint

import vssframe as vf
from vssframe import plugin, testing

SLOTS = [field.name for field in attrs.fields(vf.Solver)]
ROWS = np.random.default_rng(0).normal(1, 1, (200_000, 2))
OTHERS = {
    "direction": "gradient",
    "step_rule": "armijo",
    "sample_scheduler": "geometric",
    "precision_estimator": "bootstrap",
    "stopping_test": "budget",
}
FOR_BLACK_BOXES = {"direction": "spsa", "step_rule": "single-trial"}


def of_kind(kind):
    if kind == "moments":
        moments = pytest.importorskip("vssframe_moments")
        return moments.Moments(lambda x, xi: xi - x, ROWS[:500]), [3.0, 0.0]
    if kind == "constrained":
        constraints = pytest.importorskip("vssframe_constraints")
        limit = constraints.ExpectedConstraint(lambda x, xi: xi @ x, ub=1)
        inner = vf.Expectation(squares, ROWS[:500], squares_jac)
        return constraints.Constrained(inner, [limit]), [0.0, 0.0]
    case = testing.Case(draws=30, noise=0.1, kind=kind)
    return case.problem, case.x0


each_kind = pytest.mark.parametrize(
    "kind",
    ["mean", "differenced", "no-mean", "simulation", "unreplayable", "moments", "constrained"],
)


@pytest.mark.slow
@each_kind
def test_naming_the_component_that_auto_uses_gives_the_same_run(kind):
    problem, x0 = of_kind(kind)
    auto = vf.minimize(problem, x0, seed=0)
    for slot in SLOTS:
        named = vf.minimize(problem, x0, vf.compose(**{slot: auto.solver[slot]["name"]}), seed=0)
        assert (fingerprint(named), named.solver) == (fingerprint(auto), auto.solver)


@pytest.mark.slow
@each_kind
@pytest.mark.parametrize("slot", OTHERS)
def test_another_component_changes_that_slot_alone(kind, slot):
    problem, x0 = of_kind(kind)
    name = (FOR_BLACK_BOXES if problem.black_box else {}).get(slot, OTHERS[slot])
    auto, other = (
        vf.minimize(problem, x0, solver, seed=0, max_iter=3).solver
        for solver in ("auto", vf.compose(**{slot: name}))
    )
    assert other[slot]["name"] == name
    assert other | {slot: None} == auto | {slot: None}


def test_line_search_on_a_simulation_gets_the_components_that_it_can_work_with():
    result = vf.minimize(*of_kind("simulation"), vf.compose(step_rule="armijo"), seed=0)
    assert (result.success, result.solver["direction"]["name"]) == (True, "bfgs")


def test_all_of_the_gradient_components_may_be_named_on_a_simulation():
    names = {"direction": "bfgs", "step_rule": "wolfe-slopes", "sample_scheduler": "staged"}
    solver = vf.compose(**names, stopping_test="minimum")
    result = vf.minimize(*of_kind("simulation"), solver, seed=0)
    assert result.success
    assert np.linalg.norm(result.jac) <= 1e-5


@pytest.mark.slow
@pytest.mark.parametrize("direction", ["gradient", "spsa"])
@pytest.mark.parametrize("seed", range(2))
def test_no_gain_succeeds_only_at_the_bottom_of_an_oblique_valley(direction, seed):
    def valley(x, rng):
        a, b = rng.normal(size=2)
        return 80 * (x[0] - x[1] - 0.1 * a) ** 2 + (x[0] + x[1] + 2 - 0.5 * b) ** 2

    solver = vf.compose("derivative-free", direction=direction)
    result = vf.minimize(vf.Simulation(valley, n_max=40), [7.0, 4.0], solver, seed=seed)
    assert result.success
    assert result.x == pytest.approx([-1, -1], abs=0.25)


@attrs.frozen
class Jumping(plugin.SampleScheduler):
    first: int = 1000

    def first_sample(self, run, state):
        return self.first

    def next_sample(self, step, state):
        return step.start.run.n_max


def on_a_budget(scheduler, budget):
    problem = vf.Expectation(squares, ROWS, squares_jac)
    solver = vf.compose(sample_scheduler=scheduler)
    return vf.minimize(problem, [5.0, 5.0], solver, seed=0, max_cost=budget)


@pytest.mark.parametrize(
    "scheduler",
    [Jumping(), *(e.item() for e in plugin.registered() if e.kind == "sample_scheduler")],
    ids=lambda scheduler: type(scheduler).__name__,
)
def test_budget_of_half_a_pass_gets_near_the_mean_with_any_scheduler(scheduler):
    if plugin.Feature.SMOOTHING in scheduler.needs:
        pytest.skip("needs a smoothed problem")
    result = on_a_budget(scheduler, 300_000)
    assert (result.status, result.cost <= 300_000) == (vf.Status.MAX_COST, True)
    assert result.x == pytest.approx([1, 1], abs=0.05)


def test_cut_sample_is_explained_and_never_given_up():
    history = on_a_budget(Jumping(), 300_000).history
    assert "budget: max_cost covers no step on 200,000 draws" in history[1].reason
    assert all(1000 < now.sample_size == now.min_sample_size < 200_000 for now in history[1:])


def test_accepted_step_is_kept_when_nothing_more_can_be_afforded():
    problem = vf.Expectation(squares, ROWS[:1000], squares_jac)
    solver = vf.compose("saa-ng", step_rule={"initial_step": 0.25})
    first = vf.minimize(problem, [5.0, 5.0], solver, seed=0, max_iter=1)
    short = vf.minimize(problem, [5.0, 5.0], solver, seed=0, max_cost=first.cost - 1)
    assert (short.x.tolist(), short.fun) == (first.x.tolist(), first.fun)


@each_kind
def test_every_change_of_the_sample_has_a_reason(kind):
    history = vf.minimize(*of_kind(kind), vf.compose(sample_scheduler=Jumping(4)), seed=0).history
    pairs = itertools.pairwise(history)
    changed = [now.reason for before, now in pairs if now.sample_size != before.sample_size]
    assert changed
    assert all(changed)


def test_reason_names_the_recovery_and_survives_a_file(tmp_path):
    class Stuck(plugin.StepRule):
        def take(self, search, state):
            return plugin.Step.stall(search.start)

    scheduler = {"name": "geometric", "factor": 1, "initial": 10}
    solver = vf.compose("saa-ng", step_rule=Stuck(), sample_scheduler=scheduler)
    result = vf.minimize(vf.Expectation(squares, ROWS[:100], squares_jac), [5, 5], solver, seed=0)
    result.save(tmp_path / "result.json")
    assert vf.Result.load(tmp_path / "result.json").history[1].reason == (
        "recovery: the steps stalled on 10 draws"
    )
