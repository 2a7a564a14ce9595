"""What a third party's component may do, what it pays for, and the slips that it is forgiven."""

import dataclasses
from typing import ClassVar

import attrs
import numpy as np
import pytest
from problems import Counted, centroid, cloud, noisy_rosenbrock, squares, squares_jac
from simulations import fingerprint

import vssframe as vf
from vssframe import plugin, testing
from vssframe.plugin import Feature


@attrs.frozen
class Axes(plugin.Direction):
    needs = frozenset()

    def propose(self, point, state):
        return plugin.Heading(np.eye(point.x.size)[point.run.iteration % point.x.size])


@attrs.frozen
class Poll(plugin.StepRule):
    """The lower neighbour, by way of trials. It stalls once no axis has had one."""

    def start(self, run):
        return {"misses": 0}

    def take(self, search, state):
        trials = [plugin.Trial.along(search.start, s * search.heading.vector) for s in (0.5, -0.5)]
        best = max(trials, key=lambda trial: trial.decrease)
        state["misses"] = 0 if best.decrease > 0 else state["misses"] + 1
        if best.decrease > 0:
            return best.accept()
        stalled = state["misses"] >= search.start.x.size
        return plugin.Step(search.start, search.start, 0.0, accepted=False, stalled=stalled)


class Doubling(plugin.SampleScheduler):
    def next_sample(self, step, state):
        return 2 * step.start.size


def direct_search(**slots):
    chosen = {"sample_scheduler": "fixed", "stopping_test": "budget"} | slots
    return vf.compose(direction=Axes(), step_rule=Poll(), **chosen)


@pytest.mark.parametrize("jac", [None, lambda x, xi: 1 / 0])
def test_direct_search_pays_for_its_values_alone(jac):
    fun = Counted(squares)
    problem = vf.Expectation(fun, np.zeros((100, 20)), jac)
    result = vf.minimize(problem, np.full(20, 5.0), direct_search(), max_iter=100, seed=0)
    assert result.cost == fun.draws == 100 * (1 + 2 * 100)
    assert result.x.tolist() == [2.5] * 20
    assert np.isnan([*result.jac, *(now.gradient_norm for now in result.history)]).all()
    assert "with a value of 125 " in result.message


@pytest.mark.parametrize("jac", [None, lambda x, xi: 1 / 0])
def test_nor_does_a_default_of_a_base_class_or_a_stall_read_the_gradient(jac):
    fun = Counted(squares)
    problem = vf.Expectation(fun, np.zeros((128, 1)), jac)
    result = vf.minimize(problem, [2.0], direct_search(sample_scheduler=Doubling()), seed=0)
    assert (result.status, result.x.tolist()) == (vf.Status.STALLED, [0])
    assert result.message == "No step lowers the objective."
    assert fun.draws == (32 + 64) + (32 + 128) + (64 + 256) + 2 * 256


def test_gradient_is_paid_for_where_the_stopping_test_reads_it():
    jac = Counted(squares_jac)
    solver = direct_search(sample_scheduler=Doubling(), stopping_test="gradient-norm")
    result = vf.minimize(vf.Expectation(squares, np.zeros((256, 1)), jac), [2.0], solver, seed=0)
    assert result.success
    assert np.isnan([now.gradient_norm for now in result.history]).tolist() == [1, 1, 1, 0, 0]
    assert jac.draws == 2 * 256 + 4  # And four draws to check it.


def test_late_differences_are_still_guarded_against_a_plateau():
    problem = vf.Expectation(lambda x, xi: xi > x[0], np.full(50, 100.0))
    result = vf.minimize(problem, [1.0], direct_search(stopping_test="gradient-norm"), seed=0)
    assert (result.success, "is constant" in result.message) == (False, True)


@attrs.frozen
class Svrg(plugin.Direction):
    """The sample's gradient, corrected by the full one at the start."""

    needs = frozenset({Feature.GRADIENT, Feature.REPLAY, Feature.CLIMBING})

    def start(self, run):
        return {}

    def propose(self, point, state):
        anchor = state.setdefault("anchor", point.on(point.run.n_max))
        return plugin.Heading(anchor.on(point.sample).gradient - point.gradient - anchor.gradient)


