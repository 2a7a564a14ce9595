"""A checkpoint never answers for another problem, and costs little to resume for its own."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from problems import Counted, cloud, squares, squares_jac
from simulations import centred, fingerprint

import vssframe as vf
from vssframe._storage import identity

RELEASE = Path(__file__).parents[1] / "releases" / "19e589b"
SHORTAGE = 4


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run"


def assert_refused(path, first, second, x0, match="another problem", **options):
    then = vf.minimize(first, x0, checkpoint=path, **{"seed": 0} | options)
    before = path.read_bytes()
    with pytest.raises(vf.InputError, match=match) as refusal:
        vf.minimize(second() if callable(second) else second, x0, checkpoint=path)
    assert "delete it" in str(refusal.value)
    assert "vf.Result.load(path).params" in str(refusal.value)
    assert path.read_bytes() == before
    return then


def newsvendor(x, rng):
    demand = rng.exponential(100)
    return max(x[0] - demand, 0) + SHORTAGE * max(demand - x[0], 0)


@pytest.mark.parametrize("seed", range(4))
def test_changed_global_of_a_simulation(seed, path, monkeypatch):
    problem = vf.Simulation(newsvendor, n_max=40)

    def dearer():
        monkeypatch.setitem(globals(), "SHORTAGE", 9)
        return problem

    assert_refused(path, problem, dearer, [300.0], seed=seed)


def test_changed_file_that_a_simulation_reads(path, tmp_path):
    (costs := tmp_path / "costs.txt").write_text("4")

    def fun(x, rng):
        return (x[0] - rng.normal()) ** 2 + float(costs.read_text()) * (rng.random() < 0.1)

    def dearer():
        costs.write_text("19")
        return vf.Simulation(fun, n_max=30)

    assert_refused(path, vf.Simulation(fun, n_max=30), dearer, [3.0])


def test_mended_jac(path):
    wrong = vf.Expectation(squares, cloud(), lambda x, xi: x - xi)
    right = vf.Expectation(squares, cloud(), squares_jac)
    assert not assert_refused(path, wrong, right, [0, 0], match="for the gradient").success


@pytest.mark.parametrize("beyond", [np.nan, 1e9])
def test_wall_that_was_taken_away(beyond, path):
    def walled(at):
        return vf.Expectation(lambda x, xi: squares(x, xi) + (beyond if x[0] > at else 0), cloud())

    assert assert_refused(path, walled(0.5), walled(99), [0, 0]).x[0] <= 0.5


def test_small_change_beside_a_large_constant(path):
    def problem(slope):
        return vf.Expectation(lambda x, xi: 1e7 + squares(x, xi) + slope * x[0], cloud())

    assert_refused(path, problem(0), problem(1), [0, 0])


@pytest.mark.parametrize("max_iter", [2, None])
@pytest.mark.parametrize("limits", [(4, 1), (1, 4), (16, 25)])
def test_changed_constraint(limits, max_iter, path):
    constraints = pytest.importorskip("vssframe_constraints")

    def ball(limit):
        inside = {"type": "ineq", "fun": lambda x: limit - x @ x}
        return constraints.Constrained(vf.Expectation(squares, cloud()), inside)

    assert_refused(path, *map(ball, limits), [0, 0], "for the constraints", max_iter=max_iter)


def test_failure_under_constraints_is_tried_anew_once_their_jac_is_mended(path):
    constraints = pytest.importorskip("vssframe_constraints")

    def solve(factor):
        inside = {"type": "ineq", "fun": lambda x: 1 - x @ x, "jac": lambda x: factor * x}
        problem = constraints.Constrained(vf.Expectation(squares, cloud(), squares_jac), inside)
        return vf.minimize(problem, [0, 0], seed=0, checkpoint=path)

    assert not solve(2).success
    mended, mean = solve(-2), cloud().mean(axis=0)
    assert mended.success
    assert mended.x == pytest.approx(mean / np.linalg.norm(mean), abs=1e-4)


def test_changed_moment(path):
    moments = pytest.importorskip("vssframe_moments")

    def problem(sign):  # The criterion of the identity is the same.
        return moments.Moments(lambda x, xi: (xi - x[0]) * [1, sign], cloud())

    assert_refused(path, problem(1), problem(-1), [0], "for the moments")


def test_changed_scenarios(path):
    slcp = pytest.importorskip("vssframe_slcp")
    matrices, q = np.tile(np.eye(2), (500, 1, 1)), -cloud()
    other = slcp.StochasticLCP(matrices, np.r_[q[:-1], [[5, 5]]])
    assert_refused(path, slcp.StochasticLCP(matrices, q), other, [3, 3])


def test_changed_rows_behind_a_dask_array(path, tmp_path):
    dask = pytest.importorskip("dask")
    from dask import array

    np.save(file := tmp_path / "rows.npy", rows := cloud())
    lazy = array.from_delayed(dask.delayed(np.load)(file), rows.shape, float)
    problem = vf.Expectation(squares, lazy, squares_jac)

    def edited():
        np.save(file, np.r_[rows[:-1], [[9, 9]]])
        return problem

    then = assert_refused(path, problem, edited, [0, 0])
    np.save(file, rows)
    assert fingerprint(vf.minimize(problem, [0, 0], checkpoint=path)) == fingerprint(then)


@pytest.mark.parametrize("state", ["stopped", "finished"])
def test_file_without_a_fingerprint_has_its_constraints_evaluated(state, path):
    constraints = pytest.importorskip("vssframe_constraints")
    import runpy

    from scipy.optimize import LinearConstraint

    then = runpy.run_path(str(RELEASE / "programs.py"))
    shutil.copy(RELEASE / f"constrained.{state}.txt", path)
    other = constraints.ExpectedConstraint(lambda x, xi: 2 * xi @ x, ub=3)
    mean = vf.Expectation(then["fun"], then["rows"](200), then["jac"])
    problem = constraints.Constrained(mean, [LinearConstraint([1, 1], ub=2), other])
    with pytest.raises(vf.InputError, match="for the constraints"):
        vf.minimize(problem, [3.0, -1.0], checkpoint=path)


def test_file_from_before_n_max_took_random_rows_stays_on_the_first(path, monkeypatch):
    problem = vf.Expectation(squares, np.sort(cloud(), axis=0), squares_jac, n_max=100)
    facts = problem.checkpoint_facts()
    del facts["random_part"]
    with monkeypatch.context() as patch:
        patch.setattr(vf.Expectation, "checkpoint_facts", lambda self: facts)
        vf.minimize(problem, [0, 0], seed=0, max_iter=1, checkpoint=path)
    first = np.sort(cloud(), axis=0)[:100].mean(axis=0)
    assert vf.minimize(problem, [0, 0], checkpoint=path).x == pytest.approx(first)


def test_same_problem_costs_two_replications_though_it_counts_and_logs(path, tmp_path):
    (log := tmp_path / "log.txt").write_text("")
    calls = []

    def fun(x, rng):
        calls.append(x)
        with log.open("a") as file:
            file.write(".")
        return centred(x, rng)

    def solve():
        return vf.minimize(vf.Simulation(fun, n_max=20), [0, 0], seed=0, checkpoint=path)

    whole, before = solve(), len(calls)
    assert (fingerprint(solve()), len(calls)) == (fingerprint(whole), before + 2)
    calls.clear()
    assert (fingerprint(solve()), len(calls)) == (fingerprint(whole), 2)


def test_other_code_with_the_same_values_resumes_after_a_look_at_the_last_sample(path):
    whole = vf.minimize(vf.Simulation(centred, n_max=20), [0, 0], seed=0)
    vf.minimize(vf.Simulation(centred, n_max=20), [0, 0], seed=0, max_iter=3, checkpoint=path)
    problem = vf.Simulation(lambda x, rng: centred(x, rng), n_max=20)
    assert fingerprint(vf.minimize(problem, [0, 0], checkpoint=path)) == fingerprint(whole)


def test_answers_after_the_last_iterate_are_not_taken_from_other_code(path):
    def solve(fun, **options):
        problem = vf.Expectation(fun, cloud(), squares_jac)
        return vf.minimize(problem, [0, 0], "saa-ng", seed=0, **options)

    def spoilt(x, xi):  # The first trials seem better than they are, and then it crashes.
        calls.append(x)
        if len(calls) == 3:
            raise RuntimeError
        return squares(x, xi) + x.any() * (len(calls) == 2) * -1e-3

    calls = []
    with pytest.raises(RuntimeError):
        solve(spoilt, checkpoint=path)
    assert fingerprint(solve(Counted(squares), checkpoint=path)) == fingerprint(solve(squares))


def unrepeatable(shortage):
    noise = np.random.default_rng()
    return vf.Simulation(
        lambda x, rng: shortage * (x[0] - noise.normal()) ** 2, common_random_numbers=False
    )


def test_noise_that_cannot_be_replayed_resumes_only_with_the_same_code(path):
    assert_refused(path, unrepeatable(4), unrepeatable(9), [3.0], "other code", max_iter=1)
    assert vf.minimize(unrepeatable(4), [3.0], max_iter=2, checkpoint=path).nit == 2


def test_such_noise_resumes_after_an_upgrade_with_a_warning(path, monkeypatch):
    record = identity.Identity.record
    with monkeypatch.context() as patch:
        patch.setattr(identity.Identity, "record", lambda *a: record(*a) | {"setting": "older"})
        vf.minimize(unrepeatable(4), [3.0], max_iter=1, checkpoint=path)
    with pytest.warns(RuntimeWarning, match="taken to be the same"):
        assert vf.minimize(unrepeatable(4), [3.0], max_iter=2, checkpoint=path).nit == 2
