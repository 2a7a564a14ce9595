"""Each kind of covariance against statsmodels, and resamples against the pairs bootstrap."""

import numpy as np
import pytest
import reference_errors as ref
from scipy import special, stats

import vssframe as vf

ROWS = 1200
RNG = np.random.default_rng(0)
WAYS = np.c_[np.arange(ROWS) // 30, RNG.integers(25, size=ROWS)]
EFFECTS = RNG.normal(size=(2, 40))[:, WAYS].sum(axis=2)
DESIGN = np.c_[np.ones(ROWS), 1e4 * (EFFECTS[0] + RNG.normal(size=ROWS)), RNG.random(ROWS) < 0.3]
INDEX = DESIGN @ [0.3, 5e-5, -0.5] + EFFECTS[1] / 2
CHOSEN = 1.0 * (RNG.random(ROWS) < special.expit(INDEX))
MEASURED = INDEX + RNG.normal(size=ROWS)
KINDS = {
    "hessian": ({"covariance": "hessian"}, {}),
    "cluster": (
        {"cluster": WAYS[:, 0]},
        {"cov_type": "cluster", "cov_kwds": {"groups": WAYS[:, 0]}},
    ),
    "two ways": ({"cluster": WAYS}, {"cov_type": "cluster", "cov_kwds": {"groups": WAYS}}),
    "lags": ({"lags": 12}, {"cov_type": "HAC", "cov_kwds": {"maxlags": 12}}),
}


def solved(problem, n=3, **options):
    return vf.validate(problem, vf.minimize(problem, np.zeros(n), seed=0), **options)


@pytest.mark.parametrize("form", ref.FORMS)
@pytest.mark.parametrize("kind", KINDS)
def test_statsmodels_agrees(kind, form):
    ours, theirs = KINDS[kind]
    fit = pytest.importorskip("statsmodels.api").Logit(CHOSEN, DESIGN).fit(disp=0, **theirs)
    check = solved(ref.linear(ref.logit, DESIGN, CHOSEN, form), **ours)
    assert check.x_covariance / np.outer(fit.bse, fit.bse) == pytest.approx(
        fit.cov_params() / np.outer(fit.bse, fit.bse), abs=3e-3
    )


@pytest.mark.parametrize("covariance", ["sandwich", "hessian"])
def test_large_counts_are_fitted_as_closely_as_their_errors_need(covariance):
    a, y = np.c_[np.ones(8), np.arange(8) // 2], np.arange(8) % 2.0
    counts = 10**7 * np.array([9, 2, 7, 4, 5, 5, 2, 8])
    x = ref.newton_sandwich(ref.logit, a, y, counts / counts.mean())[0]
    _, slope, bend = ref.logit(a @ x, y)
    exact = np.linalg.inv(a.T * (counts * bend) @ a)
    if covariance == "sandwich":
        exact = exact @ (a.T * (counts * slope**2) @ a) @ exact
    table = solved(ref.linear(ref.logit, a, y, counts=counts), 2, covariance=covariance).table()
    errors = np.diag(exact) ** 0.5
    assert [*table["std_error"].values()] == pytest.approx(errors, rel=1e-3)
    assert np.abs(([*table["estimate"].values()] - x) / errors).max() < 0.05


@pytest.mark.parametrize("dependence", [{}, {"cluster": WAYS[:, 0]}, {"lags": 12}])
def test_resamples_of_a_smooth_fit_agree_with_its_sandwich(dependence):
    problem = ref.linear(ref.squares, DESIGN, MEASURED)
    resampled = solved(problem, covariance="bootstrap", **dependence)
    assert "resamples" in resampled.message
    assert resampled.x_std_errors == pytest.approx(
        solved(problem, **dependence).x_std_errors, rel=0.1
    )


@pytest.mark.slow
@pytest.mark.parametrize("form", ["mean", "none"])
@pytest.mark.parametrize("level", [0.05, 0.5, 0.95])
def test_quantiles_are_near_the_pairs_bootstrap(level, form):
    x, errors = ref.quantile_bootstrap(DESIGN, MEASURED, level, 200)
    problem = ref.linear(ref.quantile(level), DESIGN, MEASURED, form)
    check = vf.validate(problem, ref.result_at(problem, x))
    assert check.x_std_errors == pytest.approx(errors, rel=0.25)


def test_a_lasso_has_the_errors_of_soft_thresholding():
    """One coefficient is far from 0, one is on the edge of it, and one is deep within."""
    rows = RNG.normal(size=(400, 3))
    rows += [2.0, 0.5, 0.0] - rows.mean(axis=0)
    problem = vf.Expectation(lambda x, d: ((x - d) ** 2).sum(axis=1) / 2 + abs(x).sum() / 2, rows)
    ratios = solved(problem).x_std_errors / stats.sem(rows)
    assert ratios == pytest.approx([1, (1 / 2 - 1 / (2 * np.pi)) ** 0.5, 0], abs=0.12)


def test_two_ways_may_leave_no_variance():
    board = np.array(np.divmod(np.arange(16), 4))
    problem = vf.Expectation(lambda x, d: (x[0] - d) ** 2, 1 + (-1.0) ** board.sum(axis=0))
    check = solved(problem, 1, cluster=board.T)
    assert np.isnan(check.x_std_errors).all()
    assert "give x[0] a negative variance" in check.message


def test_what_a_kind_cannot_do_is_said():
    median = ref.linear(ref.quantile(0.5), DESIGN, MEASURED)
    result = vf.minimize(median, np.zeros(3), seed=0)
    check = vf.validate(median, result, covariance="sandwich")
    assert np.isnan(check.x_std_errors).all()
    assert "no Hessian for covariance='sandwich'" in check.message
    for options, message in [
        ({"covariance": "HC0"}, "covariance must be"),
        ({"covariance": "hessian", "lags": 2}, "for independent rows"),
    ]:
        with pytest.raises(vf.InputError, match=message):
            vf.validate(median, result, **options)
