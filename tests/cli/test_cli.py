"""The command line: output, exit status and solver files."""

import json
import os
import subprocess
import sys

import pytest

from vssframe.cli import main

OWN_PROBLEM = """
import numpy as np
import vssframe as vf

print("loading")
problem = vf.Expectation(lambda x, xi: (x[0] - xi) ** 2, np.arange(101.0))
broken = vf.Expectation(lambda x, xi: x[5] * xi, np.arange(101.0))
"""
SOLVER = """
version = 1
method = "saa-bfgs"
direction = "lbfgs"

[sample_scheduler]
name = "geometric"
initial = 7
"""


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    (tmp_path / "own.py").write_text(OWN_PROBLEM)

    def call(line):
        return main(line.split()), *capsys.readouterr()

    return call


def test_list(cli):
    status, out, _ = cli("list --json")
    assert status == 0
    assert {"kind": "method", "name": "auto", "distribution": "vssframe"} in json.loads(out)
    assert "Limited-memory BFGS." in cli("list")[1]
    assert "backtrack_factor = 0.5  (a number > 0 and < 1)" in cli("list armijo")[1]
    assert "scaled=False" in cli("list saa-bfgs")[1]


def test_example_reaches_the_true_minimiser_and_saves_cost(cli):
    status, out, err = cli("solve example --seed 0 --baseline --json")
    result = json.loads(out)
    assert (status, err) == (0, "")
    assert result["x"] == pytest.approx([0.416199, 0.174953], abs=2e-3)
    assert result["x"] == pytest.approx(result["baseline"]["x"], abs=1e-5)
    saved = 1 - result["cost"] / result["baseline"]["cost"]
    assert saved > 0.5
    assert f"saved {saved:.0%}" in cli("solve example --seed 0 --baseline")[1]


def test_own_problem_keeps_stdout_for_the_result(cli, tmp_path):
    status, out, err = cli("solve own.py:problem --x0=-3 --tol 1e-5 --json")
    assert (status, err) == (0, "loading\n")
    assert json.loads(out)["x"] == pytest.approx([50])
    (tmp_path / "own.py").write_text(OWN_PROBLEM + "x0 = np.zeros(1)")
    assert cli("solve own.py")[0] == 0


def test_unconverged_run_exits_with_1_and_prints_strict_json(cli):
    status, out, _ = cli("solve example --max-cost 1 --json")
    assert status == 1
    assert json.loads(out, parse_constant=pytest.fail)["fun"] is None
    assert "not comparable" in cli("solve example --max-iter 1 --baseline")[1]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_solver_file_with_settings(cli, tmp_path, encoding):
    (tmp_path / "s.toml").write_text(SOLVER, encoding)
    line = "solve example --solver s.toml --max-iter 1 --json"
    assert json.loads(cli(line)[1])["sample_size"] == 14
    assert json.loads(cli(f"{line} --set sample_scheduler.factor=3")[1])["sample_size"] == 21
    assert json.loads(cli(f"{line} --set sample_scheduler=fixed")[1])["sample_size"] == 200_000


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("method = auto", "not valid TOML"),
        ("", "names no method"),
        ("version = 2", "reads version 1"),
        ("[directon]", "Did you mean 'direction'"),
        ("method = 3", "method must be a name"),
        ("direction = 3", "direction must be a name"),
        ("[direction]\nname = ['bfgs']", "Unknown direction"),
        ("[step_rule]\ncurvature = 2", "curvature must be a number > 0 and < 1"),
    ],
)
def test_malformed_solver_file(cli, tmp_path, text, message):
    (tmp_path / "s.toml").write_text(text)
    status, out, err = cli("solve example --solver s.toml")
    assert (status, out) == (2, "")
    assert "s.toml" in err
    assert message in err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("solv", "Did you mean 'solve'"),
        ("list armjo", "Did you mean 'armijo'"),
        ("solve exampel", "Did you mean 'example'"),
        ("solve example --method atuo", "Did you mean 'auto'"),
        ("solve example --set direction", "slot.option=value"),
        ("solve example --set method=auto", "Unknown slot 'method'"),
        ("solve example --solver none.toml", "Cannot read none.toml"),
        ("solve example --x0=nan,1", "x0[0] is nan"),
        ("solve none.py:problem", "no file 'none.py'"),
        ("solve own.py:problm", "Did you mean 'problem'"),
        ("solve own.py:problem", "give --x0"),
        ("solve own.py:broken --x0=1", "(own.py, line 7)"),
    ],
)
def test_bad_input_exits_with_2(cli, line, message):
    status, out, err = cli(line)
    assert (status, out) == (2, "")
    assert message in err


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_progress_goes_to_a_terminal_on_stderr():
    ours, theirs = os.openpty()
    command = [sys.executable, "-m", "vssframe", "solve", "example", "--json"]
    environment = os.environ | {"TERM": "xterm"}
    done = subprocess.run(
        command, stdout=subprocess.PIPE, stderr=theirs, env=environment, check=True
    )
    shown = os.read(ours, 65536)
    os.close(ours), os.close(theirs)
    assert b"N 200,000/200,000" in shown
    assert json.loads(done.stdout)["success"]
