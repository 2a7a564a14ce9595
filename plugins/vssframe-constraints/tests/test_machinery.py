"""Contracts, workers, checkpoints, files, other plugins' problems, and bad input."""

import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize
from scipy.optimize import LinearConstraint, NonlinearConstraint

import vssframe as vf
from vssframe import cli, plugin, testing
from vssframe_constraints import Constrained, ExpectedConstraint
from vssframe_constraints._polyhedron import Polyhedron, Rows
from vssframe_constraints._statements import read

ROWS = np.random.default_rng(0).normal([1, 2, 3], size=(1000, 3))
EXACT = [LinearConstraint([1, 1, 0], ub=1, keep_feasible=True), NonlinearConstraint(np.sum, 0, 3)]


def distance(x, xi):
    return np.square(x - xi).sum(axis=-1)


ALL = (*EXACT, ExpectedConstraint(lambda x, xi: xi @ x, ub=7))


def stored(constraints=ALL):
    return Constrained(vf.Expectation(distance, ROWS, lambda x, xi: 2 * (x - xi)), constraints)


def simulated(calls=None):
    def simulate(x, rng):
        if calls is not None:
            calls.append(1)
        return distance(x, rng.normal([1, 2, 3]))

    limit = ExpectedConstraint(lambda x, rng: x[2] + rng.normal(), ub=1)
    return Constrained(vf.Simulation(simulate, n_max=12), [EXACT[0], limit])


