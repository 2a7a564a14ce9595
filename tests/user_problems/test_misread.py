"""Masks, labels, sorted rows and missing values are honoured, or named as the cause."""

import numpy as np
import pytest
from problems import cloud, rows_used, squares, squares_jac
from scipy import sparse

import vssframe as vf

pd = pytest.importorskip("pandas")

A = pd.Series(np.random.default_rng(0).normal(size=300))
MASKED = np.ma.masked_equal(np.r_[np.ones(299), -9999.0], -9999.0)


def from_mean(x, v):
    return (x[0] - v) ** 2


def slope(x, d):
    return (d["y"] - x[0] * d["a"]) ** 2


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: vf.Expectation(from_mean, MASKED), "masked entries, the first in row 299"),
        (lambda: vf.Expectation(slope, {"y": np.ma.vstack([A, MASKED]).T}), "row 299, column 1"),
        (lambda: vf.Expectation(from_mean, A, weights=abs(MASKED)), r"weights\[299\] is nan"),
        (lambda: vf.Expectation(from_mean, lambda rng, n: MASKED[-n:], n_max=99), "masked"),
        (lambda: vf.Expectation(lambda x, v: np.ma.log(x[0] + v), A), "NaN or infinite at x0"),
    ],
)
def test_mask_is_not_dropped(build, message):
    with pytest.raises(vf.InputError, match=message):
        vf.minimize(build(), [0.0], seed=0)


def test_masked_array_without_masked_entries_is_an_array():
    assert vf.minimize(vf.Expectation(from_mean, MASKED[:-1]), [0.0], seed=0).x == pytest.approx(1)


@pytest.mark.parametrize(
    "other", [A.sort_values(), A.sort_values().to_frame(), A[::-1].set_axis(A.index[::-1] + 5)]
)
def test_labels_in_another_order_are_refused(other):
    with pytest.raises(vf.InputError, match=r"'y' of the sample are in another order than .* 'a'"):
        vf.Expectation(slope, {"a": A, "y": other})


