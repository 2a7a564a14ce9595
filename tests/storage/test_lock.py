"""One run at a time has a checkpoint, and anybody may read it meanwhile."""

import errno
import multiprocessing
import os
import shutil
import signal
import subprocess
import sys
import threading

import filelock
import numpy as np
import pytest

import vssframe as vf
from vssframe._storage import checkpoint_file

RIVAL = """
import sys, numpy as np, vssframe as vf
vf.minimize(vf.Expectation(lambda x, xi: np.cosh(x - xi), np.linspace(0, 2, 99)), [4], seed=0,
            checkpoint=sys.argv[1])
"""
linux = pytest.mark.skipif(sys.platform != "linux", reason="forks")


def run(path, seed=0, **options):
    problem = vf.Expectation(lambda x, xi: np.cosh(x - xi), np.linspace(0, 2, 99))
    return vf.minimize(problem, [4], seed=seed, checkpoint=path, **options)


def test_lock_outlasts_reading_and_copying_the_file(tmp_path):
    path, seen = tmp_path / "run", []

    def look(now):
        seen.append(vf.Result.load(path).nit)
        shutil.copy(path, tmp_path / "backup")
        seen.append(subprocess.run([sys.executable, "-c", RIVAL, path], capture_output=True))
        return True

    run(path, callback=look)
    assert seen[0] == 1
    assert b"in use by another run" in seen[1].stderr
    assert run(tmp_path / "backup").x == run(path).x == run(None).x


def test_hard_link_is_the_same_checkpoint(tmp_path):
    def second_run(now):
        os.link(tmp_path / "run", tmp_path / "alias")
        run(tmp_path / "alias")

    with pytest.raises(vf.InputError, match="in use by another run"):
        run(tmp_path / "run", callback=second_run)


def test_run_that_finds_no_file_does_not_replace_one_begun_meanwhile(tmp_path, monkeypatch):
    path, create = tmp_path / "run", checkpoint_file.create_file

    def overtaken(*arguments):
        monkeypatch.undo()
        run(path, seed=1)
        return create(*arguments)

    monkeypatch.setattr(checkpoint_file, "create_file", overtaken)
    with pytest.raises(vf.InputError, match="seed"):
        run(path, seed=2)
    assert (vf.Result.load(path).seed, vf.Result.load(path).success) == (1, True)


def test_run_that_made_the_file_waits_for_one_that_only_looks(tmp_path, monkeypatch):
    path, create = tmp_path / "run", checkpoint_file.create_file

    def looked_at(*arguments):
        made = create(*arguments)
        threading.Timer(0.05, checkpoint_file.CheckpointFile(path, {}).close).start()
        return made

    monkeypatch.setattr(checkpoint_file, "create_file", looked_at)
    monkeypatch.setattr(checkpoint_file, "_CREATORS_PATIENCE", 60)
    assert run(path).success


def race(path, seed, together, winners):
    together.wait()
    try:
        run(path, seed)
    except vf.InputError:
        return
    winners.put(seed)


@pytest.mark.slow
@linux
@pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")
def test_of_processes_that_start_together_one_runs(tmp_path):
    context = multiprocessing.get_context("fork")
    for path in [tmp_path / str(attempt) for attempt in range(10)]:
        shared = context.Barrier(3), (winners := context.SimpleQueue())
        rivals = [context.Process(target=race, args=(path, seed, *shared)) for seed in range(3)]
        for action in ("start", "join"):
            for rival in rivals:
                getattr(rival, action)()
        assert [rival.exitcode for rival in rivals] == [0, 0, 0]
        assert not winners.empty()
        assert (winners.get(), winners.empty()) == (vf.Result.load(path).seed, True)


@linux
@pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")
def test_forked_worker_that_outlives_its_run_holds_no_lock(tmp_path):
    context = multiprocessing.get_context("fork")
    orphans = context.SimpleQueue()

    def fork_and_die(now):
        parent = os.getpid()
        if os.fork() == 0:
            orphans.put(os.getpid())
            os.kill(parent, signal.SIGKILL)
        signal.pause()

    process = context.Process(target=lambda: run(tmp_path / "run", callback=fork_and_die))
    process.start()
    orphan = orphans.get()
    try:
        process.join()
        assert run(tmp_path / "run").x == run(None).x
    finally:
        os.kill(orphan, signal.SIGKILL)


def test_file_system_without_locks_is_used_with_a_warning(tmp_path, monkeypatch):
    def unsupported(descriptor, blocking):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(filelock, "lock_descriptor", unsupported)
    with pytest.warns(RuntimeWarning, match="Cannot lock .* No locks available"):
        assert run(tmp_path / "run").success
