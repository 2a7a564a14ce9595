"""``vssframe solve`` with --workers, --checkpoint and --save, as real processes."""

import json
import os
import signal
import subprocess
import sys

import pytest

import vssframe as vf

MODEL = """
import os, pathlib, time
import vssframe as vf

def cost(x, rng):
    if x[1] > 1 and (trouble := os.environ.get("TROUBLE")):
        if trouble == "bug":
            raise KeyError("no such state")
        print("stuck", flush=True)
        time.sleep(600)
    return ((x - rng.normal([1, 2])) ** 2).sum() + (x[1] - 2) ** 4

problem, x0 = vf.Simulation(lambda x, rng: cost(x, rng), n_max=50), [0, -3]
"""


@pytest.fixture
def start(tmp_path):
    (tmp_path / "model.py").write_text(MODEL)

    def popen(options, trouble=""):
        command = [sys.executable, "-m", "vssframe", "solve", "model.py", "--json", "--seed=1"]
        return subprocess.Popen(
            [*command, *options.split()],
            cwd=tmp_path,
            env=os.environ | {"TROUBLE": trouble},
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            preexec_fn=None if os.name == "nt" else lambda: signal.signal(2, signal.SIG_DFL),
        )

    return popen


def finished(process):
    out, err = process.communicate(timeout=120)  # It also waits for any worker left behind.
    return process.returncode, out, err


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="sends signals")
def test_run_survives_a_bug_ctrl_c_and_a_kill_on_any_number_of_workers(start, tmp_path):
    status, out, err = finished(start("--workers=2 --checkpoint=run", "bug"))
    assert (status, out) == (2, "")
    assert "The best point so far" in err
    assert "(model.py, line 8)" in err

    for ending, status in ((signal.SIGINT, 130), (signal.SIGKILL, -9)):
        process = start("--workers=2 --checkpoint=run --save=best.json", "hang")
        assert process.stderr.readline().startswith("stuck")
        process.send_signal(ending)
        assert finished(process)[0] == status
    assert vf.Result.load(tmp_path / "best.json").status is vf.Status.INTERRUPTED

    resumed = finished(start("--workers=3 --checkpoint=run --save=best.json"))
    assert resumed == finished(start(""))
    assert vf.Result.load(tmp_path / "best.json").x.tolist() == json.loads(resumed[1])["x"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--workers=0", "--workers must be an integer >= 1"),
        ("--checkpoint=model.py", "not a vssframe checkpoint"),
        ("--checkpoint=run --save=run", "is the checkpoint"),
    ],
)
def test_bad_options(start, tmp_path, options, message):
    status, out, err = finished(start(options))
    assert (status, out, message in err) == (2, "", True)
    assert (tmp_path / "model.py").read_text() == MODEL