def test_direction_that_descends_on_average_conforms_only_if_it_says_so():
    testing.check_component(Svrg(), examples=10)
    silent = type("Silent", (Svrg,), {"needs": Svrg.needs - {Feature.CLIMBING}})
    with pytest.raises(testing.ContractError, match=r"heading descends.*Feature\.CLIMBING"):
        testing.check_component(silent(), converges=False)


def test_climbing_is_refused_with_a_step_rule_that_has_no_room_for_it():
    with pytest.raises(
        vf.InputError, match=r"'Svrg' needs .* may climb, which step_rule 'wolfe-slopes'"
    ):
        vf.minimize(centroid(), [0, 0], vf.compose(direction=Svrg()))


def test_step_rule_that_lets_a_heading_climb_is_tried_on_one():
    class Careless(plugin.StepRule):
        provides = frozenset({Feature.CLIMBING})

        def take(self, search, state):
            trial = plugin.Trial.along(search.start, 0.1 * search.heading.vector)
            return plugin.Step(trial.start, trial.end, -trial.slope)

    with pytest.raises(testing.ContractError, match="the predicted decrease is >= 0"):
        testing.check_component(Careless(), converges=False)


@attrs.frozen
class Dice(plugin.SampleScheduler):
    def start(self, run):
        return run.generator("dice")

    def next_sample(self, step, state):
        return step.start.size + int(state.integers(1, 40))


def test_generator_follows_the_seed_and_a_checkpoint_replays_it(tmp_path):
    def run(seed, **options):
        solver = vf.compose(sample_scheduler=Dice())
        return vf.minimize(noisy_rosenbrock(), [-1, 1.2], solver, seed=seed, **options)

    whole = run(0)
    sizes = [[now.sample_size for now in result.history[:6]] for result in (whole, run(1))]
    assert sizes[0] != sizes[1]
    run(0, max_iter=4, checkpoint=tmp_path / "run")
    assert fingerprint(run(None, checkpoint=tmp_path / "run")) == fingerprint(whole)


def test_generators_overlap_neither_each_other_nor_the_draws():
    words = []

    class Grab(Doubling):
        def start(self, run):
            words.extend(run.generator(name).integers(2**63) for name in ("a", "a", "b", ""))

    def replication(x, rng):
        words.append(rng.integers(2**63))
        return 0.0

    solver = direct_search(sample_scheduler=Grab())
    vf.minimize(vf.Simulation(replication, n_max=32), [0.0], solver, seed=0, max_iter=0)
    assert len(set(words)) == len(words) == 4 + 32


class OwnGradient(plugin.Direction):
    needs = frozenset()
    provides = frozenset({Feature.GRADIENT})

    def start(self, run):
        return cloud().mean(axis=0)

    def propose(self, point, state):
        return plugin.Heading(-point.gradient)


def test_own_gradient_gets_the_state():
    def differentiate(self, point, state):
        return 2 * (point.x - state)

    direction = type("Own", (OwnGradient,), {"differentiate": differentiate})()
    result = vf.minimize(centroid(), [0, 0], vf.compose("saa-ng", direction=direction), seed=0)
    assert (result.success, result.njev) == (True, 0)
    assert result.x == pytest.approx(cloud().mean(axis=0))


def test_estimator_sees_the_values_of_the_draws_and_a_checkpoint_replays_them(tmp_path):
    class Range(plugin.PrecisionEstimator):
        def radius(self, uncertainty, state):
            return np.full(uncertainty.size.shape, np.ptp(uncertainty.values()))

    def run(fun=squares, **options):
        solver = vf.compose("saa-ng", step_rule={"initial_step": 0.1}, precision_estimator=Range())
        return vf.minimize(
            vf.Expectation(fun, cloud(), squares_jac), [0, 0], solver, 0, 0, **options
        )

    whole = run(max_iter=9)
    assert [now.precision for now in whole.history] == [
        np.ptp(squares(now.x, cloud())) for now in whole.history
    ]
    run(max_iter=8, checkpoint=tmp_path / "run")
    resumed = run(fun := Counted(squares), max_iter=9, checkpoint=tmp_path / "run")
    assert fingerprint(resumed) == fingerprint(whole)
    assert fun.draws == 3 * 500  # Two passes identify the problem, and one is the new step's.


