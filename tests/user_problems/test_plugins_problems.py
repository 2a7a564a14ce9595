"""Whatever an `Expectation` gets, a plugin's problem can get through the public protocols."""

import multiprocessing
import os
import pickle
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from problems import centroid, cloud, squares
from scipy import stats
from simulations import SharedSquares, fingerprint

import vssframe as vf
from vssframe import plugin, testing


class ValuesOnly(plugin.Problem):
    """The mean of ``fun(x, row)`` over `data`, one row at a time and with no gradient."""

    fixed_data = True

    def __init__(self, fun, data, box=None):
        self.fun, self.data, self.n_max, self.box = fun, data, len(data), box

    def open(self, seed, meter):
        return plugin.Differenced(_Rows(self, meter), self.box)

    def checkpoint_facts(self):
        return {"total": float(self.data.sum())}


class _Rows(plugin.Objective):
    def __init__(self, problem, meter):
        self.problem, self.meter, self.context = problem, meter, None

    def begin_run(self, context):
        self.context = context

    def at(self, x, stream, smoothing):
        return _AtRows(self, x)

    def row(self, x, i):
        memo = self.context.memo
        if memo and (kept := memo.recall((x,), (i, i + 1))):
            return kept["value"]
        value = float(self.problem.fun(x, self.problem.data[i]))
        if memo:
            memo.keep((x,), (i, i + 1), {"value": value})
        return value


class _AtRows(plugin.MeanEvaluation):
    def __init__(self, rows, x):
        super().__init__()
        self.rows, self.x = rows, x

    def batches(self, start, stop, gradient):
        self.rows.meter.charge(values=stop - start)
        values = [self.rows.row(self.x, i) for i in range(start, stop)]
        yield plugin.Batch(stop - start, np.array(values))


def test_differences_fit_the_scale_keep_to_the_bounds_and_give_standard_errors():
    def fun(x, row):
        assert x[1] <= 1
        return np.exp(x[0] / 1e-6 - row[0]) - x[0] / 1e-6 + (x[1] - row[1]) ** 2

    data, box = cloud(300), plugin.Box(np.full(2, -np.inf), np.array([np.inf, 1.0]))
    problem, weights = ValuesOnly(fun, data, box), np.exp(-data[:, 0])
    testing.check_problem(problem, [2e-6, 0.5])
    result = vf.minimize(problem, [0.0, 0.0], tol=0.1, seed=0)
    assert (result.success, result.njev) == (True, 0)
    assert result.x == pytest.approx([-1e-6 * np.log(weights.mean()), 1], rel=1e-5)
    errors = vf.validate(problem, result, seed=0).x_std_errors
    assert errors == pytest.approx([1e-6 * stats.sem(weights) / weights.mean(), 0], rel=0.25)
    with pytest.raises(vf.InputError, match="no jac to check"):
        vf.check_gradient(problem, [0.0, 0.0])


def test_jumps_do_not_pass_for_convergence():
    """Narrow differences vanish at 0, and the true minimiser is 0.84."""
    draws = np.random.default_rng(0).permutation(stats.norm.ppf(np.linspace(0.002, 0.998, 250)))
    problem = ValuesOnly(lambda x, draw: x[0] ** 2 / 2 + 3 * (draw > x[0]), draws)
    result = vf.minimize(problem, [-1.0], seed=0)
    assert "has jumps" in result.message
    assert result.x == pytest.approx([0.84], abs=0.1)


def test_memo_keeps_the_pieces_of_an_evaluation_and_facts_tell_problems_apart(tmp_path):
    calls, data, path = [], cloud(100), tmp_path / "run"

    def fun(x, row):
        calls.append(x)
        if len(calls) == crash:
            raise KeyboardInterrupt
        return ((x - row) ** 2).sum()

    crash = None
    whole = vf.minimize(ValuesOnly(fun, data), [0, 0], "saa-bfgs", seed=0)
    crash, calls[:] = 450, []  # Within the first gradient, before any iterate.
    with pytest.raises(KeyboardInterrupt):
        vf.minimize(ValuesOnly(fun, data), [0, 0], "saa-bfgs", seed=0, checkpoint=path)
    with pytest.raises(vf.InputError, match="another problem, with total"):
        vf.minimize(ValuesOnly(fun, data + 1), [0, 0], "saa-bfgs", checkpoint=path)
    resumed = vf.minimize(ValuesOnly(fun, data), [0, 0], "saa-bfgs", checkpoint=path)
    assert fingerprint(resumed) == fingerprint(whole)
    assert len(calls) <= whole.nfev + 1


@pytest.mark.slow
def test_workers_change_nothing_and_a_large_job_does_not_travel_with_every_task():
    class Counting(ProcessPoolExecutor):
        sent = 0

        def submit(self, function, /, *arguments):
            self.sent += len(pickle.dumps(arguments))
            return super().submit(function, *arguments)

    def run(executor=None):
        slow = vf.compose("saa-ng", step_rule={"initial_step": 0.1})
        return vf.minimize(problem, [0, 0], slow, seed=0, max_iter=20, executor=executor)

    problem = SharedSquares(cloud(40_000))
    serial = fingerprint(run())
    with ThreadPoolExecutor(3) as threads:
        assert fingerprint(run(threads)) == serial
    with Counting(2, multiprocessing.get_context("spawn")) as pool:
        assert fingerprint(run(pool)) == serial
        assert os.getpid() != problem.last_process
        assert pool.sent < 20 * problem.data.nbytes  # For 21 evaluations of 4 tasks each.
        problem = SharedSquares(cloud(40_000, seed=1))
        assert fingerprint(run(pool)) == fingerprint(run())


def test_problem_that_hands_on_an_expectations_objective_keeps_its_workers():
    class Wrapper(plugin.Problem):
        n_max, fixed_data = 500, True

        def open(self, seed, meter):
            return vf.Expectation(fun, cloud()).open(seed, meter)

    def fun(x, xi):
        seen.add(threading.get_ident())
        return squares(x, xi)

    seen = set()
    with ThreadPoolExecutor(1) as thread:
        assert vf.minimize(Wrapper(), [0, 0], executor=thread).success
    assert threading.get_ident() not in seen


def test_problems_own_guard_has_the_last_word():
    class Positive(plugin.Guard):
        def final_verdict(self, point, verdict, state):
            negative = plugin.Verdict(vf.Status.INACCURATE, "x[0] is negative.")
            return negative if point.x[0] < 0 else verdict

    problems = centroid(), vf.Expectation(squares, -cloud())
    for problem in problems:
        problem.guards = [Positive()]
    results = [vf.minimize(problem, [0, 0], seed=0) for problem in problems]
    assert [result.status for result in results] == [vf.Status.CONVERGED, vf.Status.INACCURATE]
    problems[0].guards = [Positive]
    with pytest.raises(vf.PluginError, match="must hold instances of Guard"):
        vf.minimize(problems[0], [0, 0])
