"""Covariances of dependent rows, against statsmodels."""

import numpy as np
import pytest

import vssframe as vf
from vssframe.plugin import Dependence, Meter

pd = pytest.importorskip("pandas")
sm = pytest.importorskip("statsmodels.api")

N = 240
RNG = np.random.default_rng(0)
FIRM, YEAR = RNG.integers(15, size=N), RNG.integers(1990, 1998, N)
A = np.c_[np.ones(N), RNG.normal(5e4, 1e4, N) + 3e3 * FIRM]
Y = A @ [2, 1e-3] + RNG.normal(size=N).cumsum() + RNG.normal(size=15)[FIRM] + YEAR % 3
PANEL = {"firm": [f"firm {i}" for i in FIRM], "year": YEAR}


def dependence(cluster=None, lags=None, sample=Y, **stated):
    problem = vf.Expectation(lambda x, y: y, sample, **stated)
    return Dependence.of(problem, problem.open(3, Meter(1)), problem.n_max, cluster, lags)


def covariance(found, weights=1.0):
    """Return that of least squares, from the rows' influences in two blocks."""
    a = A * np.reshape(weights, (-1, 1))
    effects = np.linalg.solve(a.T @ A, a.T)
    terms = (effects * (Y - A @ effects @ Y)).T
    return found.of_sum([(rows, terms[rows]) for rows in np.split(found.rows(), [50])], 2)


def peer(kind, rows=slice(None), **options):
    return sm.OLS(Y[rows], A[rows]).fit(cov_type=kind, cov_kwds=options).cov_params()


@pytest.mark.parametrize(
    "make",
    [
        np.array,
        list,
        lambda firm: [firm],
        lambda firm: firm[:, None] - 7.5,
        lambda _: PANEL["firm"],
    ],
)
def test_one_way(make):
    found = dependence(make(FIRM))
    assert (found.clusters, found.freedom) == ([15], 14)
    assert covariance(found) == pytest.approx(peer("cluster", groups=FIRM), rel=1e-9)


def test_ready_codes():
    found = Dependence.of_codes(3 * FIRM - 4)
    assert covariance(found) == pytest.approx(peer("cluster", groups=FIRM), rel=1e-9)


@pytest.mark.parametrize(
    "make",
    [
        lambda: np.c_[FIRM, YEAR],
        lambda: pd.DataFrame(PANEL),
        lambda: (pd.Series(PANEL["firm"], dtype="category"), pd.Series(YEAR)),
        lambda: pytest.importorskip("polars").DataFrame(PANEL),
        lambda: pytest.importorskip("polars").DataFrame(PANEL).get_columns(),
        lambda: pytest.importorskip("pyarrow").table(PANEL),
    ],
    ids=["array", "pandas", "two Series", "Polars", "two of Polars", "Arrow"],
)
def test_two_ways(make):
    found = dependence(make())
    assert (found.clusters, found.freedom) == ([15, 8], 7)
    assert covariance(found) == pytest.approx(peer("cluster", groups=np.c_[FIRM, YEAR]), rel=1e-9)


@pytest.mark.parametrize("lags", [0, 1, 9, N - 1])
def test_lags(lags):
    expected = peer("HAC", maxlags=lags) * N / (N - 1)
    assert covariance(dependence(lags=lags)) == pytest.approx(expected, rel=1e-9)


def test_no_lags_are_independent_rows():
    assert covariance(dependence(lags=0)) == pytest.approx(covariance(dependence()), rel=1e-9)


def test_rows_of_weight_zero_keep_their_place_in_time():
    weights = RNG.integers(3, size=N)
    size = np.count_nonzero(weights)
    expected = sm.WLS(Y, A, weights).fit(cov_type="HAC", cov_kwds={"maxlags": 5}).cov_params()
    found = covariance(dependence(lags=5, weights=weights), weights)
    assert found == pytest.approx(expected * size / (size - 1), rel=1e-9)


def test_counts_are_repeated_rows_and_those_left_out_need_no_label():
    counts = RNG.integers(4, size=N) * (FIRM != 2)
    rows, labels = np.arange(N).repeat(counts), np.c_[np.where(counts, FIRM, np.nan), YEAR]
    found = covariance(dependence(counts=counts), counts)
    assert found == pytest.approx(peer("HC0", rows) * rows.size / (rows.size - 1), rel=1e-9)
    found = covariance(dependence(labels, counts=counts), counts)
    groups = np.c_[np.unique(FIRM[rows], return_inverse=True)[1], YEAR[rows] - 1990]
    assert found == pytest.approx(peer("cluster", rows, groups=groups), rel=1e-9)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"cluster": "firm"}, "one label per row, such as"),
        ({"cluster": np.c_[FIRM, YEAR, YEAR]}, r"or two, not shape \(240, 3\)"),
        ({"cluster": (FIRM, YEAR[1:])}, "there are 239 for the sample's 240 rows"),
        ({"cluster": (FIRM, 0 * YEAR)}, "at least two different labels"),
        ({"cluster": [*PANEL["firm"][1:], np.nan]}, "no label for row 239"),
        ({"cluster": np.ma.masked_equal(np.arange(N), 7)}, "no label for row 7"),
        ({"cluster": pd.Series([None, *YEAR[1:]], dtype="Int64")}, "no label for row 0"),
        ({"cluster": [{1}] * N}, "labels such as numbers or text"),
        ({"cluster": (pd.Series(FIRM), pd.Series(YEAR)[::-1])}, "in another order"),
        ({"cluster": pd.DataFrame(PANEL)[::-1], "sample": pd.Series(Y)}, "in another order"),
        ({"cluster": FIRM, "lags": 1}, "not both"),
        ({"lags": 1.5}, "lags must be"),
        ({"lags": -1}, "lags must be"),
        ({"lags": N}, "only 240 rows"),
        ({"lags": 1, "counts": YEAR}, "cannot be used with counts"),
        ({"lags": 1, "sample": lambda rng, size: rng.random(size), "n_max": 9}, "fixed data set"),
    ],
)
def test_bad_input(given, message):
    with pytest.raises(vf.InputError, match=message):
        dependence(**given)
