"""Runs on clusters that lose every worker, or their scheduler.

Most workers here live in the test's own process, where they start in milliseconds and at a chosen
moment. To the scheduler they are like any other: each has a new address, and takes its data along.
"""

import contextlib
import functools
import logging
import os
import threading
import time
from concurrent.futures import Future

import dask
import dask.array as da
import distributed
import numpy as np
import psutil
import pytest
from problems import cloud, squares, squares_jac
from simulations import SharedSquares, centred, fingerprint, normal_pairs

import vssframe as vf
from vssframe import plugin
from vssframe_dask import DaskExecutor

pytestmark = pytest.mark.slow

PATIENCE = 60  # Seconds, after which a hang fails its test and does not stop the others.
SLOW = vf.compose("saa-ng", step_rule={"initial_step": 0.1})
PROBLEMS = {
    "stored": lambda: vf.Expectation(squares, cloud(20_000), squares_jac),
    "dask": lambda: vf.Expectation(squares, da.from_array(cloud(20_000), (7000, 2)), squares_jac),
    "generated": lambda: vf.Expectation(squares, normal_pairs, squares_jac, n_max=20_000),
    "simulation": lambda: vf.Simulation(centred, n_max=8),
    "plugin": lambda: SharedSquares(cloud(20_000)),
}


def run(problem, **options):
    return vf.minimize(problem, [0, 0], SLOW, seed=0, max_iter=3, **options)


def at(steps, action):
    """Return a callback that acts after each of these steps."""

    def callback(now):
        if now.iteration in steps:
            action()

    return callback


def started(function, *arguments, **options):
    """Call on a thread that cannot keep the tests from ending, and return the future."""
    future = Future()

    def work():
        try:
            future.set_result(function(*arguments, **options))
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    return future


def finished(function, *arguments, **options):
    return started(function, *arguments, **options).result(PATIENCE)


def until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def our_threads():
    return [thread for thread in threading.enumerate() if thread.name == "vssframe-dask"]


class Site:
    """A scheduler, a client, and workers that come and go."""

    def __init__(self, cluster, client):
        self.cluster, self.client, self.scheduler = cluster, client, cluster.scheduler

    def scale(self, count):
        self.cluster.scale(count)
        until(lambda: len(self.scheduler.running) == len(self.scheduler.workers) == count)
        until(lambda: len(self.cluster.workers) == count)

    def empty(self):
        self.scale(0)

    def restart(self):
        self.client.restart(wait_for_workers=False)
        self.empty()

    def refill(self, work, count=2):
        """Start workers whenever tasks are waiting with none, and return the result of `work`."""

        def stranded():
            return not self.cluster.workers and (self.scheduler.unrunnable or self.scheduler.queued)

        self.outages = 0
        while until(lambda: work.done() or stranded()) or not work.done():
            self.outages += 1
            self.cluster.scale(count)
            until(lambda: self.cluster.workers)
        return work.result()


