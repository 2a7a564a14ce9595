"""The default's verdict is true in any units, at kinks, and where there is no minimum."""

import numpy as np
import pytest
import reference_errors as ref
from hypothesis import given, settings
from hypothesis import strategies as st
from problems import regression
from scipy.optimize import least_squares, linprog
from scipy.special import expit

import vssframe as vf

ROWS = 400
RNG = np.random.default_rng(0)
DESIGN = np.column_stack([np.ones(ROWS), RNG.normal(size=(ROWS, 2))])
RESPONSE = DESIGN @ [1.0, 2.0, -3.0] + RNG.normal(size=ROWS)
CHOSEN = 1.0 * (RNG.random(ROWS) < expit(DESIGN[:, 1]))
BEST = np.linalg.lstsq(DESIGN, RESPONSE, rcond=None)[0]
ERROR = ROWS**-0.5
BLUR = 0.02 / ROWS  # Differences cannot tell a vertex from an all but level edge that leads to it.
powers = st.floats(-9, 9)


def linear(loss, slope, design, response, factor=1.0, bounds=None):
    def fun(x, rows):
        return factor * loss(rows[0] @ x, rows[1])

    def jac(x, rows):
        return factor * slope(rows[0] @ x, rows[1])[:, None] * rows[0]

    return vf.Expectation(fun, (design, response), slope and jac, bounds=bounds)


def squares(design, factor=1.0, exact=True):
    slope = (lambda z, y: 2 * (z - y)) if exact else None
    return linear(lambda z, y: (z - y) ** 2, slope, design, RESPONSE, factor)


def logit(design, response, factor=1.0, exact=True, bounds=None):
    slope = (lambda z, y: expit(z) - y) if exact else None
    return linear(lambda z, y: np.logaddexp(0, z) - y * z, slope, design, response, factor, bounds)


def absolute(design, factor=1.0, exact=True):
    slope = (lambda z, y: np.sign(z - y)) if exact else None
    return linear(lambda z, y: np.abs(z - y), slope, design, RESPONSE, factor)


def quantile_by_linear_programming(level):
    dual = linprog(-RESPONSE, A_eq=DESIGN.T, b_eq=np.zeros(3), bounds=(level - 1, level))
    return -dual.eqlin.marginals


def passes(result):
    return (result.nfev + result.njev) / 2 / result.sample_size


MODELS = {
    "squares": (squares, BEST),
    "logit": (
        lambda design, factor, exact: logit(design, CHOSEN, factor, exact),
        ref.newton_sandwich(ref.logit, DESIGN, CHOSEN)[0],
    ),
    "absolute": (absolute, quantile_by_linear_programming(0.5)),
}


@pytest.mark.slow
@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("model", MODELS)
@settings(max_examples=25)
@given(of_fun=powers, of_x=st.tuples(powers, powers, powers))
def test_units_change_neither_verdict_nor_answer(model, exact, of_fun, of_x):
    units, (stated, best) = 10 ** np.array(of_x), MODELS[model]
    result = vf.minimize(stated(DESIGN * units, 10**of_fun, exact), np.zeros(3), seed=0)
    assert result.success
    if model == "absolute" and not exact:
        assert result.fun / 10**of_fun < np.abs(DESIGN @ best - RESPONSE).mean() + BLUR
    else:
        assert result.x * units == pytest.approx(best, abs=0.02 * ERROR)


@pytest.mark.parametrize("level", [0.5, 0.9])
@pytest.mark.parametrize("seed", range(2))
def test_quantile_regression_succeeds_at_the_linear_programs_answer(level, seed):
    problem = linear(
        lambda z, y: (y - z) * (level - (y < z)), lambda z, y: (y < z) - level, DESIGN, RESPONSE
    )
    result = vf.minimize(problem, np.zeros(3), seed=seed)
    assert result.success
    assert result.x == pytest.approx(quantile_by_linear_programming(level), abs=0.05 * ERROR)


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("least", [None, 0])
def test_hinge_loss_succeeds_at_the_linear_programs_answer(least, exact):
    signs, bounds = np.sign(RESPONSE), [(least, None)] * 3
    slope = (lambda z, y: -y * (y * z < 1)) if exact else None
    problem = linear(lambda z, y: np.maximum(1 - y * z, 0), slope, DESIGN, signs, bounds=bounds)
    primal = linprog(
        np.r_[np.zeros(3), np.ones(ROWS) / ROWS],
        np.c_[-signs[:, None] * DESIGN, -np.eye(ROWS)],
        -np.ones(ROWS),
        bounds=bounds + [(0, None)] * ROWS,
    )
    result = vf.minimize(problem, np.zeros(3), seed=0)
    assert result.success
    assert result.fun < primal.fun + BLUR
    if exact:
        assert result.x == pytest.approx(primal.x[:3], abs=0.05 * ERROR)