def test_weights_and_clusters_must_be_in_the_order_of_the_rows():
    frame, groups = pd.DataFrame({"a": A, "y": 2 * A}), pd.Series(np.arange(300) // 10)
    with pytest.raises(vf.InputError, match="labels of weights are in another order"):
        vf.Expectation(slope, frame, weights=A.abs().sort_values())
    problem = vf.Expectation(slope, frame, weights=A.abs())
    result = vf.minimize(problem, [0.0], seed=0)
    with pytest.raises(vf.InputError, match="labels of cluster are in another order"):
        vf.validate(problem, result, cluster=groups[::-1])
    with pytest.raises(vf.InputError, match="no label for row 299"):
        vf.validate(problem, result, cluster=np.ma.array(groups, mask=MASKED.mask))
    assert "30 clusters" in vf.validate(problem, result, cluster=groups).message


@pytest.mark.parametrize("index", [A.index, A.index // 7, A.index.astype(str)])
def test_lags_and_new_labels_pair_by_position(index):
    series = A.set_axis(index)
    for a, y in [(series[:-1], series[1:]), (series[::2], series[1::2].reset_index(drop=True))]:
        if not index.is_unique and y.index.is_unique:
            continue
        truth = a.to_numpy() @ y.to_numpy() / (a @ a)
        problem = vf.Expectation(slope, {"a": a, "y": y})
        assert vf.minimize(problem, [0.0], seed=0).x == pytest.approx(truth)


LOWER, UPPER = pd.Series({"b": 3.0, "a": -9.0}), pd.Series({"b": 9.0, "a": 0.0})


@pytest.mark.parametrize(
    "bounds",
    [
        pd.Series({"b": (3, None), "a": (None, 0)}),
        pd.DataFrame({"lower": LOWER, "upper": UPPER}),
        (LOWER, UPPER),
        [pd.Series({"low": -9, "high": 0}), pd.Series({"low": 3, "high": 9})],
    ],
)
def test_bounds_follow_the_labels_of_the_start(bounds):
    problem = vf.Expectation(squares, cloud(), bounds=bounds)
    result = vf.minimize(problem, pd.Series({"a": -1.0, "b": 4.0}), seed=0)
    assert result.params.to_dict() == {"a": 0, "b": 3}


def test_bounds_of_a_series_within_the_start_and_its_scales():
    start = pd.Series({"a": -1.0, "b": 4.0})
    problem = vf.Expectation(
        lambda p, xi: squares(p["w"], xi), cloud(), bounds={"w": (LOWER, UPPER)}
    )
    assert vf.minimize(problem, {"w": start}, seed=0).x.tolist() == [0, 3]
    with pytest.raises(vf.InputError, match="labels of x_scale are in another order"):
        vf.minimize(vf.Expectation(squares, cloud(), x_scale=UPPER + 1), start)


def test_n_max_takes_a_fair_part_of_sorted_rows_and_the_same_for_every_seed():
    values = np.arange(10_000.0)
    problem = vf.Expectation(from_mean, values, n_max=1000)
    first, second = (vf.minimize(problem, [0.0], seed=seed) for seed in (0, 1))
    rows = rows_used(10_000, 1000)
    assert np.unique(rows).size == 1000
    assert [*first.x, *second.x] == pytest.approx([rows.mean()] * 2)
    assert abs(first.x[0] - values.mean()) < 3 * vf.validate(problem, first).x_std_errors[0]


def spoilt(value=np.nan, size=5000):
    points = cloud(size)
    points[777, 1] = value
    return points


def complaint(problem, x0=(0.0, 0.0)):
    try:
        return vf.minimize(problem, x0, seed=0).message
    except vf.InputError as error:
        return str(error)


def by_name(x, d):
    return (x[0] - d["u"]) ** 2 + (x[1] - d["v"]) ** 2


FRAME = pd.DataFrame(spoilt(np.inf), np.arange(5000) + 10, ["u", "v"]).assign(town="Oslo")
ZEROS = np.where(np.arange(5000) == 777, 0.0, 1.0)
LOCATED = {
    "where column 1 is nan": vf.Expectation(squares, spoilt(), squares_jac),
    "labelled 787), where column 'v' is inf": vf.Expectation(by_name, FRAME),
    "where 'v' is nan": vf.Expectation(by_name, dict(zip("uv", spoilt().T, strict=True))),
    "where column 1 of part 0 is nan": vf.Expectation(
        lambda x, d: (d[0] @ x - d[1]) ** 2, (sparse.csr_array(spoilt()), ZEROS)
    ),
    "0), where column 1 is nan": vf.Expectation(squares, spoilt(), weights=np.arange(5000) % 2),
    "where no number is missing": vf.Expectation(lambda x, v: x @ x - np.log(v), ZEROS),
}


@pytest.mark.parametrize("cause", LOCATED)
def test_value_that_is_not_finite_is_located(cause):
    message = complaint(LOCATED[cause])
    assert "row 777" in message
    assert cause in message


def test_it_is_located_in_every_kind_of_problem_and_by_validate():
    moments = pytest.importorskip("vssframe_moments")
    constraints = pytest.importorskip("vssframe_constraints")
    limit = constraints.ExpectedConstraint(lambda x, xi: xi @ x, ub=1)
    for problem in (
        moments.Moments(lambda x, xi: xi - x, spoilt()),
        moments.FunctionOfMeans(lambda x, m: m @ m, lambda x, xi: xi - x, spoilt()),
        moments.SimulatedLikelihood(
            lambda x, y, z: z[..., 0] - squares(x, y)[:, None], spoilt(), 1, 8
        ),
        constraints.Constrained(vf.Expectation(lambda x, xi: x @ x + xi[:, 0], spoilt()), limit),
    ):
        assert "row 777 (counting from 0), where column 1 is nan" in complaint(problem)
    result = vf.minimize(vf.Expectation(squares, cloud(5000)), [0, 0], seed=0)
    with pytest.raises(vf.InputError, match="row 777"):
        vf.validate(vf.Expectation(squares, spoilt()), result)
