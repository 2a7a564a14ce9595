"""The bench's files and printed report, where the disk, the files or the names are odd."""

import contextlib
import io
import stat
import sys

import attrs
import pytest

import vssframe as vf
from vssframe_bench import compare, plot

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs the files of POSIX")
PROBLEM = vf.Expectation(lambda x, xi: (x - xi) ** 2, range(99)), [0]


def quick(label="own", **options):
    return compare(["auto"], {label: PROBLEM}, seeds=4, workers=1, baselines=False, **options)


@contextlib.contextmanager
def room_for(size):
    import resource

    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.slow
@posix
def test_full_disk_is_explained_and_the_runs_so_far_resume(tmp_path):
    file = tmp_path / "cut" / "runs.jsonl"
    whole = quick(out=tmp_path).runs
    with pytest.raises(vf.InputError, match="Cannot keep runs"), room_for(10):
        quick(out=file.parent)
    most = (tmp_path / "runs.jsonl").stat().st_size * 5 // 8
    with pytest.raises(vf.InputError, match="It keeps 2 runs"), room_for(most):
        quick(out=file.parent)
    kept = file.read_bytes()
    assert kept.endswith(b"\n")
    assert [run["cost"] for run in quick(out=file.parent).runs] == [run["cost"] for run in whole]
    assert file.read_bytes().startswith(kept)


@posix
@pytest.mark.parametrize("name", ["report.html", "run.png"])
def test_file_survives_a_full_disk_and_keeps_its_permissions(tmp_path, name):
    def write():
        if name == "run.png":
            return plot(vf.minimize(*PROBLEM, seed=0), path)
        return attrs.evolve(quick(), figures={}).write(tmp_path)

    (path := tmp_path / name).touch(0o600)
    write()
    before = path.read_bytes()
    with pytest.raises(vf.InputError, match="Cannot write"), room_for(100):
        write()
    assert (path.read_bytes(), stat.S_IMODE(path.stat().st_mode)) == (before, 0o600)


def test_odd_name_is_printed_in_its_column_and_reaches_no_file_raw(tmp_path):
    report = quick("Gdańsk\x1b[2J", out=tmp_path)
    with contextlib.redirect_stdout(io.TextIOWrapper(io.BytesIO(), "cp1252")) as output:
        print(report, flush=True)
    lines = output.buffer.getvalue().decode("cp1252").splitlines()
    head, row = lines[lines.index("Results") + 1 :][:2]
    assert row.split()[0] == r"Gda\u0144sk\x1b[2J"
    assert row.index("auto") == head.index("method")
    for name in ("report.html", "runs.csv", "tables.csv"):
        assert r"Gdańsk\x1b[2J" in (tmp_path / name).read_text("utf-8")
    assert (tmp_path / "runs.csv").read_text("utf-8").startswith("\ufeff")