def test_borrowed_component_works_inside_another():
    class Slower(plugin.SampleScheduler):
        def start(self, run):
            inner = plugin.borrow("sample_scheduler", "vssframe:geometric", factor=3)
            return inner, inner.start(run)

        def next_sample(self, step, state):
            grows = step.start.run.iteration % 2
            return state[0].next_sample(step, state[1]) if grows else step.start.size

    result = vf.minimize(noisy_rosenbrock(), [-1, 1.2], vf.compose(sample_scheduler=Slower()))
    assert [now.sample_size for now in result.history[:7]] == [32, 32, 96, 96, 288, 288, 400]


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (("scheduler", "fixed"), {}, "Did you mean 'sample_scheduler'"),
        (("direction", "bgfs"), {}, "Did you mean 'bfgs'"),
        (("direction", "lbfgs"), {"memory": 0}, "memory must be an integer >= 1"),
        (("direction", "lbfgs"), {"memry": 3}, "Did you mean 'memory'"),
    ],
)
def test_bad_borrowing(arguments, options, message):
    with pytest.raises(vf.InputError, match=message):
        plugin.borrow(*arguments, **options)


@attrs.frozen
class WithoutClassVar(Doubling):
    needs: frozenset = frozenset({Feature.SMOOTHING})


SPELLINGS = [[Feature.SMOOTHING], (Feature.SMOOTHING,), Feature.SMOOTHING, "smoothing"]


@pytest.mark.parametrize(
    "kind", [WithoutClassVar, *(type("Needy", (Doubling,), {"needs": n}) for n in SPELLINGS)]
)
def test_needs_count_however_they_are_written(kind):
    solver, case = vf.compose(sample_scheduler=kind()), testing.Case(smoothed=True)
    assert vf.minimize(case.problem, case.x0, solver).success
    with pytest.raises(vf.InputError, match="needs a smoothing parameter"):
        vf.minimize(centroid(), [0, 0], solver)
    testing.check_component(kind(), case)


def test_what_is_no_feature_is_named():
    needy = type("Needy", (Doubling,), {"needs": ["gradients"]})
    with pytest.raises(vf.PluginError, match=r"Needy\.needs .* Did you mean 'GRADIENT'"):
        vf.compose(sample_scheduler=needy())
    problem = centroid()
    problem.provides = Feature.GRADIENT
    with pytest.raises(vf.PluginError, match=r"Expectation\.provides must be a set"):
        vf.minimize(problem, [0, 0])


class Undecorated(Doubling):
    factor: int = plugin.option(2, "The growth.")


@dataclasses.dataclass(frozen=True)
class OtherDecorator(Doubling):
    factor: int = plugin.option(2, "The growth.")


class UndecoratedTest(plugin.StoppingTest):
    factor: int = plugin.option(2, "The growth.")

    def check(self, point, state):
        return None


class PlainDefault(Doubling):
    factor: ClassVar[int] = 2


@pytest.mark.parametrize(
    "make",
    [
        Undecorated,
        OtherDecorator,
        UndecoratedTest,
        lambda: Undecorated(factor=3),
        lambda: PlainDefault(factor=3),
    ],
)
def test_forgotten_decorator_is_explained(make):
    with pytest.raises(vf.PluginError, match=r"Put @attrs\.frozen above it"):
        make()


@attrs.frozen
class Knowing(plugin.StoppingTest):
    """Has an `answer` to offer in place of a step, and accepts nothing else."""

    answer: object = None

    def check(self, point, state):
        if point.is_final and np.array_equal(point.x, self.answer):
            return plugin.Verdict(vf.Status.CONVERGED, "It is the answer.")
        return None

    def step(self, point, stuck, state):
        return point.moved(self.answer) if isinstance(self.answer, np.ndarray) else self.answer


def test_stopping_test_may_take_a_step():
    data = cloud(200)
    solver = vf.compose("saa-ng", stopping_test=Knowing(answer=data.mean(axis=0)))
    result = vf.minimize(vf.Expectation(squares, data, squares_jac), [9, 9], solver, seed=0)
    assert (result.nit, result.message) == (1, "It is the answer.")


def test_stopping_tests_step_must_be_a_point():
    solver = vf.compose("saa-ng", stopping_test=Knowing(answer="there"))
    with pytest.raises(vf.VssError, match="a Point or None from step"):
        vf.minimize(vf.Expectation(squares, cloud(200), squares_jac), [9, 9], solver, seed=0)
