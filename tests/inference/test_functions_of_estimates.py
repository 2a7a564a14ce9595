"""Tables, the delta method and Wald tests, against closed forms and statsmodels."""

import math
import pickle
from collections import namedtuple

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import vssframe as vf
from vssframe.plugin import Box, Parameters

COVARIANCE = np.array([[0.04, 0.01, 0.0], [0.01, 0.09, -0.02], [0.0, -0.02, 0.25]])
X = np.array([2.0, 3.0, -1.0])
Pair = namedtuple("Pair", "a b")


def given(x=X, covariance=COVARIANCE, **more):
    return Parameters(np.array(x, float), np.array(covariance), tuple("abcdef"[: len(x)]), **more)


def errors(parameters, function):
    return list(parameters.table(function)["std_error"].values())


def regression(clusters=None):
    sm = pytest.importorskip("statsmodels.api")
    rng = np.random.default_rng(0)
    a = np.c_[np.ones(200), rng.normal(size=(200, 4))]
    y = a @ [1, 0.3, 0.2, 0.1, 0] + rng.normal(size=200)
    if clusters is None:
        return a, y, sm.OLS(y, a).fit(cov_type="HC0")
    groups = {"groups": np.arange(200) % clusters}
    return a, y, sm.OLS(y, a).fit(cov_type="cluster", cov_kwds=groups, use_t=True)


@pytest.mark.parametrize("clusters", [None, 6])
def test_validate_agrees_with_statsmodels(clusters):
    a, y, fit = regression(clusters)
    problem = vf.Expectation(lambda x, d: (d[1] - d[0] @ x) ** 2, (a, y))
    result = vf.minimize(problem, np.zeros(5), seed=0, tol=1e-8)
    cluster = clusters and np.arange(200) % clusters
    check = pickle.loads(
        pickle.dumps(vf.validate(problem, result, cluster=cluster, names=[*"abcde"]))
    )
    rows = np.array([[0, 1, -1, 0, 0], [0, 0, 0, 1, 2.0]])
    table = pd.DataFrame(check.table(lambda p: [p["b"] - p[2], rows[1] @ p], 0.9))
    assert table.values == pytest.approx(fit.t_test(rows).summary_frame(alpha=0.1).values, abs=5e-3)
    assert pd.DataFrame(check.table(0.9)).p.values == pytest.approx(fit.pvalues, abs=5e-3)
    assert check.table(0.9) == check.table(level=0.9) != check.table()
    test = check.wald(lambda p: rows @ p)
    assert test.p == pytest.approx(fit.wald_test(rows, scalar=True).pvalue, abs=5e-3)


@pytest.mark.parametrize("clusters", [None, 4])
def test_redundant_restrictions_do_not_count_in_any_units(clusters):
    fit, units = regression(clusters)[2], np.array([1, 1e-9, 1e9, 1, 1])
    freedom = clusters - 1 if clusters else math.inf
    scaled = given(fit.params * units, fit.cov_params() * np.outer(units, units), freedom=freedom)
    rows = np.array([[0, 1, -1, 0, 0], [0, 0, 1, -1, 0], [0, 1, 0, -1, 0], [0, 2, -1, -1, 0.0]])
    found = scaled.wald(lambda p: rows @ (p / units) * [1e-12, 1, 1e12, 3])
    statistic = fit.wald_test(rows[:2], use_f=False, scalar=True).statistic
    assert found == pytest.approx((statistic, 2, fit.wald_test(rows[:2], scalar=True).pvalue))
    assert (found.statistic, found.degrees_of_freedom, found.p) == found


def test_what_cannot_be_tested_is_refused():
    fit = regression(4)[2]
    with pytest.raises(vf.InputError, match="4 clusters can test at most 3"):
        given(fit.params, fit.cov_params(), freedom=3).wald(lambda p: p[1:])
    with pytest.raises(vf.InputError, match="more than the data can test"):
        given(fit.params, fit.cov_params()).wald(lambda p: p[1:])
    with pytest.raises(vf.InputError, match="contradict each other"):
        given().wald(lambda p: [p["a"], p["a"] - 1])
    with pytest.raises(vf.InputError, match=r"'value\[1\]' has no variance"):
        given([1, 0], np.diag([1.0, 0])).wald(lambda p: p)