@pytest.mark.parametrize("seed", range(3))
def test_differences_across_many_kinks_do_not_stop_a_median_regression_short(seed):
    rng = np.random.default_rng(seed)
    design = np.c_[np.ones(ROWS), rng.normal(size=(ROWS, 7))]
    response = design.sum(axis=1) + rng.normal(size=ROWS)
    dual = linprog(-response, A_eq=design.T, b_eq=np.zeros(8), bounds=(-1, 1))
    problem = linear(lambda z, y: np.abs(z - y), None, design, response)
    result = vf.minimize(problem, np.zeros(8), seed=seed)
    assert result.success
    assert result.fun < -dual.fun / ROWS + BLUR


def separated(bounds=None):
    design = np.column_stack([DESIGN[:, :2], (np.arange(ROWS) < 60) * CHOSEN])
    return logit(design, CHOSEN, bounds=bounds)


def test_separation_is_no_success_and_is_named():
    result = vf.minimize(separated(), np.zeros(3), seed=0)
    assert result.status is vf.Status.DIVERGED
    assert [f"x[{i}]" in result.message for i in range(3)] == [False, False, True]


def test_a_bound_gives_separation_a_minimum():
    result = vf.minimize(separated([(-8, 8)] * 3), np.zeros(3), seed=0)
    assert result.success
    assert result.x[2] == pytest.approx(8)


def test_a_valley_is_a_success_with_a_note():
    design = np.column_stack([DESIGN, 1000 * DESIGN[:, 2]])
    result = vf.minimize(squares(design), np.zeros(4), seed=0)
    assert result.success
    assert design @ result.x == pytest.approx(DESIGN @ BEST, abs=0.05 * ERROR)
    assert "not unique" in result.message
    assert [f"x[{i}]" in result.message for i in range(4)] == [False, False, True, True]


@pytest.mark.parametrize("share", [-0.2, -0.5])
def test_a_valley_with_a_way_out_further_along_is_left(share):
    """Two merged exponentials are a local minimum only while their weights differ in sign."""
    times = np.linspace(0, 2, 30)
    level = np.exp(-times) + np.exp(-4 * times)

    def terms(b, t):
        return np.exp(-np.outer(t, b[1::2]))

    def gaps(b, rows):
        return terms(b, rows[0]) @ b[::2] - rows[1]

    def jac(b, rows):
        slopes = np.dstack([terms(b, rows[0]), -terms(b, rows[0]) * np.outer(rows[0], b[::2])])
        return 2 * gaps(b, rows)[:, None] * slopes.reshape(-1, 4)

    weight, rate = least_squares(gaps, [2, 2], args=[(times, level)], ftol=1e-15, xtol=1e-15).x
    problem = vf.Expectation(lambda b, rows: gaps(b, rows) ** 2, (times, level), jac)
    result = vf.minimize(problem, [(1 - share) * weight, rate, share * weight, rate], seed=0)
    assert result.success
    assert sorted(result.x) == pytest.approx([1, 1, 1, 4], rel=1e-5)


@pytest.mark.parametrize(("factor", "warns"), [(1e-9, True), (1.0, False)])
def test_an_explicit_tol_keeps_its_meaning_and_warns_if_far_off(factor, warns):
    result = vf.minimize(squares(DESIGN, factor), np.zeros(3), tol=1e-5, seed=0)
    assert result.success
    assert np.linalg.norm(result.jac) <= 1e-5
    assert ("far from a minimum" in result.message) is warns


@pytest.mark.parametrize("jac", [None, lambda x, xi: np.zeros(2)])
def test_a_constant_is_no_minimum(jac):
    problem = vf.Expectation(lambda x, xi: np.full(len(xi), 1e25), RESPONSE, jac)
    result = vf.minimize(problem, [0, -1], seed=0)
    assert result.status is vf.Status.STALLED
    assert "constant" in result.message


