from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import vssframe as vf
from vssframe import plugin, testing
from vssframe_moments import FunctionOfMeans

MEANS, SPREADS = np.array([1.0, 2.0, 3.0]), np.array([1.0, 2.0, 1.5])
METHODS = {entry.name for entry in plugin.registered() if entry.kind == "method"}


def normals(rng, size):
    return rng.normal(MEANS, SPREADS, (size, 3))


def squares(x, xi):
    return np.column_stack([xi @ x, (xi @ x) ** 2])


def squares_jac(x, xi):
    return np.stack([xi, 2 * (xi @ x)[:, None] * xi], axis=1)


def variance_less_mean(x, m):
    return m[1] - m[0] ** 2 - m[0]


def best_weights(rows):
    return np.linalg.solve(2 * np.cov(rows.T, ddof=0), rows.mean(axis=0))


JACS = {"each": squares_jac, "mean": lambda x, xi: squares_jac(x, xi).mean(0), "differences": None}


@pytest.mark.parametrize("jac", JACS)
@pytest.mark.parametrize("size", [40, 40_000])
def test_mean_variance_is_the_closed_form_with_the_delta_methods_precision(jac, size):
    rows = normals(np.random.default_rng(0), size)
    rows = rows[np.argsort(rows[:, 0])]
    problem = FunctionOfMeans(variance_less_mean, squares, rows, JACS[jac])
    result = vf.minimize(problem, np.ones(3), seed=0)
    assert result.success
    assert result.x == pytest.approx(best_weights(rows), rel=1e-4)
    gains = rows @ result.x
    influence = (gains - gains.mean()) ** 2 - gains
    assert result.fun == pytest.approx(gains.var() - gains.mean())
    assert result.precision == pytest.approx(1.96 * stats.sem(influence), rel=1e-3)


@settings(max_examples=15)
@given(
    units=st.lists(st.integers(-4, 4), min_size=3, max_size=3),
    size=st.sampled_from([10, 300, 3000]),
    jac=st.sampled_from(sorted(JACS)),
    seed=st.integers(0, 999),
)
def test_the_answer_follows_the_units_of_the_draws(units, size, jac, seed):
    rows = normals(np.random.default_rng(seed), size) * 10.0 ** np.array(units)
    problem = FunctionOfMeans(variance_less_mean, squares, rows, JACS[jac])
    result = vf.minimize(problem, np.zeros(3), seed=seed)
    assert result.success
    assert (result.x - best_weights(rows)) * 10.0 ** np.array(units) == pytest.approx(0, abs=1e-3)


def test_sharpe_ratio_has_the_standard_error_of_mertens():
    returns = np.random.default_rng(0).gamma(2, size=5000) - 1.5
    problem = FunctionOfMeans(
        lambda x, m: x[0] ** 2 - m[0] / np.sqrt(m[1] - m[0] ** 2),
        lambda x, r: np.column_stack([r, r**2]),
        returns,
    )
    result, ratio = vf.minimize(problem, [1.0], seed=0), returns.mean() / returns.std()
    variance = (
        1 + ratio**2 / 2 - stats.skew(returns) * ratio + stats.kurtosis(returns) * ratio**2 / 4
    )
    assert (result.x[0], result.fun) == pytest.approx((0, -ratio), abs=1e-6)
    assert result.precision == pytest.approx(1.96 * np.sqrt(variance / 5000), rel=1e-3)


def test_ratio_that_is_undefined_on_the_first_draws_starts_on_more():
    draws = np.random.default_rng(0).normal(size=8000)
    problem = FunctionOfMeans(
        lambda x, m: m[0] / m[1],
        lambda x, z: np.column_stack([(x[0] - z) ** 2, np.ones(len(z))]) * (z > 3)[:, None],
        draws,
    )
    results = [vf.minimize(problem, [0.0], seed=seed) for seed in range(3)]
    assert [r.x[0] for r in results] == pytest.approx([draws[draws > 3].mean()] * 3, abs=1e-4)
    assert all(result.success for result in results)


def test_spread_around_a_large_mean_keeps_its_standard_errors():
    draws = np.random.default_rng(0).normal(size=5000)
    problem = FunctionOfMeans(
        lambda x, m: np.sqrt(m[1] - m[0] ** 2) + (x[0] - 1) ** 2,
        lambda x, z: (1000 + x[0] * z)[:, None] ** [1, 2],
        draws,
    )
    result = vf.minimize(problem, [3.0], seed=0)
    assert result.x == pytest.approx(1 - draws.std() / 2, abs=1e-5)
    error = vf.validate(problem, result, seed=0).x_std_errors
    assert error == pytest.approx(stats.sem(draws**2) / 4 / draws.std(), rel=0.02)


def test_black_box_finds_the_best_age_of_replacement():
    def cycle(x, rng):
        life = rng.weibull(2.5)
        return 1 + 4 * (life < x[0]), min(life, x[0])

    def rate(age):
        return (1 + 4 * law.cdf(age)) / law.expect(lambda life: min(life, age))

    law = stats.weibull_min(2.5)
    problem = FunctionOfMeans(lambda x, m: m[0] / m[1], cycle, None, bounds=[(0.01, 5)])
    result = vf.minimize(problem, [1.0], seed=0)
    assert result.success
    assert rate(result.x[0]) < 1.03 * optimize.minimize_scalar(rate, bounds=(0.1, 2)).fun