def test_shares_that_add_to_one():
    shares = np.array([0.3, 0.3, 0.4])
    estimates = given(shares, (np.diag(shares) - np.outer(shares, shares)) / 100)
    statistic = stats.chisquare([100 / 3] * 3, 100 * shares).statistic
    assert estimates.wald(lambda p: p[:2] - 1 / 3)[:2] == pytest.approx((statistic, 2))
    with pytest.raises(vf.InputError, match="repeat a constraint"):
        estimates.wald(lambda p: p - 1 / 3)
    with pytest.raises(vf.InputError, match="no variance"):
        estimates.wald(lambda p: p.sum() - 1)


@pytest.mark.parametrize("units", [(1, 1, 1), (1e-9, 1e9, 1), (1e9, 1e-9, 1e-9)])
def test_a_ratio_in_any_units(units):
    estimates = given(X * units, COVARIANCE * np.outer(units, units))
    slopes = np.array([1 / 3, -2 / 9, 0])
    exact = math.sqrt(slopes @ COVARIANCE @ slopes)
    assert errors(estimates, lambda p: p["a"] / p["b"] * units[1] / units[0]) == pytest.approx(
        [exact]
    )


@pytest.mark.parametrize(
    ("x", "error", "function", "slope"),
    [
        (1e9, 1e-3, lambda p: p[0] - 1e9, 1),
        (2.0, 1e-17, lambda p: p[0] ** 2, 4),
        (0.0, 1e-3, lambda p: p[0] + 1e9, 1),
        (1e-6, 1.0, lambda p: math.log(p[0]), 1e6),
        (1e-5, 1.0, lambda p: abs(p[0]), 1),
        (1.0, 0.1, lambda p: np.exp(p.astype(np.float32)), math.e),
        (1.0, 0.1, lambda p: 7, 0),
        (0.0, 0.1, lambda p: np.sign(p), math.nan),
    ],
)
def test_the_width_suits_the_function(x, error, function, slope):
    found = errors(given([x], [[error**2]]), function)
    assert found == pytest.approx([slope * error], rel=1e-3, abs=0, nan_ok=True)


def test_predictions_from_a_cubic_in_years():
    years, at = np.arange(1940.0, 2021), np.array([1950.0, 2000, 2025])
    root = np.linalg.inv(np.linalg.qr(np.vander(years - 1980, 4), "r"))
    exact = np.vander(at - 1980, 4) @ root
    raw = np.array([np.pad(np.ravel(np.poly([1980] * k)), (3 - k, 0)) for k in (3, 2, 1, 0)]).T
    z = np.array([1.0, -2, 0.5, 1])
    estimates = given(raw @ root @ z, (raw @ root) @ (raw @ root).T)
    chances = special.expit(exact @ z)
    assert errors(estimates, lambda p: special.expit(np.polyval(p, at))) == pytest.approx(
        chances * (1 - chances) * np.linalg.norm(exact, axis=1), rel=0.02
    )
    centred = root[:3] @ z
    statistic = centred @ np.linalg.solve(root[:3] @ root[:3].T, centred)
    assert estimates.wald(lambda p: p[:3])[:2] == pytest.approx((statistic, 3), rel=1e-3)
    assert estimates.wald(lambda p: np.polyval(p, years))[:2] == pytest.approx((z @ z, 4), rel=1e-3)


def test_differences_stay_in_the_box():
    box = Box(np.array([2.0, -np.inf, -1 - 1e-7]), np.array([np.inf, 3.0, -1 + 1e-7]))

    def function(p):
        assert (box.project(p) == p).all()
        return np.prod(p)

    slopes = np.array([-3, -2, 6])
    exact = math.sqrt(slopes @ COVARIANCE @ slopes)
    assert errors(given(box=box), function) == pytest.approx([exact], rel=1e-5)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize("is_dropped", [True, False])
