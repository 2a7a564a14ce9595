"""Solvers drawn from the whole registry, and components written by a third party."""

import copy
import itertools
import pickle
import re
from concurrent.futures import ThreadPoolExecutor

import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from problems import Counted, centroid, cloud, noisy_rosenbrock, squares, squares_jac

import vssframe as vf
from vssframe import plugin

SLOTS = [field.name for field in attrs.fields(vf.Solver)]


def names(kind):
    return [entry.name for entry in plugin.registered() if entry.kind == kind]


# The last three slots have one choice that suits most problems, which is drawn more often.
choices = st.fixed_dictionaries(
    {slot: st.sampled_from(names(slot)) for slot in SLOTS[:3]},
    optional={slot: st.sampled_from(names(slot)) for slot in SLOTS[3:]},
)


@pytest.mark.slow
@settings(max_examples=5 * settings().max_examples)
@given(
    slots=choices,
    size=st.sampled_from([1, 2, 5, 70, 300]),
    form=st.sampled_from(["jac", "both", "differences"]),
    bounded=st.booleans(),
    smoothed=st.booleans(),
    budget=st.sampled_from([None, None, 40, 4000]),
    seed=st.integers(0, 999),
)
def test_any_combination_is_refused_or_truthful(slots, size, form, bounded, smoothed, budget, seed):
    data = cloud(size) * [1, 0.5]
    fun, jac = Counted(lambda x, xi: squares(x, xi) / 3), Counted(lambda x, xi: (x - xi) / 1.5)
    problem = vf.Expectation(
        (lambda x, xi, *mu: (fun(x, xi), jac(x, xi)) if form == "both" else fun(x, xi)),
        data,
        {"jac": lambda x, xi, *mu: jac(x, xi), "both": True, "differences": None}[form],
        bounds=[(0, 4), (1.5, None)] if bounded else None,
        smoothed=smoothed,
    )

    def solve():
        return vf.minimize(problem, [3, 3], vf.compose(**slots), 1e-3, seed, budget, max_iter=40)

    refusal = None
    try:
        result = solve()
    except vf.InputError as error:
        refusal = str(error)
    if refusal is not None:
        assert any(f"{slot} {name!r}" in refusal for slot, name in slots.items())
        assert fun.draws == jac.draws == 0
        return
    assert (result.nfev, result.njev) == (fun.draws, jac.draws)
    assert result.cost == fun.draws + 2 * jac.draws <= (budget or np.inf)
    assert result.status is not vf.Status.WRONG_GRADIENT
    for now in result.history:
        assert 1 <= now.min_sample_size <= now.sample_size <= size
        assert not bounded or (0 <= now.x[0] <= 4 and now.x[1] >= 1.5)
    for before, after in itertools.pairwise(result.history):
        assert before.min_sample_size <= after.min_sample_size
        assert before.smoothing >= after.smoothing
    if result.success:
        best = np.clip(data.mean(axis=0), [0, 1.5], [4, np.inf]) if bounded else data.mean(axis=0)
        assert result.sample_size == size
        assert np.linalg.norm(result.x - best) <= 1.51e-3
        assert result.fun == pytest.approx(squares(result.x, data).mean() / 3)
    again = solve()
    assert (again.x.tolist(), again.cost) == (result.x.tolist(), result.cost)


def test_lower_bound_in_the_history_waits_for_a_full_sample_that_has_just_grown():
    class StallsOnce(plugin.StepRule):
        def take(self, search, state):
            if search.start.run.iteration == 0:
                return plugin.Step.stall(search.start)
            return plugin.Trial.along(search.start, search.heading.vector / 2).accept()

    class Stubborn(plugin.SampleScheduler):
        def next_sample(self, step, state):
            return step.start.size

        def first_sample(self, run, state):
            return 150

        def before_step(self, point, state):
            return point

    slots = {"step_rule": StallsOnce(), "sample_scheduler": Stubborn()}
    solver = vf.compose("saa-ng", stopping_test="x-accuracy", **slots)
    history = vf.minimize(centroid(), [0, 0], solver, seed=0, max_iter=5).history
    assert max(now.min_sample_size for now in history) > 200
    assert all(now.min_sample_size <= now.sample_size for now in history)


def test_unseeded_run_reports_the_seed_that_repeats_it():
    problem = vf.Expectation(squares, lambda rng, size: rng.normal(size=(size, 2)), squares_jac, 99)
    first, other = vf.minimize(problem, [1, 1]), vf.minimize(problem, [1, 1])
    assert first.fun != other.fun
    assert vf.minimize(problem, [1, 1], seed=first.seed).fun == first.fun


def test_one_solver_serves_many_threads():
    solver, problem = vf.compose(), noisy_rosenbrock(3000)

    def solve(seed):
        return vf.minimize(problem, [-1, 1.2], solver, seed=seed).x.tolist()

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(solve, range(8))) == [solve(seed) for seed in range(8)]


