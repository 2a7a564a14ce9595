"""A data frame is read by name or by position, whichever library holds it."""

import datetime
import pickle

import numpy as np
import pytest
from simulations import fingerprint

import vssframe as vf
from vssframe import plugin

pd = pytest.importorskip("pandas")

RNG = np.random.default_rng(0)
SIZE = 600
NUMBERS = pd.DataFrame(
    {
        "years": RNG.integers(8, 20, SIZE),
        "union": RNG.random(SIZE) < 0.3,
        "group": RNG.integers(0, 3, SIZE).astype("int8"),
        "wage": RNG.normal(10, 2, SIZE),
    }
)
MIXED = NUMBERS.assign(
    town=RNG.choice(["Gdańsk", "Oslo"], SIZE),
    day=datetime.datetime(2020, 1, 1),
    gaps=np.where(RNG.random(SIZE) < 0.5, np.nan, 1.0),
    id=2**60 + np.arange(SIZE),
)
LIBRARIES = {
    "pandas": lambda frame: frame,
    "nullable": lambda frame: frame.convert_dtypes(),
    "polars": lambda frame: pytest.importorskip("polars").from_pandas(frame),
    "lazy": lambda frame: pytest.importorskip("polars").from_pandas(frame).lazy(),
    "arrow": lambda frame: pytest.importorskip("pyarrow").table(frame),
    "dask": lambda frame: pytest.importorskip("dask.dataframe").from_pandas(frame, npartitions=3),
}


def residuals(x, d):
    return d["wage"] - x[:3][d["group"]] - x[3] * d.years - x[4] * ~d["union"]


def squared(x, d):
    return residuals(x, d) ** 2


def least_squares(weights=1.0):
    design = np.c_[np.eye(3)[NUMBERS.group], NUMBERS.years, ~NUMBERS.union]
    roots = np.sqrt(np.broadcast_to(weights, SIZE))
    return np.linalg.lstsq(design * roots[:, None], NUMBERS.wage * roots, rcond=None)[0]


@pytest.mark.parametrize("frame", [NUMBERS, MIXED], ids=["numbers", "mixed"])
@pytest.mark.parametrize("library", LIBRARIES)
def test_every_library_gives_the_fit_of_the_columns_as_arrays(library, frame):
    pytest.importorskip("pyarrow")
    result = vf.minimize(vf.Expectation(squared, LIBRARIES[library](frame)), np.zeros(5), seed=0)
    assert result.success
    assert result.x == pytest.approx(least_squares(), abs=1e-4)


def shown(sample):
    """Return all the rows as `fun` gets them."""
    seen = []
    problem = vf.Expectation(lambda x, d: seen.append(d) or np.zeros(SIZE), sample)
    objective = problem.open(0, plugin.Meter(1))
    objective.begin_run(plugin.Context(full_size=SIZE))
    objective.at(np.zeros(1), 0, 0.0).value(SIZE)
    return seen[0]


@pytest.mark.parametrize("library", LIBRARIES)
def test_each_column_keeps_its_values_and_its_type(library):
    pytest.importorskip("pyarrow")
    rows = shown(LIBRARIES[library](MIXED))
    for name in ("years", "union", "group", "wage", "id"):
        assert rows[name].tolist() == MIXED[name].tolist()
        assert rows[name].dtype == MIXED[name].dtype
    assert rows["town"].tolist() == MIXED.town.tolist()
    assert (rows["day"] == np.datetime64("2020-01-01")).all()
    assert np.array_equal(rows[["gaps", "wage"]], MIXED[["gaps", "wage"]], equal_nan=True)
    assert rows[rows["town"] == "Oslo"]["id"].tolist() == MIXED.id[MIXED.town == "Oslo"].tolist()


def test_frame_is_still_the_array_that_it_was():
    design, wage = shown((NUMBERS[["years", "wage"]], NUMBERS.wage))
    assert isinstance(design, np.ndarray)
    assert np.array_equal(design @ [0, 1], wage)
    assert type(design * 2) is type(design[:, 0]) is np.ndarray
    rows = shown(MIXED)
    assert (len(rows), rows.shape) == (SIZE, MIXED.shape)
    assert rows[:, [0, 4]].tolist() == MIXED.to_numpy()[:, [0, 4]].tolist()


@pytest.mark.parametrize("frame", [NUMBERS, MIXED], ids=["numbers", "mixed"])
def test_writing_to_the_rows_harms_nothing(frame):
    def fun(x, d):
        d["wage"] -= x[0]
        d["square"], d["years"] = d["wage"] ** 2, 0.5
        return d.copy()["square"] * 2 * d["years"]

    before = frame.copy()
    assert vf.minimize(vf.Expectation(fun, frame), [0.0], seed=0).x == pytest.approx(
        frame.wage.mean()
    )
    assert frame.equals(before)


def test_text_that_is_not_read_is_not_converted(monkeypatch):
    from vssframe._problems.draws import frames

    monkeypatch.delattr(frames._Aside, "__call__")
    problem = vf.Expectation(squared, MIXED.assign(odd=[[{}]] * SIZE))
    assert vf.minimize(problem, np.zeros(5), seed=0).success


