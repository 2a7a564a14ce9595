"""The bench beside a plugin that prints as it loads, and takes every name that is in use."""

import json
import os
import subprocess
import sys

import pytest

THEIRS = """
from vssframe import plugin
print("Thank you for using us.")
OFFERED = {}
for entry in plugin.registered():
    item = entry.item
    if isinstance(item, type):  # Pickled by its name, so that each worker imports this module.
        name = f"Their{item.__name__}"
        item = globals()[name] = type(name, (item,), {"__module__": __name__})
    OFFERED.setdefault(entry.kind, {})[entry.name] = item
for kind in OFFERED.keys() - {"command"}:
    globals()[f"vssframe_{kind}s"] = plugin.hookimpl(lambda kind=kind: OFFERED[kind])
"""
STUDIES = """
from vssframe_bench import _studies
from vssframe_bench._jobs import execute

class First(Exception):
    pass

class Runner:
    def __init__(self, *arguments):
        pass

    def run(self, jobs, together=1):
        raise First(execute(jobs[:1])[0]["status"])

_studies.Runner = Runner
for study in ("linesearch", "nonmonotone", "gsls", "btrda", "slcp"):
    try:
        _studies.reproduce(study, quick=True)
    except First as first:
        print(first)
"""


@pytest.fixture
def python(tmp_path):
    (tmp_path / "theirs.py").write_text(THEIRS)
    (info := tmp_path / "theirs-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: theirs\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[vssframe]\ntheirs = theirs\n")

    def run(*arguments):
        environment = os.environ | {"PYTHONPATH": str(tmp_path), "VSSFRAME_STRICT": "1"}
        done = subprocess.run([sys.executable, *arguments], env=environment, capture_output=True)
        assert done.returncode == 0, done.stderr
        return done.stdout.decode()

    return run


@pytest.mark.slow
def test_compare_takes_names_with_their_distributions_and_prints_only_json(python):
    methods, sphere = ["theirs:auto", "vssframe:auto", "auto"], "vssframe-bench:nm-sphere-1"
    line = f"-m vssframe compare --json --seeds 1 --workers 2 --no-baselines --problems {sphere}"
    printed = python(*line.split(), "rosenbrock-0.1*", "--methods", *methods)
    problems = [sphere, "theirs:rosenbrock-0.1", "vssframe-bench:rosenbrock-0.1"]
    rows = json.loads(printed)["tables"]["Results"]
    assert {(row["problem"], row["method"]): row["solved"] for row in rows} == {
        (problem, method): 1 for problem in problems for method in methods
    }


@pytest.mark.slow
def test_every_study_finds_its_own_methods_and_problems(python):
    statuses = python("-c", STUDIES).splitlines()[1:]
    assert len(statuses) == 5
    assert not {"refused", "error"} & set(statuses)


SCHEDULER = """
import attrs
from vssframe import plugin

@attrs.frozen
class Steady(plugin.SampleScheduler):
    def first_sample(self, run, state):
        return 4

    def next_sample(self, step, state):
        import growth

        return min(growth.FACTOR * step.start.size, step.start.run.n_max)

@plugin.hookimpl
def vssframe_sample_schedulers():
    return {"steady": Steady}
"""


@pytest.mark.slow
def test_editing_a_plugin_or_what_it_imports_repeats_its_runs_and_no_others(python, tmp_path):
    def costs(factor, first):
        (tmp_path / "theirs.py").write_text(SCHEDULER.replace("return 4", f"return {first}"))
        (tmp_path / "growth.py").write_text(f"FACTOR = {factor}")
        line = "-B -m vssframe compare --json --seeds 1 --workers 1 --no-baselines --problems"
        methods = ["--methods", str(tmp_path / "mine.toml"), "vss-bfgs"]
        printed = python(*line.split(), "rosenbrock-0.1", *methods, "--out", str(tmp_path / "out"))
        stored = (tmp_path / "out" / "runs.jsonl").read_text().count("\n") - 1
        return json.loads(printed)["tables"]["Results"][0]["cost"], stored

    (tmp_path / "mine.toml").write_text('sample_scheduler = "steady"')
    found = [costs(2, 4), costs(2, 4), costs(3, 4), costs(3, 900)]
    assert [stored for _, stored in found] == [2, 2, 3, 4]
    assert len({cost for cost, _ in found}) == 3


PROBLEM = """
from pathlib import Path

import numpy as np
import vssframe as vf
from vssframe import plugin

def build():
    centre = float(Path(__file__).with_name("centre.txt").read_text())
    problem = vf.Expectation(
        lambda x, xi: np.maximum(x[0] - xi, 0) + STEEPNESS * np.maximum(centre - x[0], 0) ** 2,
        np.linspace(-9, -8, 20),
    )
    return problem, [5.0]

@plugin.hookimpl
def vssframe_problems():
    return {"ramp": plugin.NamedProblem("Its start shows nothing of its minimum.", build)}
"""


@pytest.mark.slow
def test_editing_a_problems_package_or_its_data_repeats_its_runs(python, tmp_path):
    (tmp_path / "theirs.py").unlink()
    (package := tmp_path / "theirs").mkdir()

    def minimum(steepness, centre):
        (package / "__init__.py").write_text(PROBLEM.replace("STEEPNESS", str(steepness)))
        (package / "centre.txt").write_text(str(centre))
        line = "-B -m vssframe compare --seeds 1 --workers 1 --no-baselines --methods saa-bfgs"
        python(*line.split(), "--problems", "Theirs:ramp", "--out", str(tmp_path / "out"))
        return json.loads((tmp_path / "out" / "runs.jsonl").read_text().splitlines()[-1])["fun"]

    for steepness, centre in [(1, 0), (2, 0), (2, 1)]:
        assert minimum(steepness, centre) == pytest.approx(centre + 8.5 - 1 / (4 * steepness))
