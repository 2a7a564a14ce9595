"""`auto` on a simulation without a gradient: its answers, its verdicts, and its use of a budget."""

import math
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats
from simulations import centred, centred_jac, fingerprint

import vssframe as vf
from vssframe import plugin
from vssframe.builtin.derivative_free.model import USUAL_ERRORS, fitted

SEEDS = range(3)


def streams(seed, size):
    return [
        np.random.default_rng(s) for s in np.random.SeedSequence(seed, spawn_key=(0,)).spawn(size)
    ]


def is_derivative_free(result):
    return result.solver["direction"]["name"] == "local-model"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("size", "problem", "options", "expected"),
    [
        (2, {}, {}, True),
        (2, {}, {"tol": 1e-3}, False),
        (2, {}, {"tol": 1e-3, "max_cost": 1000}, True),
        (2, {}, {"method": vf.compose(stopping_test={"max_cost": 1000})}, True),
        (2, {}, {"method": vf.compose(step_rule="armijo")}, False),
        (30, {}, {}, False),
        (30, {}, {"max_cost": 1000}, True),
        (2, {"jac": centred_jac}, {"max_cost": 1000}, False),
        (2, {"jac": centred_jac, "common_random_numbers": False}, {}, True),
    ],
)
def test_auto_chooses_by_the_problem_and_the_limits(size, problem, options, expected):
    simulation = vf.Simulation(lambda x, rng: centred(x[:2], rng), **problem)
    result = vf.minimize(simulation, np.zeros(size), seed=0, max_iter=0, **options)
    assert is_derivative_free(result) is expected


def test_the_reported_solver_repeats_the_run():
    problem = vf.Simulation(centred)
    result = vf.minimize(problem, [0, 0], seed=1, max_cost=400)
    again = vf.minimize(problem, [0, 0], vf.compose(**result.solver), seed=1)
    assert fingerprint(again) == fingerprint(result)


@pytest.mark.parametrize("n", [1, 3, 6])
def test_model_interpolates_a_quadratic_and_regresses_through_noise(n):
    rng = np.random.default_rng(n)
    gradient, root = rng.normal(size=n), rng.normal(size=(n, n))
    sites = np.vstack([np.zeros(n), rng.normal(size=(149, n)) / math.sqrt(n)])
    values = sites @ gradient + ((sites @ root) ** 2).sum(axis=1) / 2
    exact = fitted(sites, values, np.zeros((n, n)), USUAL_ERRORS)
    assert exact.gradient == pytest.approx(gradient, abs=1e-6)
    assert exact.hessian == pytest.approx(root @ root.T, abs=1e-5)
    assert exact.influence(sites[1]) @ values == pytest.approx(-values[1], abs=1e-5)
    noisy = fitted(sites, values + rng.normal(0, 0.1, 150), np.zeros((n, n)), USUAL_ERRORS)
    assert noisy.roughness == pytest.approx(0.1, rel=0.35)
    assert noisy.gradient == pytest.approx(gradient, abs=0.12)


SMOOTH = {
    "valley": (lambda x, z: 100 * (x[1] - (x[0] + z / 10) ** 2) ** 2 + (x[0] - 1) ** 2, [-1.2, 1]),
    "units": (
        lambda x, z: np.exp(1e6 * x[0] - 1 - z) - 1e6 * x[0] + (x[1] / 1e4 - 2 - z) ** 2,
        [3e-6, 0],
    ),
    "far": (lambda x, z: (x[0] - 1e5 - z) ** 2 + (x[1] + 300 + z) ** 2, [1, 1]),
    "pole": (lambda x, z: x[0] - np.exp(z) * np.log(x[0]) / 100, [5]),
}


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("name", SMOOTH)
def test_a_smooth_sample_is_solved_to_many_digits(name, seed):
    fun, x0 = SMOOTH[name]
    result = vf.minimize(
        vf.Simulation(lambda x, rng: fun(x, rng.normal()), n_max=60), x0, seed=seed
    )
    z = np.array([rng.normal() for rng in streams(seed, 60)])
    best = optimize.minimize(
        lambda u: fun(u * result.x, z).mean(),
        np.full(len(x0), 1.01),
        method="Nelder-Mead",
        options={"xatol": 1e-9, "fatol": 1e-15},
    )
    assert result.success
    assert is_derivative_free(result)
    assert best.x == pytest.approx(1, abs=2e-5)