def test_dict_with_a_name_resets_options_and_one_without_keeps_them():
    assert not vf.compose("saa-bfgs", direction={"pairs": "across"}).direction.scaled
    assert vf.compose("saa-bfgs", direction={"name": "bfgs"}).direction.scaled


@attrs.frozen
class GrowWhenUnsure(plugin.SampleScheduler):
    factor: int = plugin.option(3, "The growth.", ge=2)

    def next_sample(self, step, state):
        unsure = step.predicted_decrease < step.start.precision
        return step.start.size * (self.factor if unsure else 1)


def test_scheduler_of_one_method():
    solver = vf.compose(sample_scheduler=GrowWhenUnsure())
    result = vf.minimize(noisy_rosenbrock(), [-1, 1.2], solver, seed=0)
    assert result.success
    assert sorted({now.sample_size for now in result.history}) == [32, 96, 288, 400]


def test_scheduler_that_never_grows_still_ends_on_the_full_sample():
    class Stubborn(plugin.SampleScheduler):
        def next_sample(self, step, state):
            return step.start.size

    result = vf.minimize(centroid(), [0, 0], vf.compose(sample_scheduler=Stubborn()))
    assert (result.success, result.sample_size) == (True, 500)


class Fractional(plugin.SampleScheduler):
    def next_sample(self, step, state):
        return 40.5


class Restless(plugin.SampleScheduler):
    def next_sample(self, step, state):
        return 2

    def before_step(self, point, state):
        return point.on(5 - min(point.size, 3))


class Hasty(plugin.StoppingTest):
    def check(self, point, state):
        return plugin.Verdict(vf.Status.CONVERGED, "Done.")


@pytest.mark.parametrize(
    ("slots", "message"),
    [
        ({"sample_scheduler": Fractional()}, "'Fractional' must return an integer"),
        ({"sample_scheduler": Restless()}, "'Restless' and .* never let a step"),
        ({"stopping_test": Hasty()}, "'Hasty' reported convergence before the full sample"),
    ],
)
def test_component_that_breaks_its_contract_is_named(slots, message):
    with pytest.raises(vf.PluginError, match=message):
        vf.minimize(centroid(), [0, 0], vf.compose(**slots))


def test_direction_without_bounds_support_is_refused_with_alternatives():
    class Plain(plugin.Direction):
        def propose(self, point, state):
            return plugin.Heading(-point.gradient)

    with pytest.raises(vf.InputError, match=r"'Plain' cannot handle bounds.*would do: .*bfgs"):
        vf.minimize(centroid(bounds=[(0, 1)]), [0, 0], vf.compose(direction=Plain()))


class Demanding(plugin.StepRule):
    needs = frozenset({plugin.Feature.REPLAY})
    handles_bounds = False

    def take(self, search, state):
        return plugin.Step.stall(search.start)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"bounds": [(-5, 5)]},
        {"common_random_numbers": False},
        {"common_random_numbers": False, "jac": lambda x, rng: 2 * (x - rng.normal())},
    ],
    ids=["bounds", "fresh values", "fresh gradients"],
)
def test_whatever_a_refusal_offers_instead_is_accepted(options):
    problem = vf.Simulation(lambda x, rng: (x[0] - rng.normal()) ** 2, n_max=20, **options)
    solvers = [*names("method"), vf.compose("saa-bfgs", step_rule=Demanding())]
    offered = []
    for solver in solvers:
        try:
            vf.minimize(problem, [1.0], solver, seed=0, max_iter=1)
        except vf.InputError as error:
            slot, methods, listed = re.match(
                r"(\w+) .* These (methods )?would do: (.*)\.", str(error)
            ).groups()
            offered += [
                n if methods else vf.compose(solver, **{slot: n}) for n in listed.split(", ")
            ]
    assert offered
    for solver in dict.fromkeys(offered):
        assert vf.minimize(problem, [1.0], solver, seed=0, max_iter=1).nfev > 0


def test_solver_file_is_known_by_its_suffix_in_any_case(tmp_path):
    (path := tmp_path / "MINE.TOML").write_text('method = "saa-ng"')
    assert vf.compose(str(path)) == vf.compose("saa-ng")


@pytest.mark.parametrize("copied", [copy.deepcopy, lambda s: pickle.loads(pickle.dumps(s))])
def test_copy_of_a_solver_still_lets_its_method_choose_a_stand_in(copied):
    problem = vf.Simulation(lambda x, rng: (x[0] - rng.normal()) ** 2, n_max=20)
    result = vf.minimize(problem, [3.0], copied(vf.compose("auto")), seed=0)
    assert result.solver["direction"]["name"] == "local-model"