def test_weights_single_rows_and_parts():
    weights = pd.Series(RNG.integers(0, 3, SIZE))
    fits = [
        vf.Expectation(squared, MIXED, weights=weights),
        vf.Expectation(lambda x, d: squared(x, d["people"]), {"people": MIXED}, weights=weights),
    ]
    for problem in fits:
        assert vf.minimize(problem, np.zeros(5), seed=0).x == pytest.approx(
            least_squares(weights), abs=1e-4
        )

    def one(x, row):
        return (x[0] - row["wage"] * (row.town == "Oslo")) ** 2

    mean = (MIXED.wage * (MIXED.town == "Oslo"))[:40].mean()
    problem = vf.Expectation(one, MIXED[:40], vectorized=False)
    assert vf.minimize(problem, [0.0], seed=0).x == pytest.approx(mean)


@pytest.mark.parametrize("frame", [NUMBERS, MIXED], ids=["numbers", "mixed"])
def test_draw_may_return_a_frame(frame):
    def draw(rng, size):
        return frame.sample(size, replace=True, random_state=rng)

    def fun(x, d):
        return (x[d["group"]] - d["wage"]) ** 2

    result = vf.minimize(vf.Expectation(fun, draw, n_max=3000), np.zeros(3), seed=0)
    assert result.x == pytest.approx(frame.groupby("group").wage.mean(), abs=0.25)


def test_moments_likelihoods_and_constraints_take_frames():
    moments = pytest.importorskip("vssframe_moments")
    constraints = pytest.importorskip("vssframe_constraints")
    mean, oslo = MIXED.wage.mean(), (MIXED.town == "Oslo").mean()
    gap = moments.Moments(lambda x, d: d["wage"] - x, MIXED, jac=lambda x, d: 0 * d["wage"] - 1)
    assert vf.minimize(gap, [0.0], seed=0).x == pytest.approx(mean)
    ratio = moments.FunctionOfMeans(
        lambda x, m: (x[0] - m[0] / m[1]) ** 2, lambda x, d: d[["wage", "years"]], MIXED
    )
    assert vf.minimize(ratio, [0.0], seed=0).x == pytest.approx(mean / MIXED.years.mean())
    likelihood = moments.SimulatedLikelihood(
        lambda x, d, z: -((d["wage"][:, None] - x[0] - z[..., 0] / 99) ** 2), MIXED, 1, n_max=16
    )
    assert vf.minimize(likelihood, [9.0], seed=0).x == pytest.approx(mean, abs=0.01)
    limit = constraints.ExpectedConstraint(lambda x, d: x[0] * (d["town"] == "Oslo"), ub=1)
    problem = vf.Expectation(lambda x, d: (x[0] - d["wage"]) ** 2, MIXED)
    result = vf.minimize(constraints.Constrained(problem, limit), [0.0], seed=0)
    assert result.x == pytest.approx(1 / oslo, rel=1e-3)


def test_records_and_pickled_problems_keep_the_names():
    assert plugin.Records(MIXED, "units").take(np.array([5, 2]))["id"].tolist() == [
        *MIXED.id[[5, 2]]
    ]
    problem = vf.Expectation(squared, MIXED)
    results = [
        vf.minimize(p, np.zeros(5), seed=0) for p in (problem, pickle.loads(pickle.dumps(problem)))
    ]
    assert fingerprint(results[0]) == fingerprint(results[1])


def test_checkpoint_notices_a_changed_text(tmp_path):
    def solve(frame):
        problem = vf.Expectation(lambda x, d: (x[0] - (d["town"] == "Oslo")) ** 2, frame)
        return vf.minimize(problem, [0.0], seed=0, checkpoint=tmp_path / "run")

    assert fingerprint(solve(MIXED)) == fingerprint(solve(MIXED.copy()))
    with pytest.raises(vf.InputError, match="another problem"):
        solve(MIXED.assign(town=["Bergen", "Bergen", "Bergen", *MIXED.town[3:]]))


@pytest.mark.parametrize("frame", [NUMBERS, MIXED], ids=["numbers", "mixed"])
def test_bad_frames_and_names_are_explained(frame):
    with pytest.raises(vf.InputError, match=r"no 'wages'\. Did you mean 'wage'"):
        vf.minimize(vf.Expectation(lambda x, d: x[0] - d["wages"], frame), [0.0], seed=0)
    with pytest.raises(vf.InputError, match="names that differ"):
        vf.Expectation(squared, pd.concat([frame, frame], axis=1))
    with pytest.raises(vf.InputError, match="empty"):
        vf.Expectation(squared, frame[:0])


def test_columns_that_are_not_named_by_text():
    frame = pd.DataFrame(NUMBERS[["years", "wage"]].to_numpy())
    for sample in (frame, frame.assign(town="Oslo")):
        problem = vf.Expectation(lambda x, d: (x[0] - d[:, 1].astype(float)) ** 2, sample)
        assert vf.minimize(problem, [0.0], seed=0).x == pytest.approx(NUMBERS.wage.mean())