def newsvendors(x, rng):
    return x.sum() - np.dot([3, 4, 5], np.minimum(x, rng.exponential([40, 60, 80])))


def newsvendors_truth(x):
    means = np.array([40, 60, 80])
    return x.sum() - np.dot([3, 4, 5], means * (1 - np.exp(-x / means)))


def late(x, rng):
    return x[0] ** 2 / 2 + 3 * (rng.normal() > x[0])


def bowl(x, rng):
    return x @ x + rng.normal()


ROUGH = {
    "kinks": (newsvendors, newsvendors_truth, [30, 10, 10], [(0, None)] * 3, True),
    "jumps": (late, lambda x: x[0] ** 2 / 2 + 3 * stats.norm.sf(x[0]), [-1], None, True),
    "fresh noise": (bowl, lambda x: x @ x, [-2, 2], [(-3, 3), (0.5, 5)], False),
}


def share_left(name, seed, n_max=1000, **options):
    """Return a result, and the share of the possible gain that it has missed."""
    fun, truth, x0, bounds, common = ROUGH[name]
    problem = vf.Simulation(fun, n_max=n_max, bounds=bounds, common_random_numbers=common)
    result = vf.minimize(problem, x0, seed=seed, **options)
    least = optimize.minimize(truth, x0, bounds=bounds).fun
    return result, (truth(result.x) - least) / (truth(result.x0) - least)


@pytest.mark.slow
@pytest.mark.parametrize("name", ROUGH)
def test_a_budget_buys_nearly_all_the_gain(name):
    results, shares = zip(
        *(share_left(name, seed, max_cost=1000) for seed in range(9)), strict=True
    )
    assert np.median(shares) < 0.05
    for result in results:
        assert result.status is vf.Status.MAX_COST
        assert 950 <= result.cost <= 1000
        assert result.history[0].sample_size <= min(8, result.sample_size / 4)


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("name", ROUGH)
def test_without_a_budget_a_good_answer_is_a_success(name, seed):
    result, share = share_left(name, seed, n_max=200)
    assert (result.success, result.sample_size) == (True, 200)
    assert share < 0.06
    assert result.cost < 70 * 200


@pytest.mark.slow
def test_the_interval_covers_the_true_gain():
    problem, covered = vf.Simulation(newsvendors, bounds=[(0, None)] * 3), []
    for seed in range(40):
        result = vf.minimize(problem, [30, 10, 10], seed=seed, max_cost=300)
        low, high = result.gain_interval
        covered.append(low < newsvendors_truth(result.x0) - newsvendors_truth(result.x) < high)
        assert f"{low:.4g} to {high:.4g}" in result.message
    assert sum(covered) >= 34


def test_the_start_is_kept_if_fresh_draws_refute_the_answer():
    def misleading(x, rng):
        is_searched = rng.bit_generator.seed_seq.spawn_key[0] == 0
        return (x[0] - 3 * is_searched) ** 2 + rng.normal()

    result = vf.minimize(vf.Simulation(misleading), [0.0], seed=0, max_cost=300)
    assert result.history[-1].x == pytest.approx([3], abs=0.01)
    assert (result.x.tolist(), result.gain_interval) == ([0], (0, 0))
    assert math.isfinite(result.fun)