@pytest.mark.slow
def test_intervals_cover():
    def cycle(x, xi):
        return np.column_stack([1 + (x[0] * xi) ** 2, x[0] * xi])

    problem = FunctionOfMeans(
        lambda x, m: m[0] / m[1], cycle, lambda rng, size: rng.exponential(size=size), n_max=250
    )
    covered = []
    for seed in range(200):
        result = vf.minimize(problem, [0.7], seed=seed)
        check, x = vf.validate(problem, result, seed=seed, sample_size=1000), result.x[0]
        is_near = abs(x - 0.5**0.5) <= 1.96 * check.x_std_errors[0]
        covered.append([check.interval[0] <= 1 / x + 2 * x <= check.interval[1], is_near])
    assert np.mean(covered, axis=0) == pytest.approx([0.945] * 2, abs=0.045)


@pytest.mark.parametrize("method", sorted(METHODS & {"vss-bfgs", "btrda", "ra", "norm-test"}))
def test_other_schedulers_reach_the_same_answer(method):
    rows = normals(np.random.default_rng(0), 2000)
    problem = FunctionOfMeans(variance_less_mean, squares, rows, squares_jac)
    result = vf.minimize(problem, np.ones(3), method, tol=1e-5, seed=0)
    assert result.success
    assert result.x == pytest.approx(best_weights(rows), abs=1e-4)
    assert min(now.sample_size for now in result.history) < 2000


def simulator(x, rng):
    return squares(x, normals(rng, 1))[0]


FORMS = {
    "stored": lambda: FunctionOfMeans(
        variance_less_mean, squares, normals(np.random.default_rng(0), 20_000), squares_jac
    ),
    "generated": lambda: FunctionOfMeans(variance_less_mean, squares, normals, n_max=500),
    "simulated": lambda: FunctionOfMeans(variance_less_mean, simulator, None, n_max=30),
}


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_contracts_workers_and_checkpoints(form, tmp_path):
    problem, path = FORMS[form](), tmp_path / "run.txt"
    testing.check_problem(problem, [1.0, 0.5, 0.2], sample_size=20_000)
    whole = vf.minimize(problem, np.ones(3), seed=0)
    vf.minimize(problem, np.ones(3), seed=0, max_iter=3, checkpoint=path)
    with ThreadPoolExecutor(2) as threads:
        resumed = vf.minimize(problem, np.ones(3), checkpoint=path, executor=threads)
    assert (resumed.x.tolist(), resumed.cost) == (whole.x.tolist(), whole.cost)


def test_a_sharpe_ratio_keeps_the_contracts_though_one_draw_has_none():
    problem = FunctionOfMeans(
        lambda x, m: -m[0] / (m[1] - m[0] ** 2) ** 0.5, squares, normals, n_max=99
    )
    testing.check_problem(problem, [1.0, 0.5, 0.2])


def test_every_draw_is_charged_and_named_variables_arrive_by_name():
    calls = []

    def inner(p, xi):
        calls.append(len(xi))
        return squares(np.append(p["w"], p["b"]), xi)

    rows = normals(np.random.default_rng(0), 20_000)
    problem = FunctionOfMeans(
        lambda p, m: variance_less_mean(p, m) + 0 * p["b"], inner, rows, bounds={"b": (0, 0)}
    )
    result = vf.minimize(problem, {"w": np.ones(2), "b": 0.0}, seed=0)
    assert result.params["w"] == pytest.approx(best_weights(rows[:, :2]), rel=1e-4)
    assert (result.nfev, result.njev) == (sum(calls), 0)


def test_wrong_jac_is_no_success():
    problem = FunctionOfMeans(
        variance_less_mean, squares, normals, lambda x, xi: squares_jac(x, xi) * [[1], [0.5]], 500
    )
    assert vf.minimize(problem, np.ones(3), seed=0).status is vf.Status.WRONG_GRADIENT


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"inner": lambda x, xi: squares(x, xi).T},
            r"inner must return one row per draw.*\(2, 50\)",
        ),
        ({"inner": lambda x, xi: squares(x, xi).mean(axis=0)}, "Do not average"),
        (
            {"inner": lambda x, xi: squares(x, xi - xi.mean(axis=0) / 2)},
            "depends on the other draws",
        ),
        ({"inner": lambda x: x}, r"inner is called as inner\(x, xi\)"),
        ({"inner": lambda x, xi: [["a"]] * len(xi)}, "inner must return real numbers"),
        ({"inner": lambda x, rng: np.ones((2, 2)), "sample": None}, "a number or a vector"),
        ({"jac": lambda x, xi: xi}, r"jac of inner must return shape \(50, 2, 3\).*\(50, 3\)"),
        ({"jac": True}, "jac as a function of its own"),
        ({"jac": "torch"}, "Unknown differentiator 'torch'"),
        ({"outer": lambda x, m: m}, "outer must return one real number"),
        ({"outer": 3}, "outer must be a function"),
        ({"outer": lambda m: m[0]}, r"outer is called as outer\(x, m\)"),
        ({"outer": lambda x, m: np.nan}, "NaN or infinite at x0"),
        ({"n_max": None}, "Give n_max"),
    ],
)
def test_bad_input_names_its_cause(changes, message):
    stated = {"outer": variance_less_mean, "inner": squares, "sample": normals, "n_max": 50}
    with pytest.raises(vf.InputError, match=message):
        vf.minimize(FunctionOfMeans(**stated | changes), np.ones(3), seed=0)