@pytest.mark.slow
@pytest.mark.parametrize("problem", [stored(), stored(EXACT[1:]), simulated()])
def test_contracts_workers_checkpoints_and_files(problem, tmp_path):
    path, start = tmp_path / "run.txt", [5.0, 5.0, 5.0]
    testing.check_problem(problem, [0.2, 0.3, 0.5])
    whole = vf.minimize(problem, start, seed=0)
    vf.minimize(problem, start, seed=0, max_iter=whole.nit // 2, checkpoint=path)
    with ThreadPoolExecutor(2) as threads:
        resumed = vf.minimize(problem, start, checkpoint=path, executor=threads)
    whole.save(tmp_path / "result.json")
    again = vf.minimize(problem, start, checkpoint=path)
    assert whole.success
    for other in (resumed, again, vf.Result.load(path), vf.Result.load(tmp_path / "result.json")):
        assert (other.x.tolist(), other.cost) == (whole.x.tolist(), whole.cost)
        np.testing.assert_equal(other.details, whole.details)


@pytest.mark.slow
def test_an_interrupted_simulation_repeats_no_replication(tmp_path):
    def stop(now):
        if now.iteration == 8:
            raise KeyboardInterrupt

    whole, pieces, path = [], [], tmp_path / "run.txt"
    expected = vf.minimize(simulated(whole), [5, 5, 5], seed=0)
    with pytest.raises(KeyboardInterrupt) as caught:
        vf.minimize(simulated(pieces), [5, 5, 5], seed=0, callback=stop, checkpoint=path)
    assert caught.value.vssframe_result.x[:2].sum() <= 1
    assert (
        vf.minimize(simulated(pieces), [5, 5, 5], checkpoint=path).x.tolist() == expected.x.tolist()
    )
    assert len(pieces) <= len(whole) + 2  # The two that recognise the problem.


def test_a_checkpoint_of_other_constraints_is_refused(tmp_path):
    vf.minimize(stored(LinearConstraint([1, 1, 1], ub=1)), np.zeros(3), checkpoint=tmp_path / "a")
    with pytest.raises(vf.InputError, match="another problem, with other constraints"):
        vf.minimize(
            stored(LinearConstraint([1, 1, 1], ub=2)), np.zeros(3), checkpoint=tmp_path / "a"
        )


def test_command_line_with_workers(tmp_path, capsys):
    (tmp_path / "model.py").write_text(
        "import numpy as np, vssframe as vf\n"
        "from vssframe_constraints import Constrained, ExpectedConstraint\n"
        "plain = vf.Expectation(lambda x, xi: (x[0] - xi) ** 2, np.arange(9.0))\n"
        "problem = Constrained(plain, ExpectedConstraint(lambda x, xi: x[0] + xi, ub=5))\n"
        "x0 = [0.0]\n"
    )
    assert cli.main(["solve", str(tmp_path / "model.py"), "--json", "--workers", "2"]) == 0
    details = json.loads(capsys.readouterr().out)["details"]
    assert details["multipliers"] == pytest.approx([6], rel=1e-3)


def test_constraints_add_up_when_nested():
    nested = Constrained(stored(EXACT[0]), EXACT[1:])
    found = [vf.minimize(problem, np.zeros(3), seed=0) for problem in (nested, stored(EXACT))]
    assert found[0].multipliers.tolist() == found[1].multipliers.tolist()


def test_around_moments_and_likelihoods():
    moments = pytest.importorskip("vssframe_moments")
    plane, mean = LinearConstraint([1, 1, 1], 1, 1), ROWS.mean(axis=0)
    problem = Constrained(moments.Moments(lambda x, xi: xi - x, ROWS, weighting="optimal"), plane)
    result, spread = vf.minimize(problem, np.zeros(3), seed=0), np.cov(ROWS.T)
    shares = spread.sum(axis=1) / spread.sum()
    assert result.x == pytest.approx(mean - shares * (mean.sum() - 1), abs=1e-4)
    expected = (spread - np.outer(shares, spread.sum(axis=1))) / 1000
    assert vf.validate(problem, result).x_covariance == pytest.approx(expected, abs=1e-6)
    fewer = Constrained(moments.Moments(lambda x, xi: (xi - x)[:, :2], ROWS), plane)
    assert vf.minimize(fewer, np.zeros(3), seed=0).x[:2] == pytest.approx(mean[:2], abs=1e-4)

    def log_density(x, y, z):
        return -distance(x + 0.5 * z, y[:, None]) / 2

    problem = Constrained(
        moments.SimulatedLikelihood(log_density, ROWS[:100], 3, 64),
        LinearConstraint([1, 1, 1], 5, 5),
    )
    result, mean = vf.minimize(problem, np.zeros(3), seed=0), ROWS[:100].mean(axis=0)
    assert result.x == pytest.approx(mean - (mean.sum() - 5) / 3, abs=0.02)
    assert vf.validate(problem, result, 0).x_std_errors == pytest.approx(
        [(2 / 300) ** 0.5] * 3, rel=0.2
    )
    with pytest.raises(vf.InputError, match="which a SimulatedLikelihood does not share"):
        Constrained(problem, ExpectedConstraint(distance))


@given(
    seed=st.integers(0, 9999), far=st.sampled_from([0.1, 10, 1e6]), spread=st.sampled_from([0, 4])
)
def test_nearest_points_are_inside_stay_put_and_are_nearest(seed, far, spread):
    rng = np.random.default_rng(seed)
    n, count = rng.integers(1, 7, 2)
    units, inner = 10.0 ** rng.uniform(-spread, spread, n), rng.normal(size=n)
    a = rng.integers(-2, 3, (count, n)) * 1.0
    ub = a @ inner + rng.choice([0.1, 1], count)
    box = plugin.Box((inner - 1) * units, np.full(n, np.inf))
    rows = Rows.of([read(LinearConstraint(a / units, ub=ub), "a")], box, n)
    polyhedron, z = Polyhedron(rows, ~rows.none, units), inner + far * rng.normal(size=n)
    x, active = polyhedron.nearest(z * units, rows.none)
    assert (rows.slack(x) >= 0).all()
    assert polyhedron.nearest(x, rows.none)[0] / units == pytest.approx(
        x / units, 1e-12, 1e-13 * far
    )
    normals = np.vstack([rows.normals[active] * units, np.zeros(n)]).T
    assert optimize.nnls(normals, z - x / units)[1] < 1e-9 * far
    assert rows.slack(x)[active] == pytest.approx(0, abs=1e-12 * max(far, 1))


@pytest.mark.parametrize(
    ("constraint", "message"),
    [
        (LinearConstraint([1, 1], ub=1), r"constraints\[0\] has 2 columns, but x has 3"),
        (LinearConstraint([1, np.nan, 1], ub=1), "must be finite"),
        (LinearConstraint([1, 1, 1], 2, 1), "can never hold: lb is 2 and ub 1"),
        (LinearConstraint([1, 1, 1], np.nan), "must be numbers"),
        (LinearConstraint(np.ones((2, 3)), [2, 0], [3, 1], True), "So nothing can be evaluated"),
        (NonlinearConstraint(np.sum, 0, 1, keep_feasible=True), "only a LinearConstraint can"),
        (NonlinearConstraint(3, 0, 1), r"constraints\[0\].fun must be a function"),
        (NonlinearConstraint(lambda x: np.outer(x, x), 0, 1), "a number or a vector"),
        (NonlinearConstraint(lambda x: x, [0, 0], 1), "has 3 values, but limits for 2"),
        (NonlinearConstraint(lambda x: np.log(-x[0]), 0, 1), r"constraints\[0\] is nan at x0"),
        (NonlinearConstraint(np.sum, 0, 1, lambda x: x[:2]), r"jac must return.*\(1, 3\)"),
        (
            ExpectedConstraint(lambda x, xi: (xi @ x).mean(), ub=1),
            r"constraints\[0\].fun must return one row",
        ),
        (ExpectedConstraint(lambda x: x, ub=1), r"is called as constraints\[0\].fun\(x, xi\)"),
        (ExpectedConstraint(1, ub=1), "is on entry 1 of what fun returns, but the last is entry 0"),
        (ExpectedConstraint("risk", ub=1), "positions of entries"),
        (optimize.Bounds(0, 1), "not a Bounds. Give bounds to the problem"),
        ({"type": "eq", "fun": np.sum, "args": (1,)}, "has args"),
    ],
)
def test_bad_input_names_its_cause(constraint, message):
    with pytest.raises(vf.InputError, match=message):
        vf.minimize(stored(constraint), np.ones(3), seed=0)


def test_what_cannot_be_wrapped_is_refused():
    with pytest.raises(vf.InputError, match="must be a vssframe problem"):
        Constrained(distance, [])
    with pytest.raises(vf.InputError, match="with max_failure_rate"):
        Constrained(vf.Simulation(distance, max_failure_rate=0.1), ExpectedConstraint(distance))


def test_a_wrong_jac_of_a_constraint_is_no_success():
    wrong = NonlinearConstraint(lambda x: x @ x, 0, 1, lambda x: 2 * x * [1, 1, 0.5])
    assert vf.minimize(stored(wrong), np.ones(3), seed=0).status is vf.Status.WRONG_GRADIENT