def test_only_what_a_dummy_trap_leaves_alone_has_an_error(unit, is_dropped):
    group = np.arange(30) < 10
    a = np.c_[np.ones(30), group, ~group, np.tile([-1, 1], 15)]
    covariance = np.linalg.pinv((a.T @ a) * np.outer(*[[1, 1, not is_dropped, 1]] * 2))
    units, flat = np.array([1, unit, unit, 1]), np.array([[1, -1.00001, -0.99999, 0]])
    estimates = given(units * [1, 2, 0, 3], covariance * np.outer(units, units), flat=flat * units)

    def function(p):
        a, b, c, d = p / units
        return [b - c, np.exp(a + b - 3), d, b, c, d + c / 1000]

    exact = np.sqrt([1 / 10 + 1 / 20, 1 / 10, 1 / 30, np.nan, np.nan, np.nan])
    assert errors(estimates, function) == pytest.approx(exact, nan_ok=True)
    assert estimates.wald(lambda p: p["b"] - p["c"]).statistic == pytest.approx(4 / 0.15)
    assert np.isnan(estimates.wald(lambda p: [p["b"], p["d"]]).p)


def test_an_unknown_variance_spoils_only_what_depends_on_it():
    covariance = COVARIANCE.copy()
    covariance[2] = covariance[:, 2] = np.nan
    found = errors(given([2, 3, 1e-20], covariance), lambda p: [2 * p["a"], p["a"] + p["c"]])
    assert found == pytest.approx([0.4, np.nan], nan_ok=True)
    unknown = Parameters(X, np.broadcast_to(np.nan, (3, 3)), ("a", "b", "c"))
    assert np.isnan([*errors(unknown, sum), unknown.wald(sum).p]).all()


def test_a_negative_variance_is_no_error():
    estimates = given([1, 1e-9, 1, 0], np.diag([4, -1e-20, -1e-20, -1e-20]))
    assert estimates.std_errors == pytest.approx([2, np.nan, 0, 0], nan_ok=True)
    indefinite = given([1, 2], [[1, 2.0], [2, 1]])
    found = errors(indefinite, lambda p: [p[0] + p[1], p[0] - p[1]])
    assert found == pytest.approx([6**0.5, np.nan], nan_ok=True)
    assert np.isnan(indefinite.wald(lambda p: p).p)


@pytest.mark.parametrize(
    ("start", "read"),
    [
        ({"a": 0.0, "w": np.zeros(1)}, lambda p: (p["a"], p["w"][0])),
        (pd.Series({"a": 0.0, "b": 0.0}), lambda p: (p["a"], p[1])),
        (Pair(0.0, 0.0), lambda p: (p.a, p["b"])),
        (np.zeros((1, 2)), lambda p: (p[0, 0], p[0, 1])),
    ],
)
def test_the_function_gets_the_form_of_the_start(start, read):
    rows = np.random.default_rng(0).normal(size=(50, 2))
    problem = vf.Expectation(lambda p, xi: ((xi - read(p)) ** 2).sum(axis=1), rows)
    check = vf.validate(problem, vf.minimize(problem, start, seed=0))
    exact = stats.sem(rows.sum(axis=1))
    assert errors(check, lambda p: sum(read(p))) == pytest.approx([exact], rel=1e-3)


@pytest.mark.parametrize(
    ("function", "names"),
    [
        (lambda p: p.a, ["value"]),
        (lambda p: p[:2], ["value[0]", "value[1]"]),
        (lambda p: {"one": p[0], "w": p[1:]}, ["one", "w[0]", "w[1]"]),
        (lambda p: pd.Series(p[:2], ["u", 5]), ["u", "5"]),
    ],
)
def test_rows_are_named_as_returned(function, names):
    expected = dict(zip(names, [0.2, 0.3, 0.5], strict=False))
    assert given().table(function)["std_error"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda p: p["aa"], "Did you mean 'a'"),
        (lambda p: {}["aa"], r"raised KeyError\('aa'\)"),
        (lambda p: p[3], "raised IndexError"),
        (lambda p: {"u": "1.5"}, r"function\(p\)\['u'\] must be .* real numbers"),
        (lambda p: None, "not None"),
        (lambda p: [], "at least one"),
        (lambda p: {"u": np.log(p["c"])}, "'u' is nan"),
        (lambda p: p[p >= 2], "same entries"),
        ("a = b", "must be"),
    ],
)
def test_a_bad_function_is_named(function, message):
    for ask in (given().table, given().wald):
        with pytest.raises(vf.InputError, match=message):
            ask(function)