@settings(max_examples=settings().max_examples // 4)
@given(
    ends=st.lists(
        st.sampled_from([(None, None), (0, None), (1, 1), (1, 1.5), (-1e9, 2)]),
        min_size=1,
        max_size=4,
    ),
    budget=st.integers(1, 400),
    common=st.booleans(),
    seed=st.integers(0, 99),
)
def test_bounds_and_budget_are_never_exceeded(ends, budget, common, seed):
    def fun(x, rng):
        seen.append(x)
        return np.abs(x - rng.normal(-2, 1, x.size)).sum()

    seen, problem = [], vf.Simulation(fun, n_max=50, bounds=ends, common_random_numbers=common)
    result = vf.minimize(problem, np.ones(len(ends)), seed=seed, max_cost=budget)
    assert len(seen) == result.cost <= budget
    assert all((problem.box.project(x) == x).all() for x in [*seen, result.x])


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_rounded_variables_end_at_the_best_whole_numbers(seed):
    def cost(x, rng):
        return np.round(x).sum() + 5 * np.maximum(rng.poisson([1.5, 4]) - np.round(x), 0).sum()

    def truth(staff):
        demand = np.arange(60)[:, None]
        return (
            staff + 5 * (np.maximum(demand - staff, 0) * stats.poisson.pmf(demand, [1.5, 4])).sum(0)
        ).sum()

    result = vf.minimize(vf.Simulation(cost, n_max=300, bounds=[(0, 20)] * 2), [1, 4], seed=seed)
    assert result.success
    assert truth(np.round(result.x)) < truth(np.array([2, 6])) + 0.15  # Its nearest rivals.


def test_rounded_variables_move_in_pairs():
    def cost(x, rng):
        first, second = np.round(x)
        return 50 * (first + second - 10) ** 2 + (first - 7 - rng.normal(0, 0.1)) ** 2

    result = vf.minimize(vf.Simulation(cost, n_max=20, bounds=[(0, 20)] * 2), [2, 8], seed=0)
    assert (result.success, np.round(result.x).tolist()) == (True, [7, 3])


def behind_a_wall(beyond):
    return lambda x, rng: centred(x - 5, rng) + x[0] if x.sum() <= 4 else beyond


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fun", "status", "words"),
    [
        (lambda x, rng: rng.normal(), "STALLED", "is constant"),
        (lambda x, rng: (x[0] - rng.normal()) ** 2, "CONVERGED", r"x[1] had no effect"),
        (lambda x, rng: 1e15 + centred(x, rng), "STALLED", "rounded too coarsely"),
        (lambda x, rng: x.sum() + rng.normal(), "DIVERGED", "unbounded"),
        *((behind_a_wall(v), "STALLED", "along that edge") for v in (np.inf, np.nan, 1e300, 1e3)),
    ],
)
def test_the_verdict_names_what_was_found(fun, status, words):
    result = vf.minimize(vf.Simulation(fun, n_max=30), [0.0, 0.0], seed=0)
    assert result.status.name == status
    assert words in result.message


@pytest.mark.parametrize("common", [True, False])
def test_a_saddle_that_no_single_variable_shows_is_left(common):
    def fun(x, rng):
        return x[0] * x[1] + x[2] ** 2 + rng.normal(0, 0.1)

    problem = vf.Simulation(fun, n_max=40, bounds=[(-1, 1)] * 3, common_random_numbers=common)
    result = vf.minimize(problem, [0, 0, 0], seed=0)
    assert result.x[0] * result.x[1] < -0.9


@pytest.mark.slow
@pytest.mark.parametrize("direction", ["spsa", "central-difference"])
def test_no_method_succeeds_in_a_corner_on_differences_of_noise(direction):
    pytest.importorskip("vssframe_gsls")
    pytest.importorskip("vssframe_nonmonotone")
    problem = vf.Simulation(bowl, n_max=10, bounds=[(-3, 3), (0.5, 5)], common_random_numbers=False)
    solver = vf.compose("sa", direction=direction)
    results = [vf.minimize(problem, [-2, 2], solver, seed=s, max_cost=1500) for s in range(6)]
    assert not any(result.success for result in results)


def test_a_true_corner_is_still_a_success_on_differences_of_noise():
    pytest.importorskip("vssframe_gsls")
    problem = vf.Simulation(bowl, n_max=20, bounds=[(1, 3)] * 2, common_random_numbers=False)
    result = vf.minimize(
        problem, [2, 2], vf.compose("sa", direction="spsa"), seed=0, max_cost=10**5
    )
    assert (result.success, result.x.tolist()) == (True, [1, 1])


