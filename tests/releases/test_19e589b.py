"""What users wrote and stored with release 19e589b still runs, loads and resumes.

The folder of that name holds their programs and what that release made of them. It is never edited.
"""

import json
import runpy
import shutil
import warnings
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import least_squares
from simulations import fingerprint

import vssframe as vf
from vssframe.cli import main

HERE = Path(__file__).parent / "19e589b"
RELEASE = runpy.run_path(str(HERE / "programs.py"))
PLUGINS = {
    "constrained": "constraints",
    **dict.fromkeys(("function_of_means", "moments", "likelihood"), "moments"),
    "complementarity": "slcp",
}


def needs(plugin):
    is_missing = plugin is not None and not find_spec(f"vssframe_{plugin}")
    return pytest.mark.skipif(is_missing, reason=f"needs vssframe-{plugin}")


# The tests of vssframe-jax resume its own files, in a process that never forks.
KINDS = [pytest.param(k, marks=needs(PLUGINS.get(k))) for k in RELEASE["KINDS"] if k != "jax"]


def answer(kind):
    """Return the stored x, or that of iterated weights or an exact integral (CHANGELOG.md)."""
    x = vf.Result.load(HERE / f"{kind}.json").x
    if kind == "likelihood":
        y = 2 * RELEASE["rows"](40)[:, 0]
        return np.array([y.mean(), np.sqrt(y.var() - 1)])
    if kind == "moments":
        y = RELEASE["rows"](200)[:, 0]

        def conditions(x):
            return np.array([y - x[0], (y - x[0]) ** 2 - np.exp(x[1]), (y - x[0]) ** 3])

        for _ in range(30):
            root = np.linalg.inv(np.linalg.cholesky(np.cov(conditions(x))))
            x = least_squares(
                lambda x, w: w @ conditions(x).mean(axis=1), x, args=(root,), ftol=1e-14
            ).x
    return x


def gone_on(kind, state, folder):
    path = Path(shutil.copy(HERE / f"{kind}.{state}.txt", folder / "run"))
    with warnings.catch_warnings():
        # Other rounding, or a component that has changed, makes a run go on from its last iterate.
        warnings.filterwarnings("ignore", "The run departs")
        return RELEASE["solve"](kind, path), path


@pytest.mark.parametrize("kind", RELEASE["KINDS"])
def test_result_loads_whole(kind):
    content = json.loads((HERE / f"{kind}.json").read_text())
    for name in (f"{kind}.json", f"{kind}.finished.txt"):
        result = vf.Result.load(HERE / name)
        for field in ("fun", "message", "nit", "cost", "seed", "solver", "versions"):
            assert getattr(result, field) == content[field]
        assert [now.x.tolist() for now in result.history] == [n["x"] for n in content["history"]]
        details = {key: np.asarray(value).tolist() for key, value in result.details.items()}
        assert (result.x.tolist(), details) == (content["x"], content.get("details", {}))


@pytest.mark.parametrize("kind", KINDS)
def test_stopped_run_resumes(kind, tmp_path):
    result, path = gone_on(kind, "stopped", tmp_path)
    before = [now.x.tolist() for now in vf.Result.load(HERE / f"{kind}.stopped.txt").history]
    assert result.success
    assert result.x == pytest.approx(answer(kind), abs=1e-4)
    assert [now.x.tolist() for now in result.history[: len(before) - 1]] == before[:-1]
    assert fingerprint(vf.Result.load(path)) == fingerprint(result)


@pytest.mark.parametrize("kind", KINDS)
def test_finished_run_is_returned_as_it_was(kind, tmp_path):
    result, path = gone_on(kind, "finished", tmp_path)
    assert fingerprint(result) == fingerprint(vf.Result.load(HERE / f"{kind}.json"))
    assert path.read_bytes() == (HERE / f"{kind}.finished.txt").read_bytes()


@pytest.mark.parametrize("kind", KINDS)
def test_program_and_recorded_solver_give_the_same_answer(kind):
    then, (problem, x0, _) = vf.Result.load(HERE / f"{kind}.json"), RELEASE["KINDS"][kind]()
    repeated = vf.minimize(problem, x0, vf.compose(**then.solver), seed=then.seed)
    for result in (RELEASE["solve"](kind, None), repeated):
        assert result.success
        assert result.x == pytest.approx(answer(kind), abs=1e-4)


@needs("mixedlogit")
def test_saved_fit_and_model_file_give_the_same_estimates(tmp_path):
    import pandas as pd

    from vssframe_mixedlogit import Fit

    then, table = Fit.load(HERE / "fit.json"), pd.DataFrame(RELEASE["choices"]())
    assert then.params.to_dict() == json.loads((HERE / "fit.json").read_text())["params"]
    assert then.predict(table).to_numpy().sum() == pytest.approx(table.trip.nunique())
    table.to_csv(data := tmp_path / "choices.csv", index=False)
    options = [f"--model={HERE / 'model.toml'}", "--draws=64", f"--seed={RELEASE['SEED']}"]
    assert main(["logit", str(data), *options, f"--save={tmp_path / 'fit.json'}"]) == 0
    for now in (Fit.load(tmp_path / "fit.json"), RELEASE["fit_choices"]()):
        assert (abs(now.params - then.params) < 0.02 * then.std_errors).all()


@needs("bench")
def test_bench_adds_to_the_stored_runs(tmp_path):
    path = Path(shutil.copy(HERE / "runs.jsonl", tmp_path))
    assert "solves 100%" in RELEASE["bench"](tmp_path).verdict
    assert path.read_bytes().startswith((HERE / "runs.jsonl").read_bytes())