@pytest.mark.parametrize(("n", "rows"), [(2, 20), (2, ROWS), (30, 200), (30, 2000)])
def test_a_start_on_a_saddle_is_left(n, rows):
    """The draws come in opposite pairs, so the gradient is zero there though no draw's is."""
    half = np.random.default_rng(0).normal(size=(rows // 2, n))

    def fun(x, xi):
        return xi @ x + (x[0] ** 2 - 1) ** 2 + x[1:] @ x[1:]

    def jac(x, xi):
        return xi + np.r_[4 * x[0] * (x[0] ** 2 - 1), 2 * x[1:]]

    result = vf.minimize(vf.Expectation(fun, np.r_[half, -half], jac), np.zeros(n), seed=0)
    assert result.success
    assert np.abs(result.x) == pytest.approx(np.eye(n)[0], abs=1e-4)


@pytest.mark.parametrize("start", [(100, 0.75), (1, 1), (170, 60)])
def test_the_plateau_of_a_saturating_curve_is_avoided_or_left(start):
    """At a high rate the curve is level over all the data, and the gradient is zero."""
    days = np.arange(1.0, 13)
    level = 240 * (1 - np.exp(-0.4 * days)) + np.random.default_rng(0).normal(0, 10, 12)

    def gaps(b, rows):
        return b[0] * (1 - np.exp(-b[1] * rows[0])) - rows[1]

    problem = vf.Expectation(lambda b, rows: gaps(b, rows) ** 2, (days, level))
    result = vf.minimize(problem, start, seed=0)
    assert result.success
    best = least_squares(gaps, [240, 0.4], args=[(days, level)], ftol=1e-14).x
    assert result.x == pytest.approx(best, rel=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_a_rare_category_costs_little(seed):
    rng, rows = np.random.default_rng(0), 40_000
    design = np.c_[np.ones(rows), rng.normal(500, 100, (rows, 4)), np.arange(rows) < 12]
    chosen = 1.0 * (rng.random(rows) < expit(design @ [0, 0.01, -0.01, 0, 0, 0.5]))
    best, covariance = ref.newton_sandwich(ref.logit, design, chosen)
    result = vf.minimize(logit(design, chosen), np.zeros(6), seed=seed)
    assert result.success
    assert (np.abs(result.x - best) < 0.01 * np.sqrt(np.diag(covariance))).all()
    assert passes(result) < 25


@pytest.mark.parametrize("seed", range(4))
def test_an_outlier_that_the_first_stages_miss_does_not_wreck_a_poisson_fit(seed):
    rng, rows = np.random.default_rng(0), 5000
    design = np.c_[np.ones(rows), rng.normal(size=rows)]
    counts = 1.0 * rng.poisson(np.exp(design @ [1, 0.8]))
    design[0, 1] = 300
    problem = ref.linear(ref.poisson, design, counts)
    result = vf.minimize(problem, np.zeros(2), seed=seed)
    assert result.success
    assert result.x == pytest.approx(ref.newton_sandwich(ref.poisson, design, counts)[0], abs=1e-5)


@pytest.mark.parametrize(("n", "size"), [(30, 20_000), (60, 5000)])
def test_correlated_columns_in_any_units_take_few_passes(n, size):
    fun, jac, (design, response) = regression(n, seed=0, size=size)
    data = design * np.logspace(-2, 2, n), response
    result = vf.minimize(vf.Expectation(fun, data, jac), np.zeros(n), seed=0)
    assert result.success
    assert result.fun == pytest.approx(fun(np.linalg.lstsq(*data, rcond=None)[0], data).mean())
    assert passes(result) < 25


def test_an_unset_tol_stays_unset_in_solver_files_results_and_checkpoints(tmp_path):
    problem, path = squares(DESIGN, 1e-9), tmp_path / "solver.toml"
    path.write_text('version = 1\nmethod = "auto"\n[stopping_test]\nmax_iter = 500\n')
    vf.minimize(problem, np.zeros(3), path, seed=0, max_iter=2, checkpoint=tmp_path / "run")
    result = vf.minimize(problem, np.zeros(3), path, seed=0, checkpoint=tmp_path / "run")
    assert result.x == pytest.approx(BEST, abs=0.02 * ERROR)
    assert result.cost == vf.minimize(problem, np.zeros(3), seed=0).cost
    result.save(tmp_path / "result.json")
    assert vf.Result.load(tmp_path / "result.json").solver["stopping_test"]["tol"] is None


@pytest.mark.parametrize("amplitudes", [(-0.5, 1.5), (3.0, -2.0), (0.5, 0.5)])
@pytest.mark.parametrize("seed", range(3))
def test_merged_terms_are_split_whatever_their_signs(amplitudes, seed):
    def curve(x, t):
        return x[0] * np.exp(-x[1] * t) + x[2] * np.exp(-x[3] * t)

    times = np.linspace(0, 3, 25)
    observed = curve([0.4, 1.0, 0.6, 4.0], times) + 1e-4 * np.cos(40 * times)
    one = least_squares(lambda x: curve([*x, 0, 0], times) - observed, [1, 2], gtol=1e-15).x
    best = least_squares(lambda x: curve(x, times) - observed, [0.4, 1, 0.6, 4], gtol=1e-15)
    merged = [amplitudes[0] * one[0], one[1], amplitudes[1] * one[0], one[1]]
    problem = vf.Expectation(lambda x, d: (curve(x, d[0]) - d[1]) ** 2, (times, observed))
    result = vf.minimize(problem, merged, seed=seed)
    assert result.success
    assert result.fun == pytest.approx(np.mean(best.fun**2), rel=1e-3)
