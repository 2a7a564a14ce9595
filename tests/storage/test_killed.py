"""A process that is killed outright, also in the middle of a write, loses nothing."""

import multiprocessing
import os
import runpy
import signal
import sys
from functools import partial
from pathlib import Path

import pytest
from simulations import METHODS, any_method, fingerprint

import vssframe as vf
from vssframe._storage import checkpoint_file

pytestmark = [
    pytest.mark.skipif(sys.platform != "linux", reason="forks, to start many processes quickly"),
    pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning"),
]


def die(*arguments):
    os.kill(os.getpid(), signal.SIGKILL)


class Guillotine:
    """A file that lets `allowed` bytes through, and kills the process within the next write."""

    def __init__(self, file, allowed):
        self.file, self.allowed = file, allowed

    def __getattr__(self, name):
        return getattr(self.file, name)

    def write(self, data):
        is_header = data.startswith(checkpoint_file.MAGIC)  # The system writes that at once.
        if len(data) > self.allowed and not is_header:
            die(self.file.write(data[: self.allowed]))
        self.allowed = max(self.allowed - len(data), 1)
        return self.file.write(data)


def cut_after(allowed):
    opening = checkpoint_file.CheckpointFile.__init__

    def opened(log, *arguments):
        opening(log, *arguments)
        log._file = Guillotine(log._file, allowed)

    checkpoint_file.CheckpointFile.__init__, checkpoint_file._SYNC_SECONDS = opened, 0.002


def killed(prepare, method, **options):
    def child():
        prepare()
        any_method(method, **options)

    process = multiprocessing.get_context("fork").Process(target=child)
    process.start()
    process.join()
    assert process.exitcode == -signal.SIGKILL


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_every_method_survives_being_killed(method, tmp_path):
    whole = any_method(method, checkpoint=tmp_path / "whole")
    path, size = tmp_path / "killed", (tmp_path / "whole").stat().st_size
    killed(lambda: None, method, checkpoint=path, callback=die)
    assert vf.Result.load(path).nit == 1
    for allowed in (size // 7, size // 5):
        before = path.stat().st_size
        killed(lambda: cut_after(allowed), method, checkpoint=path)  # noqa: B023
        assert path.stat().st_size > before
    assert fingerprint(any_method(method, checkpoint=path)) == fingerprint(whole)
    assert path.read_bytes() == (tmp_path / "whole").read_bytes()


def test_killed_while_creating_the_file(tmp_path):
    killed(lambda: setattr(os, "fsync", die), "auto", checkpoint=tmp_path / "run")
    assert not (tmp_path / "run").exists()
    resumed = any_method("auto", checkpoint=tmp_path / "run")
    assert fingerprint(resumed) == fingerprint(any_method("auto"))


def test_file_in_use_by_another_process_is_refused(tmp_path):
    context = multiprocessing.get_context("fork")
    running = context.Event()

    def wait(now):
        running.set()
        signal.pause()

    options = {"checkpoint": tmp_path / "run", "callback": wait}
    process = context.Process(target=any_method, args=("auto",), kwargs=options, daemon=True)
    process.start()
    assert running.wait(60)
    with pytest.raises(vf.InputError, match="in use by another run"):
        any_method("auto", checkpoint=tmp_path / "run")
    process.kill()
    process.join()
    assert any_method("auto", checkpoint=tmp_path / "run").nit > 1


KINDS = runpy.run_path(str(Path(__file__).parents[1] / "releases/19e589b/programs.py"))["KINDS"]


@pytest.mark.slow
@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "jax"])  # JAX cannot fork.
def test_every_kind_of_problem_survives_being_killed(kind, tmp_path):
    def solve(path, prepare=lambda: None):
        prepare()
        return vf.minimize(*arguments, seed=0, checkpoint=path)

    try:
        arguments = KINDS[kind]()
    except ImportError as error:
        pytest.skip(f"needs {error.name}")
    whole = solve(tmp_path / "whole")
    path, size = tmp_path / "killed", (tmp_path / "whole").stat().st_size
    for allowed in (size // 20, size // 4, size // 4):
        options = {"target": solve, "args": (path, partial(cut_after, allowed))}
        (process := multiprocessing.get_context("fork").Process(**options)).start()
        process.join()
        assert process.exitcode == -signal.SIGKILL
    assert fingerprint(solve(path)) == fingerprint(whole)
