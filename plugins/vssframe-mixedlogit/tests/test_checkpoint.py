"""A fit that is stopped and resumed equals the one that never stopped."""

import subprocess
import sys

import pytest

import vssframe as vf
from vssframe.cli import main
from vssframe_mixedlogit import Fit, MixedLogit
from vssframe_mixedlogit._estimation._simulator import Simulator

KILLED = """
import itertools, os, sys
from vssframe._storage.checkpoint_file import CheckpointFile
from vssframe.cli import main

append, count = CheckpointFile.append, itertools.count()
CheckpointFile.append = lambda *given: append(*given) if next(count) < 40 else os._exit(9)
main(sys.argv[1:])
"""


@pytest.fixture
def passes(monkeypatch):
    """The draws of each run of the kernel. It raises in place of run number `limit`."""
    sums = Simulator.sums

    class Passes(list):
        limit = None

    def counted(self, theta, draws, *more, **options):
        if len(found) == found.limit:
            raise KeyboardInterrupt
        found.append(len(draws))
        return sums(self, theta, draws, *more, **options)

    found = Passes()
    monkeypatch.setattr(Simulator, "sums", counted)
    return found


def numbers(fit):
    arrays = fit.params, fit.covariance, fit.simulation_errors
    facts = fit.log_likelihood, fit.message, fit.seed, fit.result.cost, fit.result.nit
    return facts, [one.to_numpy().tobytes() for one in arrays]


@pytest.mark.parametrize(
    "options",
    [
        {"draws": 512},
        {"draws": "auto", "max_draws": 512, "starts": 2, "errors": "robust"},
        {"draws": 512, "placement": "population", "method": "saa-bfgs"},
    ],
)
def test_interrupted_fit_resumes(options, columns, simulate, passes, tmp_path):
    model, table, path = MixedLogit(**columns), simulate(40), tmp_path / "fit"
    whole, count = model.fit(table, **options), len(passes)
    passes[:], passes.limit = [], count // 2
    with pytest.raises(KeyboardInterrupt):
        model.fit(table, **options, checkpoint=path)
    passes.limit = None
    assert not model.fit(table, **options, max_iter=2, checkpoint=path).converged
    assert numbers(model.fit(table, **options, seed=None, checkpoint=path)) == numbers(whole)
    passes.clear()
    assert numbers(model.fit(table, **options, checkpoint=path)) == numbers(whole)
    assert max(passes) <= 128  # Only the trials that place the draws, and the plain logit.
    assert len(passes) < count * 2 / 3


def test_file_of_other_work_is_refused_and_kept(columns, simulate, tmp_path):
    table, path = simulate(20), tmp_path / "fit"
    MixedLogit(**columns).fit(table, 32, checkpoint=path)
    before = path.read_bytes()
    uniform = columns | {"random": {"b": "normal", "c": "uniform"}}
    for cause, model, data, seed in [
        ("data", columns, table.assign(a=table.a + (table.index == 5)), 0),
        ("model", uniform, table, 0),
        ("seed", columns, table, 1),
    ]:
        with pytest.raises(vf.InputError, match=f"differs in its {cause}"):
            MixedLogit(**model).fit(data, 32, seed, checkpoint=path)
    with pytest.raises(vf.InputError, match="is of a fit"):
        vf.minimize(vf.Simulation(lambda x, rng: x[0] ** 2), [1.0], checkpoint=path)
    assert path.read_bytes() == before
    for model, draws in [(columns | {"held": {"a": -2}}, 32), (columns, 64)]:
        resumed = MixedLogit(**model).fit(table, draws, checkpoint=path)
        assert numbers(resumed) == numbers(MixedLogit(**model).fit(table, draws))


@pytest.mark.slow
def test_command_resumes_after_a_kill(simulate, tmp_path, monkeypatch, passes):
    monkeypatch.chdir(tmp_path)
    simulate(20).to_csv("choices.csv", index=False)
    line = "logit choices.csv --choice chosen --alternative alt --situation situation --fixed a"
    line += " --panel person --available available --random b:normal,c:normal --save"
    assert main([*line.split(), "whole.json"]) == 0
    count, again = len(passes), [*line.split(), "resumed.json", "--checkpoint", "fit"]
    assert subprocess.run([sys.executable, "-c", KILLED, *again]).returncode == 9
    assert main(again) == 0
    assert len(passes) - count < count - 5
    assert Fit.load("resumed.json").covariance.equals(Fit.load("whole.json").covariance)


def test_vast_number_of_starts_is_refused(columns, simulate):
    with pytest.raises(vf.InputError, match="starts must be at most 100,000"):
        MixedLogit(**columns).fit(simulate(20), starts=10**9)
