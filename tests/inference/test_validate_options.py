"""Clusters, the table of estimates, and the budget of `validate`."""

import numpy as np
import pytest
from problems import centroid, cloud, rows_used, squares
from scipy import stats
from simulations import centred, normal_pairs

import vssframe as vf


@pytest.fixture(scope="module")
def solved():
    return vf.minimize(centroid(), [0, 0], seed=0)


def test_clusters_of_copies_count_as_their_rows():
    rows = cloud(40)
    problem = vf.Expectation(squares, np.repeat(rows, 10, axis=0))
    result = vf.minimize(problem, [0, 0], seed=0)
    check = vf.validate(problem, result, cluster=[f"firm {i // 10}" for i in range(400)])
    assert check.x_covariance == pytest.approx(np.cov(rows.T) / 40 * 399 / 398, rel=1e-5)
    losses = squares(result.x, rows)
    assert check.interval == pytest.approx(
        stats.t.interval(0.95, 39, losses.mean(), stats.sem(losses))
    )
    assert "40 clusters" in check.message
    assert "so few" not in check.message
    assert "so few" in vf.validate(problem, result, cluster=np.arange(400) // 100).message


def test_labels_are_for_the_rows_as_given():
    labels, weights = np.arange(500) // 7, np.arange(500) % 5 > 0
    kept = np.intersect1d(rows_used(500, n_max=450), np.flatnonzero(weights))
    part = vf.Expectation(squares, cloud(), n_max=450, weights=weights)
    same = vf.Expectation(squares, cloud()[kept])
    result = vf.minimize(same, [0, 0], seed=0)
    assert vf.validate(part, result, cluster=labels).x_covariance == pytest.approx(
        vf.validate(same, result, cluster=labels[kept]).x_covariance, rel=1e-6
    )


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ("firm", "one label per row, such as"),
        (np.zeros((500, 3)), r"not shape \(500, 3\)"),
        (range(499), "499 for the sample's 500 rows"),
        (np.ones(500), "at least two"),
        (["a", "b", np.nan, "c"] * 125, "no label for row 2"),
        (["a", None] * 250, "no label for row 1"),
        (np.array(["2020-01", "2020-02", "NaT", "NaT"] * 125, "M8[M]"), "no label for row 2"),
        ([{}] * 500, "numbers or text"),
    ],
)
def test_bad_labels(labels, message, solved):
    with pytest.raises(vf.InputError, match=message):
        vf.validate(centroid(), solved, cluster=labels)


def test_labels_from_pandas_and_for_generated_draws(solved):
    pd = pytest.importorskip("pandas")
    labels = pd.Series(["a", "b", "c", "d"] * 125, dtype="category")
    by_number = vf.validate(centroid(), solved, cluster=np.arange(500) % 4).x_std_errors
    assert vf.validate(centroid(), solved, cluster=labels).x_std_errors == pytest.approx(by_number)
    with pytest.raises(vf.InputError, match="no label for row 3"):
        vf.validate(centroid(), solved, cluster=pd.array(["a", "b", "c", None] * 125, "string"))
    with pytest.raises(vf.InputError, match="needs a fixed data set"):
        vf.validate(vf.Expectation(squares, normal_pairs, n_max=500), solved, cluster=labels)


def test_table_has_normal_tests_and_intervals():
    data = cloud() - [0.95, 2]
    problem = vf.Expectation(squares, data)
    result = vf.minimize(problem, [1, 1], seed=0)
    table = vf.validate(problem, result, confidence=0.9, names=["east", "north"]).table()
    mean, error = data[:, 0].mean(), stats.sem(data[:, 0])
    lower, upper = stats.norm.interval(0.9, mean, error)
    expected = {"estimate": mean, "std_error": error, "z": mean / error}
    expected |= {"p": 2 * stats.norm.sf(abs(mean / error)), "lower": lower, "upper": upper}
    assert {head: table[head]["east"] for head in table} == pytest.approx(expected, rel=5e-3)
    heads, east, _ = map(str.split, repr(table).splitlines())
    assert (heads, east[0]) == (list(expected), "east")
    assert list(map(float, east[1:])) == pytest.approx(list(expected.values()), rel=5e-3)
    frame = pytest.importorskip("pandas").DataFrame(table)
    assert (list(frame.index), list(frame)) == (["east", "north"], list(expected))


def test_table_of_a_held_variable_and_without_errors():
    problem = centroid(bounds=[(None, 0.5), (None, None)])
    result = vf.minimize(problem, [0, 0], seed=0)
    table = vf.validate(problem, result).table(0.5)
    assert (table["lower"]["x[0]"], table["upper"]["x[0]"]) == (0.5, 0.5)
    assert np.isnan(table["p"]["x[0]"])
    assert np.isnan(vf.validate(problem, result, x_errors=False).table()["lower"]["x[1]"])


def test_bad_names_and_level(solved):
    for names, message in [("ab", "a list"), (["a"], "1 entries"), (["a", "a"], "repeated")]:
        with pytest.raises(vf.InputError, match=message):
            vf.validate(centroid(), solved, names=names)
    with pytest.raises(vf.InputError, match="level must be"):
        vf.validate(centroid(), solved).table(95)
    assert "\x1b" not in repr(vf.validate(centroid(), solved, names=["\x1b[2J", "b"]).table())


def test_max_cost_is_never_exceeded_and_the_objective_is_still_estimated():
    calls = []

    def fun(x, rng):
        calls.append(1)
        return abs(x - rng.normal(size=2)).sum()

    problem = vf.Simulation(fun, n_max=50)
    result = vf.minimize(problem, [0, 0], seed=0, max_iter=0)
    for budget, reason in [(300, "would cost 850 or more"), (1000, "resamples, which would cost")]:
        calls.clear()
        check = vf.validate(problem, result, 0, max_cost=budget)
        assert check.cost == len(calls) <= (budget if budget > 850 else 50)
        assert reason in check.message
        assert np.isnan(check.x_std_errors).all()
        assert check.interval[0] < check.fun < check.interval[1]
    for budget, message in [(49, "even the objective"), (-1, "max_cost must be")]:
        with pytest.raises(vf.InputError, match=message):
            vf.validate(problem, result, max_cost=budget)


def test_a_black_box_has_a_budget_unless_it_is_lifted():
    problem = vf.Simulation(lambda x, rng: ((x - rng.normal(size=12)) ** 2).sum(), n_max=20)
    result = vf.minimize(problem, np.zeros(12), "saa-ng", seed=0, max_cost=100)
    check = vf.validate(problem, result, 0, sample_size=20)
    assert (check.cost, "max_cost is 4,000" in check.message) == (20, True)
    lifted = vf.validate(problem, result, 0, sample_size=20, max_cost=np.inf)
    assert np.isfinite(lifted.x_std_errors).all()
    small = vf.Simulation(centred, n_max=100)
    check = vf.validate(small, vf.minimize(small, [0, 0], seed=0), 0)
    assert check.x_std_errors == pytest.approx(0.1, rel=0.25)
