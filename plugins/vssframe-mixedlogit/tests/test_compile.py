"""Compiled kernels are kept on disk for as long as they are sound and their sources the same."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

import vssframe_mixedlogit
from vssframe_mixedlogit._kernels._compile import Compiled, Form

SCRIPT = """
import numpy as np
from vssframe_mixedlogit._draws._streams import Draws
from vssframe_mixedlogit._kernels._compile import Form
from vssframe_mixedlogit._kernels._variates import fill_variates

stream = Draws(np.arange(1), 1, np.array([0]), "pseudo").stream(None, 0, 0)
list(stream.blocks(range(1), 0, 1, None))
print("loaded" if fill_variates.of(Form(drawn=True)).dispatcher.stats.cache_hits else "compiled")
"""
WITHOUT_COMPILER = """
import sys
from vssframe.cli import main

load = ["logit", "choices.csv", "--load", sys.argv[1]]
fit = "logit choices.csv --choice chosen --alternative alt --situation situation --fixed a".split()
print(*map(main, (["list"], load, [*load, "--shares"], fit)))
"""


@pytest.mark.slow
def test_kernel_is_compiled_again_only_when_a_file_that_it_uses_changes(tmp_path):
    package = tmp_path / "vssframe_mixedlogit"
    shutil.copytree(Path(vssframe_mixedlogit.__file__).parent, package)
    settings = {"PYTHONPATH": str(tmp_path), "NUMBA_CACHE_DIR": str(tmp_path / "cache")}

    def run():
        command = [sys.executable, "-c", SCRIPT]
        done = subprocess.run(command, cwd=tmp_path, env=os.environ | settings, capture_output=True)
        assert (b"compiling" in done.stderr) == (b"compiled" in done.stdout)
        return done.stdout.strip()

    assert run() == b"compiled"
    assert run() == b"loaded"
    for name in ("_kernels/_lanes.py", "_specification/_distributions.py"):
        (package / name).write_bytes((package / name).read_bytes() + b"# Changed.\n")
        assert run() == b"compiled", name


class Tiny:
    """A small kernel as a new process would have it: with only the disk."""

    def __init__(self):
        def plus(_, i, table):
            table[0] = table[i] + table[2]

        self.kernel = Compiled(plus).of(Form())

    def __call__(self, i, x):
        self.kernel(i, table := np.array([1234.5, 6789.5, x]))
        return table[0]

    @property
    def stats(self):
        return self.kernel.dispatcher.stats


@pytest.fixture
def tiny(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(numba.config, "reload_config", lambda: None)
    return Tiny


def folder(kernel):
    return Path(kernel.stats.cache_path)


def files(kernel, pattern="*.nb?"):
    return sorted(folder(kernel).glob(pattern))


def assert_compiled_then_loaded(tiny):
    for hits in (0, 1):
        kernel = tiny()
        assert (kernel(0, 1.0), len(kernel.stats.cache_hits)) == (1235.5, hits)


DAMAGE = {
    "empty": lambda content: b"",
    "cut short": lambda content: content[: len(content) // 2],
    "garbage": lambda content: np.random.default_rng(0).bytes(len(content)),
}


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
@pytest.mark.parametrize("damage", DAMAGE)
def test_damaged_kernel_is_compiled_and_stored_again(tiny, damage, pattern):
    (kernel := tiny())(0, 1.0)
    for path in files(kernel, pattern):
        path.write_bytes(DAMAGE[damage](path.read_bytes()))
    assert_compiled_then_loaded(tiny)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows restricts symbolic links")
def test_unreadable_file_is_replaced(tiny):
    (kernel := tiny())(0, 1.0)
    for path in files(kernel):
        path.unlink()
        path.symlink_to(path)  # Unlike a lack of permission, this stops root too.
    assert_compiled_then_loaded(tiny)


def test_kernel_runs_without_room_to_store_it(tiny):
    resource = pytest.importorskip("resource", reason="Windows cannot limit the size of files")
    kernel, limits = tiny(), resource.getrlimit(resource.RLIMIT_FSIZE)
    before = files(kernel, "*")  # Python may keep its bytecode there too.
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, limits[1]))
    try:
        value = kernel(0, 1.0)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    added = [path.suffix for path in files(kernel, "*") if path not in before]
    assert (value, added) == (1235.5, [".nbi"])  # An empty index.
    assert_compiled_then_loaded(tiny)


def test_kernel_runs_when_its_folder_cannot_be_written(tiny):
    kernel = tiny()
    shutil.rmtree(folder(kernel))
    folder(kernel).touch()
    assert kernel(0, 1.0) == 1235.5


def test_kernel_runs_where_no_folder_is_writable(tiny, monkeypatch):
    def refuse(*_, **__):
        raise PermissionError

    monkeypatch.setattr(os, "makedirs", refuse)
    kernel = tiny()
    assert (kernel(0, 1.0), kernel.stats.cache_path) == (1235.5, None)


@pytest.mark.slow
def test_only_what_needs_a_kernel_is_refused_without_the_compiler(simulate, tmp_path):
    simulate(20).to_csv(tmp_path / "choices.csv", index=False)
    done = subprocess.run(
        [sys.executable, "-c", WITHOUT_COMPILER, Path(__file__).with_name("saved_fit_v1.json")],
        cwd=tmp_path,
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
        capture_output=True,
    )
    assert done.stdout.splitlines()[-1] == b"0 0 2 2", done.stderr
    assert [line[:34] for line in done.stderr.splitlines()] == [
        b"vssframe: error: NUMBA_DISABLE_JIT"
    ] * 2