@contextlib.contextmanager
def opened(workers, processes=False, **scheduler):
    options = {"host": "127.0.0.1", "protocol": "tcp", "silence_logs": logging.CRITICAL}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    options["scheduler_kwargs"] |= scheduler
    options |= {"n_workers": workers, "threads_per_worker": 1, "processes": processes}
    with (
        distributed.LocalCluster(dashboard_address=None, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield Site(cluster, client)


@pytest.fixture
def site():
    with opened(2) as site:
        yield site


@pytest.mark.parametrize("outage", ["empty", "restart"])
@pytest.mark.parametrize("kind", PROBLEMS)
def test_losing_every_worker_changes_nothing(kind, outage, site):
    problem, callback = PROBLEMS[kind](), at({1, 2}, getattr(site, outage))
    executor = DaskExecutor(site.client)
    assert executor.slots() == 2  # From here on, tasks prefer these workers.
    work = started(run, problem, executor=executor, callback=callback)
    assert fingerprint(site.refill(work)) == fingerprint(run(problem))
    assert site.outages == 2


def test_lcp_outlives_its_workers(site):
    pytest.importorskip("vssframe_slcp")
    problem, x0 = plugin.load_problem("lcp-100-20-10-20-10")
    solve = functools.partial(vf.minimize, problem, x0, "lcp-auto", seed=0, max_iter=3)
    work = started(solve, executor=DaskExecutor(site.client), callback=at({1}, site.empty))
    assert fingerprint(site.refill(work)) == fingerprint(solve())
    assert site.outages == 1


@pytest.mark.parametrize("outage", ["empty", "restart"])
def test_validation_outlives_its_workers(outage, site, tmp_path):
    def stalling(x, rng):
        if (tmp_path / "stall").exists():
            (tmp_path / "stalled").touch()
            while (tmp_path / "stall").exists():
                time.sleep(0.01)
        return centred(x, rng)

    problem = vf.Simulation(stalling, n_max=8)
    result = run(problem)
    (tmp_path / "stall").touch()
    work = started(vf.validate, problem, result, 0, executor=DaskExecutor(site.client))
    try:
        until((tmp_path / "stalled").exists)
        leaving = started(getattr(site, outage))
        until(lambda: not site.scheduler.running)
    finally:
        (tmp_path / "stall").unlink()
    leaving.result(PATIENCE)
    assert site.refill(work).interval == vf.validate(problem, result, 0).interval
    assert site.outages == 1


@pytest.mark.parametrize("workers", [1, 2])
def test_killing_every_process_changes_nothing(workers, tmp_path):
    """They are killed between two rounds, and their successors in the middle of a task."""
    trigger = tmp_path / "kill"

    def mortal(x, xi):
        with contextlib.suppress(FileNotFoundError):
            trigger.rename(tmp_path / "killed")
            for pid in sorted(
                map(int, (tmp_path / "killed").read_text().split()), key=os.getpid().__eq__
            ):
                psutil.Process(pid).kill()
        return ((x - xi) ** 2).sum(axis=1)

    def kill(now):
        executor.client.wait_for_workers(workers)
        pids = executor.client.run(os.getpid)
        seen.update(pids)
        if now.iteration == 1:
            for pid in pids.values():
                psutil.Process(pid).kill()
        elif now.iteration == 2:
            trigger.write_text(" ".join(map(str, pids.values())))

    problem, seen = vf.Expectation(mortal, cloud(20_000)), set()
    serial = fingerprint(run(problem))
    hasty = {"distributed.deploy.lost-worker-timeout": "1ms"}  # As if restarts were slow.
    with dask.config.set(hasty), DaskExecutor(workers=workers) as executor:
        assert fingerprint(finished(run, problem, executor=executor, callback=kill)) == serial
    assert len(seen) == 3 * workers


def test_task_of_a_dead_worker_runs_when_a_paused_one_resumes():
    with dask.config.set({"distributed.worker.memory.pause": False}), opened(1) as site:
        executor = DaskExecutor(site.client)
        executor.slots()
        site.empty()
        site.scale(1)
        (worker,) = site.cluster.workers.values()
        site.client.loop.add_callback(setattr, worker, "status", distributed.Status.paused)
        until(lambda: not site.scheduler.running)
        future = executor.submit(abs, executor.hold(0, int, "-3"))
        until(lambda: site.scheduler.unrunnable)
        site.client.loop.add_callback(setattr, worker, "status", distributed.Status.running)
        assert future.result(PATIENCE) == 3


def test_tasks_of_others_stay_pinned(site):
    DaskExecutor(site.client)
    gone = list(site.client.nthreads())
    site.empty()
    task = site.client.submit(abs, -1, workers=gone, allow_other_workers=True)
    until(lambda: site.scheduler.unrunnable)
    assert site.scheduler.tasks[task.key].worker_restrictions == set(gone)


def test_scheduler_that_takes_no_plugins_still_recovers():
    problem = PROBLEMS["stored"]()
    with opened(2, blocked_handlers=["register_scheduler_plugin"]) as site:
        executor = DaskExecutor(site.client)
        work = started(run, problem, executor=executor, callback=at({1}, site.empty))
        assert fingerprint(site.refill(work)) == fingerprint(run(problem))


@pytest.mark.parametrize("kind", ["stored", "plugin"])
def test_run_without_workers_ends_with_the_best_point(kind, site):
    def deserted():
        with DaskExecutor(site.client, worker_timeout=0.1) as executor:
            run(PROBLEMS[kind](), executor=executor, callback=at({2}, site.empty))

    with pytest.raises(vf.VssError, match=r"no worker for 0\.1 seconds.*worker_timeout") as caught:
        finished(deserted)
    best = caught.value.vssframe_result
    assert (best.nit, *best.x) == (2, *run(PROBLEMS[kind]()).history[2].x)
    assert not our_threads()


def test_time_limit_reaches_a_fetch_and_shutdown(site):
    executor = DaskExecutor(site.client, worker_timeout=0.1)
    held = executor.hold(0, int, "-3")
    assert executor.submit(abs, held).result(PATIENCE) == 3
    site.empty()
    assert "no worker" in str(executor.submit(abs, held).exception(PATIENCE))
    site.scale(1)
    assert executor.submit(abs, held).result(PATIENCE) == 3
    site.empty()
    last = executor.submit(abs, held)
    finished(executor.shutdown)
    assert "no worker" in str(last.exception(0))
    assert not our_threads()


def test_long_task_on_a_live_worker_is_not_timed_out(site):
    with DaskExecutor(site.client, worker_timeout=0.01) as executor:
        assert executor.submit(time.sleep, 1).result(PATIENCE) is None


@pytest.mark.parametrize("limit", [None, 3600])
def test_run_waits_for_its_first_worker(limit):
    problem = PROBLEMS["stored"]()
    with opened(0) as site:
        work = started(run, problem, executor=DaskExecutor(site.client, worker_timeout=limit))
        time.sleep(0.7)  # Long enough for the executor to find twice that there is none.
        assert fingerprint(site.refill(work)) == fingerprint(run(problem))


def test_long_wait_is_logged_once(monkeypatch, caplog):
    monkeypatch.setattr("vssframe_dask._watch._SECONDS_OF_SILENCE", 0)
    with opened(0) as site, DaskExecutor(site.client, worker_timeout=0.7) as executor:
        assert executor.submit(abs, -1).exception(PATIENCE)
    assert caplog.text.count("Waiting for one, up to worker_timeout = 0.7 seconds") == 1


def test_cancelling_needs_no_worker():
    with opened(0) as site:
        executor = DaskExecutor(site.client, worker_timeout=None)
        future = executor.submit(abs, -1)
        until(lambda: site.scheduler.tasks)
        finished(executor.shutdown, cancel_futures=True)
        assert (future.cancelled(), our_threads()) == (True, [])
        until(lambda: not site.scheduler.tasks)


@pytest.mark.parametrize("waiting", [False, True])
def test_lost_scheduler_ends_the_run_with_the_best_point(waiting, site):
    def stop():
        site.client.close()
        site.cluster.close()
        until(lambda: executor.client.status != "running")

    def orphaned():
        with executor:
            callback = at({2}, site.empty if waiting else stop)
            run(PROBLEMS["stored"](), executor=executor, callback=callback)

    executor = DaskExecutor(site.scheduler.address, worker_timeout=None)
    work = started(orphaned)
    if waiting:
        until(lambda: not site.cluster.workers and our_threads())
        stop()
    with pytest.raises(vf.VssError, match="connection to the Dask scheduler is lost") as caught:
        work.result(PATIENCE)
    assert (caught.value.vssframe_result.nit, our_threads()) == (2, [])


def test_function_that_kills_every_worker_is_named_as_the_cause():
    def fatal(x, xi):
        return os._exit(1) if x[1] > 0.5 else ((x - xi) ** 2).sum(axis=1)

    problem = vf.Expectation(fatal, np.tile([1.0, 2.0], (50, 1)))
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 1}),
        DaskExecutor(workers=1) as executor,
        pytest.raises(vf.VssError, match=r"2 Dask workers died.*may crash") as caught,
    ):
        finished(run, problem, executor=executor)
    assert isinstance(caught.value, distributed.KilledWorker)
    assert caught.value.vssframe_result.nit == 1


@pytest.mark.parametrize("limit", [0, -1, np.nan, "10s", True])
def test_bad_time_limit(limit):
    with pytest.raises(vf.InputError, match="worker_timeout must be a number of seconds > 0"):
        DaskExecutor(worker_timeout=limit)