def test_the_first_models_points_go_to_the_workers_together():
    def fun(x, rng):
        if (x != 1).any() and not met.is_set():
            barrier.wait()  # Breaks unless replications of several points are running at once.
            met.set()
        return centred(x, rng)

    barrier, met = threading.Barrier(16, timeout=60), threading.Event()
    with ThreadPoolExecutor(16) as executor:
        result = vf.minimize(vf.Simulation(fun), [1, 1], seed=0, max_cost=300, executor=executor)
    assert result.history[0].sample_size == 4
    assert met.is_set()


@pytest.mark.slow
@pytest.mark.parametrize("common", [True, False])
@pytest.mark.parametrize("budget", [None, 500])
def test_workers_and_checkpoints_change_nothing(budget, common, tmp_path):
    def fun(x, rng):
        calls.append(x)
        if len(calls) in fuse:
            raise KeyboardInterrupt
        return newsvendors(x, rng)

    def solve(**more):
        problem = vf.Simulation(fun, n_max=40, bounds=[(0, None)] * 3, common_random_numbers=common)
        return vf.minimize(problem, [30, 10, 10], seed=5, max_cost=budget, **more)

    calls, fuse, path = [], (), tmp_path / "run.ckpt"
    whole = solve()
    calls.clear()
    with ThreadPoolExecutor(3) as threads:
        assert fingerprint(solve(executor=threads)) == fingerprint(whole)
        assert len(calls) == whole.cost
        calls.clear()
        fuse = (whole.cost // 3, whole.cost - 10)
        for executor in (None, threads):
            with pytest.raises(KeyboardInterrupt):
                solve(checkpoint=path, executor=executor)
    resumed = solve(checkpoint=path)
    assert len(calls) < whole.cost + 40
    resumed.save(tmp_path / "result.json")
    for result in (resumed, solve(checkpoint=path), vf.Result.load(tmp_path / "result.json")):
        assert fingerprint(result) == fingerprint(whole)
        assert result.gain_interval == whole.gain_interval


def test_a_larger_budget_carries_on_from_the_checkpoint(tmp_path):
    def fun(x, rng):
        calls.append(x)
        return newsvendors(x, rng)

    calls, problem = [], vf.Simulation(fun, bounds=[(0, None)] * 3)
    first, second = (
        vf.minimize(problem, [30, 10, 10], seed=0, max_cost=budget, checkpoint=tmp_path / "run")
        for budget in (300, 2000)
    )
    assert len(calls) <= second.cost + 2 <= 2002
    assert (second.history[first.nit].x == first.history[-1].x).all()
    assert second.sample_size > 2 * first.sample_size


class Ratio(plugin.Problem):
    """A third party's black box that is no mean: the ratio of two."""

    n_max, black_box = 200, True

    def open(self, seed, meter):
        class At(plugin.Evaluation):
            def __init__(self, x, stream):
                self.x, self.draws, self.paid = (
                    x,
                    np.random.default_rng([seed, stream]).random((200, 2)),
                    0,
                )

            def value(self, size):
                meter.charge(max(size - self.paid, 0))
                self.paid, draws = max(size, self.paid), self.draws[:size]
                return ((self.x[0] - 4 * draws[:, 0]) ** 2).mean() / (1 + draws[:, 1]).mean()

            def gradient(self, size):
                raise AssertionError

            def uncertainty(self, sizes):
                return plugin.Uncertainty(sizes, 1 / sizes)

        return type("Opened", (plugin.Objective,), {"at": lambda _, x, s, mu: At(x, s)})()


def test_a_plugins_black_box_needs_no_value_for_each_draw():
    result = vf.minimize(Ratio(), [9.0], seed=0)
    assert result.success
    expected = 4 * np.random.default_rng([0, 0]).random((200, 2))[:, 0].mean()
    assert result.x == pytest.approx([expected], abs=1e-6)
