"""The problem on executors, and the validation of its answers."""

import multiprocessing
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
import threadpoolctl
from scipy import sparse, stats
from simulations import fingerprint

import vssframe as vf
from vssframe import plugin, testing
from vssframe_slcp import StochasticLCP, random_lcp

FRESH = vf.compose("lcp-auto", sample_scheduler={"name": "geometric", "fresh": True})


def kinds():
    """Return problems of several chunks each, with a start and a method."""
    dense, _, x0 = random_lcp(110, 100, 50, spread=10, infeasibility=5, seed=0)
    rng = np.random.default_rng(0)
    matrices = [sparse.csr_array(np.eye(150) + rng.normal(0, 0.03, (150, 150))) for _ in range(50)]
    return {
        "dense": (dense, x0, "vss-bb"),
        "fresh": (dense, x0, FRESH),
        "sparse": (StochasticLCP(matrices, rng.normal(size=(50, 150))), np.ones(150), "lcp-auto"),
        "sampler": (*plugin.load_problem("lcp-200-60-30-20-10"), FRESH),
    }


@pytest.fixture(scope="module", params=["threads", "processes", "dask"])
def executor(request):
    make = {
        "threads": lambda: ThreadPoolExecutor(3),
        "processes": lambda: ProcessPoolExecutor(2, multiprocessing.get_context("spawn")),
        "dask": lambda: pytest.importorskip("vssframe_dask").DaskExecutor(workers=2),
    }
    # BLAS may round differently on another number of threads, so every process gets one.
    with pytest.MonkeyPatch.context() as patch, threadpoolctl.threadpool_limits(1):
        patch.setenv("OMP_NUM_THREADS", "1")
        patch.setenv("OPENBLAS_NUM_THREADS", "1")
        with make[request.param]() as made:
            yield made


@pytest.mark.slow
@pytest.mark.parametrize("kind", kinds())
def test_one_seed_gives_one_answer(kind, executor, monkeypatch):
    problem, x0, method = kinds()[kind]
    serial = vf.minimize(problem, x0, method, seed=0, max_iter=8)
    here = vf.validate(problem, serial, 0, x_errors=False)
    tasks, submit = [], executor.submit
    monkeypatch.setattr(executor, "submit", lambda *task: tasks.append(1) or submit(*task))
    shared = vf.minimize(problem, x0, method, seed=0, max_iter=8, executor=executor)
    assert fingerprint(shared) == fingerprint(serial)
    assert (
        vf.validate(problem, shared, 0, x_errors=False, executor=executor).interval == here.interval
    )
    assert len(tasks) > serial.nit


@pytest.mark.slow
def test_workers_of_the_command_change_nothing():
    printed = []
    for workers in (1, 2):
        line = f"solve lcp-200-60-30-20-10 --method lcp-auto --seed 0 --json --workers {workers}"
        done = subprocess.run(
            [sys.executable, "-m", "vssframe", *line.split()], capture_output=True
        )
        printed.append((done.returncode, done.stdout, done.stderr))
    assert printed[0] == printed[1]
    assert printed[0][0] == 0


@pytest.mark.slow
@pytest.mark.parametrize("kind", kinds())
def test_problem_conforms(kind):
    problem, x0, _ = kinds()[kind]
    testing.check_problem(problem, x0, sample_size=80)


def draw(rng, size):
    """With M = I, the answer is -mean(q) where that is positive, and the other entry is 0."""
    return np.tile(np.eye(2), (size, 1, 1)), rng.normal([-3, 2], [0.5, 0.1], (size, 2))


def test_validation_against_a_closed_form_on_more_scenarios_than_the_run_had():
    problem = StochasticLCP.from_sampler(draw, 100)
    result = vf.minimize(problem, [1, 1], "lcp-auto", seed=0)
    check = vf.validate(problem, result, 0, sample_size=20_000, confidence=0.999)
    assert (check.fresh, check.sample_size, problem.n_max) == (True, 20_000, 100)
    assert check.interval[0] < 0.25 + (result.x[0] - 3) ** 2 < check.interval[1]
    assert check.x_std_errors == pytest.approx([0.05, 0], rel=0.25, abs=1e-9)


def test_validation_of_stored_scenarios():
    matrices, q = draw(np.random.default_rng(1), 2000)
    problem = StochasticLCP(matrices, q)
    check = vf.validate(problem, vf.minimize(problem, [1, 1], "vss-bb", seed=0), 0)
    assert not check.fresh
    assert check.x_std_errors == pytest.approx([stats.sem(q[:, 0]), 0], rel=0.25, abs=1e-9)
