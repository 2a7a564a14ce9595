"""Every shipped component passes the suite of its slot, and the suites catch broken ones."""

import math

import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import vssframe as vf
from vssframe import plugin, testing

SLOTS = [field.name for field in attrs.fields(vf.Solver)]
SHIPPED = [entry for entry in plugin.registered() if entry.kind in SLOTS]
each_shipped = pytest.mark.parametrize("entry", SHIPPED, ids=lambda entry: entry.name)


@pytest.mark.slow
@each_shipped
def test_shipped_component_conforms(entry):
    testing.check_component(entry.item(), examples=settings().max_examples // 10)


@pytest.mark.slow
@each_shipped
@settings(max_examples=settings().max_examples // 6)
@given(data=st.data(), case=testing.cases())
def test_shipped_component_conforms_with_any_options(entry, data, case):
    testing.check_component(data.draw(testing.components(entry.item)), case, converges=False)


def broken(base, **members):
    return type("Broken", (base,), members)()


def direction(propose, **members):
    return broken(plugin.Direction, propose=lambda self, point, state: propose(point), **members)


def rule(take):
    return broken(plugin.StepRule, take=lambda self, search, state: take(search.start, search))


def scheduler(next_sample=lambda self, step, state: 2 * step.start.size, **members):
    return broken(plugin.SampleScheduler, next_sample=next_sample, **members)


def estimator(radius):
    return broken(plugin.PrecisionEstimator, radius=lambda self, u, state: radius(u.variance))


def smoothing(limits, factor):
    return broken(
        plugin.SmoothingUpdate,
        needs=frozenset({plugin.Feature.SMOOTHING}),
        limits=lambda self: limits,
        next_smoothing=lambda self, step, sample, state: factor * step.start.smoothing,
    )


def stopping(check):
    return broken(plugin.StoppingTest, check=lambda self, point, state: check(point))


def remembering(self, step, state):
    self.last = step.start.size
    return 2 * self.last


DONE = plugin.Verdict(vf.Status.CONVERGED, "Done.")
MODEL = frozenset({plugin.Feature.MODEL})
BROKEN = {
    "propose returns a Heading": direction(lambda point: -point.gradient),
    "the heading is finite and shaped like x": direction(lambda p: plugin.Heading(p.x * math.inf)),
    "the heading descends": direction(lambda point: plugin.Heading(point.gradient)),
    "a declared model is offered": direction(lambda p: plugin.Heading(-p.gradient), provides=MODEL),
    "the model is symmetric": direction(
        lambda point: plugin.Heading(-point.gradient, np.cumsum), provides=MODEL
    ),
    "nothing is raised": direction(lambda point: point.x.fill(0)),
    "take returns a Step": rule(lambda start, search: start),
    "the predicted decrease is >= 0": rule(lambda start, search: plugin.Step(start, start, -1.0)),
    "a rejected step stays in place": rule(
        lambda start, search: plugin.Step(start, start.moved(start.x + 1), 0.0, accepted=False)
    ),
    "an accepted value is finite": rule(
        lambda start, search: plugin.Trial.along(start, 1e3 * search.heading.vector).accept()
    ),
    "a convex problem is solved": rule(lambda start, search: plugin.Step.stall(start)),
    "a sample is an integer >= 1 or a Sample": scheduler(lambda self, step, state: 0),
    "before_step returns a Point": scheduler(before_step=lambda self, point, state: 5),
    "a run's memory is in its state": scheduler(remembering),
    "one seed gives one result": scheduler(
        lambda self, step, state: int(np.random.default_rng().integers(1, 200))
    ),
    "min_size never falls": scheduler(
        start=lambda self, run: run, min_size=lambda self, run: 1 if run.iteration else 2
    ),
    "there is one radius per size": estimator(lambda variance: 1.0),
    "a radius is >= 0": estimator(lambda variance: -variance),
    "the radius grows with the variance": estimator(np.zeros_like),
    "0 <= final smoothing <= first smoothing": smoothing((0.1, 1.0), 0.5),
    "the smoothing never grows": smoothing((1.0, 1e-6), 2.0),
    "check returns a Verdict or None": stopping(lambda point: False),
    "convergence is on the full sample": stopping(lambda p: None if p.is_final else DONE),
    "success is claimed only near the answer": stopping(lambda p: DONE if p.is_final else None),
}


@pytest.mark.parametrize("contract", BROKEN)
def test_broken_component_is_caught_and_its_contract_named(contract):
    with pytest.raises(testing.ContractError) as caught:
        testing.check_component(BROKEN[contract])
    assert str(caught.value).startswith(f"Broken broke the contract {contract!r}")
    assert "On Case(" in str(caught.value)


@pytest.mark.parametrize(
    ("slot", "contract"),
    [
        ("direction", "propose returns a Heading"),
        ("step_rule", "take returns a Step"),
        ("sample_scheduler", "before_step returns a Point"),
        ("precision_estimator", "there is one radius per size"),
        ("smoothing_update", "the smoothing never grows"),
        ("stopping_test", "check returns a Verdict or None"),
    ],
)
def test_ordinary_run_names_the_broken_component_too(slot, contract):
    case = testing.Case(smoothed=True)
    with pytest.raises(vf.PluginError, match=f"{slot} 'Broken' must"):
        vf.minimize(case.problem, case.x0, vf.compose(**{slot: BROKEN[contract]}), seed=0)


def paired(self, step, state):
    gains = step.start.values - step.end.values
    return step.start.size * (1 if gains.mean() > gains.std() else 2)


def test_scheduler_that_reads_each_draws_value_must_say_so():
    with pytest.raises(testing.ContractError, match="kind='no-mean'"):
        testing.check_component(scheduler(paired), examples=1)
    honest = scheduler(paired, needs=frozenset({plugin.Feature.VALUES, plugin.Feature.REPLAY}))
    testing.check_component(honest, examples=1)
    case = testing.Case(kind="no-mean")
    with pytest.raises(vf.InputError, match="needs a value for each draw"):
        vf.minimize(case.problem, case.x0, vf.compose(sample_scheduler=honest))


@pytest.mark.parametrize("kind", ["differenced", "no-mean", "simulation", "unreplayable"])
def test_fault_that_shows_on_one_kind_of_problem_only_is_caught(kind):
    def traits(problem):
        return problem.is_mean, problem.black_box, problem.provides, problem.trusted_gradient

    def next_sample(self, step, state):
        is_hit = traits(step.start.run.problem) == traits(testing.Case(kind=kind).problem)
        return 0 if is_hit else 2 * step.start.size

    with pytest.raises(testing.ContractError, match=f"kind='{kind}'"):
        testing.check_component(scheduler(next_sample), examples=1)
