"""What users wrote and stored with release 80f4964 still runs, loads and resumes.

The folder of that name holds their programs and what that release made of them. It is never edited.
"""

import json
import runpy
import shutil
import sys
import warnings
from pathlib import Path

import later_defaults
import numpy as np
import pytest
from simulations import fingerprint

import vssframe as vf
from vssframe import testing

HERE = Path(__file__).parent / "80f4964"
RELEASE = runpy.run_path(str(HERE / "programs.py"))
PROGRAMS, THEIRS = RELEASE["PROGRAMS"], RELEASE["THEIRS"]

# The one upgrade step of CHANGELOG.md that these programs need: differentiate takes the state.
_Momentum = THEIRS["COMPONENTS"]["direction"]
_Momentum.differentiate = lambda self, point, state, own=_Momentum.differentiate: own(self, point)


def copied(name, folder):
    return Path(shutil.copy(HERE / name, folder / "run.ckpt"))


def path_of(result):
    return [(now.x.tolist(), now.cost) for now in result.history]


@pytest.mark.parametrize("name", PROGRAMS)
def test_result_loads_whole(name):
    content = json.loads((HERE / f"{name}.json").read_text())
    result = vf.Result.load(HERE / f"{name}.json")
    for field in ("fun", "message", "nit", "cost", "seed", "solver", "versions"):
        assert getattr(result, field) == content[field]
    assert path_of(result) == [(now["x"], now["cost"]) for now in content["history"]]
    assert (result.success, result.x.tolist()) == (True, content["x"])


def resumed(name, folder):
    path = copied(f"{name}.stopped.txt", folder)
    with warnings.catch_warnings():
        # Other rounding, or a component that has changed, makes a run go on from its last iterate.
        warnings.filterwarnings("ignore", "The run departs")
        result = PROGRAMS[name](path)
    assert fingerprint(vf.Result.load(path)) == fingerprint(result)
    return result


@pytest.mark.parametrize("name", PROGRAMS)
def test_stopped_run_resumes(name, tmp_path):
    result, whole = resumed(name, tmp_path), vf.Result.load(HERE / f"{name}.json")
    stopped = vf.Result.load(HERE / f"{name}.stopped.txt")
    if whole.solver["sample_scheduler"]["name"] == "staged":
        whole.solver["sample_scheduler"]["scaled"] = True  # A later option takes its default.
    assert (result.success, result.solver) == (True, whole.solver)
    assert result.x == pytest.approx(whole.x, abs=1e-2 if name == "third-party" else 1e-4)
    assert [now.x.tolist() for now in result.history[:4]] == [x for x, _ in path_of(stopped)]
    anew = PROGRAMS[name](tmp_path / "new")
    if path_of(anew) == path_of(whole):  # The solver is unchanged, and takes the same steps here.
        assert path_of(result) == path_of(whole)
    if fingerprint(anew) == fingerprint(whole):  # It rounds alike too.
        assert fingerprint(result) == fingerprint(whole)


@pytest.mark.slow
@pytest.mark.parametrize("change", later_defaults.CHANGES)
@pytest.mark.parametrize("name", PROGRAMS)
def test_it_resumes_alike_under_later_defaults(name, change, tmp_path, monkeypatch):
    today = resumed(name, tmp_path)
    later_defaults.install(change, monkeypatch)
    assert fingerprint(resumed(name, tmp_path)) == fingerprint(today)


@pytest.mark.parametrize("change", [None, *later_defaults.CHANGES])
@pytest.mark.parametrize("name", RELEASE["FINISHED"])
def test_finished_run_is_only_identified(name, change, tmp_path, monkeypatch):
    def note(frame, event, argument):
        if event == "call" and frame.f_code.co_name in ("fun", "jac"):
            visited.add((frame.f_code.co_name, *frame.f_locals["x"].tolist()))

    path, visited = copied(f"{name}.finished.txt", tmp_path), set()
    whole = vf.Result.load(HERE / f"{name}.json")
    if change:
        later_defaults.install(change, monkeypatch)
    sys.setprofile(note)
    try:
        again = PROGRAMS[name](path)
    finally:
        sys.setprofile(None)
    assert fingerprint(again) == fingerprint(whole)
    called = ["fun", "jac"] if name.startswith("stored") else ["fun"]
    assert visited == {(one, *x.tolist()) for one in called for x in (whole.x0, whole.x)}
    assert path.read_bytes() == (HERE / f"{name}.finished.txt").read_bytes()


@pytest.mark.parametrize("change", [None, *later_defaults.CHANGES[:2]])
@pytest.mark.parametrize(
    ("written", "asked"),
    [("name", "compose"), ("file", "name"), ("set", "name"), ("compose", "file")],
)
def test_another_solver_is_still_refused(written, asked, change, tmp_path, monkeypatch):
    if change:
        later_defaults.install(change, monkeypatch)
    with pytest.raises(vf.InputError, match="another solver"):
        PROGRAMS[f"stored-{asked}"](copied(f"stored-{written}.stopped.txt", tmp_path))


@pytest.mark.parametrize("slot", THEIRS["COMPONENTS"])
def test_their_component_takes_the_same_steps_on_their_problem(slot):
    then = json.loads((HERE / "third-party-runs.json").read_text())[slot]
    now = RELEASE["in_python"](lambda: RELEASE["theirs"](slot), "springs", None)
    assert (now.success, now.nit, now.cost) == (True, then["nit"], then["cost"])
    assert now.x == pytest.approx(then["x"], abs=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("slot", THEIRS["COMPONENTS"])
def test_their_component_conforms(slot):
    testing.check_component(THEIRS["COMPONENTS"][slot](), examples=2)


def test_their_problem_is_solved_and_validated():
    problem, x0 = THEIRS["springs"]()
    result = vf.minimize(problem, x0, seed=0)
    assert result.success
    assert result.x == pytest.approx(problem.anchors.mean(axis=0), abs=1e-5)
    errors = np.std(problem.anchors, axis=0, ddof=1) / np.sqrt(problem.n_max)
    assert vf.validate(problem, result, seed=0).x_std_errors == pytest.approx(errors, rel=0.25)
    assert vf.check_gradient(problem, x0)
    testing.check_problem(problem, x0)
