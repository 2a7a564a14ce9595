"""A plugin that takes names which are in use changes no method, and nothing that was stored."""

import attrs
import numpy as np
import pytest
from third_party import install, offer

import vssframe as vf
from vssframe import plugin, testing
from vssframe._kernel import distributions
from vssframe._kernel.components import SLOTS
from vssframe._kernel.provenance import described
from vssframe.cli import main

PROBLEM = vf.Expectation(lambda x, xi: np.cosh(x - xi), np.linspace(0, 2, 500))
METHODS = [entry for entry in plugin.registered() if entry.kind == "method"]
ARMIJO, FIXED = (
    type(getattr(vf.compose("saa-ng"), slot)) for slot in ("step_rule", "sample_scheduler")
)


def twin(component):
    return type("Theirs", (component,), {"__slots__": ()})


def method(**slots):
    fixed = {"direction": "gradient", "step_rule": "armijo", "sample_scheduler": "fixed"}
    return plugin.Method("Theirs.", **fixed | slots)


def take_every_name(monkeypatch):
    parts = [(e.kind, e.name, twin(e.item)) for e in plugin.registered() if e.kind in SLOTS]
    offer(monkeypatch, *parts, *[("method", entry.name, method()) for entry in METHODS])


def solve(method="auto", **options):
    return vf.minimize(PROBLEM, [4], method, seed=0, **options)


@pytest.mark.parametrize("entry", METHODS, ids=lambda entry: entry.name)
def test_method_keeps_its_components_and_its_description_recomposes(entry, monkeypatch):
    before = vf.compose(entry.name)
    take_every_name(monkeypatch)
    after = vf.compose(f"{entry.distribution}:{entry.name}")
    assert after == before == vf.compose(**described(after))


@pytest.mark.slow
def test_auto_is_the_built_in_one(monkeypatch, capsys):
    before = solve()
    take_every_name(monkeypatch)
    assert (solve().x, solve().cost) == (before.x, before.cost)
    assert type(vf.compose("theirs:auto").step_rule).__name__ == "Theirs"
    assert main(["solve", "example", "--baseline"]) == 0
    assert "Varying the sample" in capsys.readouterr().out
    testing.check_component(FIXED())
    with pytest.raises(vf.PluginError, match="'vssframe:saa-ng' or 'theirs:saa-ng'"):
        vf.compose("saa-ng")


@pytest.mark.parametrize(
    ("requires", "winner"),
    [
        (["Rules >= 1"], "rules"),
        (["toolbox"], "rules"),
        (["rules; extra == 'more'"], "vssframe"),
        ([], "vssframe"),
        (["rules", "theirs"], None),
    ],
)
def test_name_in_a_method_is_that_of_its_dependencies(tmp_path, monkeypatch, requires, winner):
    install(tmp_path, None, name="mine", requires=requires)
    install(tmp_path, None, name="toolbox", requires=["rules", "mine"])
    monkeypatch.syspath_prepend(tmp_path)
    distributions.dependencies.cache_clear()
    for name in ("theirs", "rules"):
        offer(monkeypatch, ("step_rule", "armijo", twin(ARMIJO)), distribution=name)
    offer(monkeypatch, ("method", "mine", method()), distribution="mine")
    if winner is None:
        with pytest.raises(vf.PluginError, match="both theirs and rules"):
            vf.compose("mine")
    else:
        assert solve("mine").solver["step_rule"]["name"] == f"{winner}:armijo"


@pytest.mark.parametrize("rule", ["vssframe:armijo", "theirs:armijo"])
def test_result_saved_under_a_clash_recomposes(tmp_path, monkeypatch, rule):
    take_every_name(monkeypatch)
    solve(solver := vf.compose(step_rule=rule)).save(tmp_path / "result")
    assert vf.compose(**vf.Result.load(tmp_path / "result").solver) == solver


def test_what_was_stored_before_a_clash_means_what_it_did(tmp_path, monkeypatch):
    (file := tmp_path / "solver.toml").write_text('step_rule = "armijo"')
    solver, whole = vf.compose(file), solve(file)
    solve(file, max_iter=2, checkpoint=tmp_path / "run").save(tmp_path / "result")
    take_every_name(monkeypatch)
    assert vf.compose(file) == solver
    for name in ("result", "run"):
        assert vf.compose(**vf.Result.load(tmp_path / name).solver).step_rule == solver.step_rule
    with pytest.raises(vf.InputError, match="'vssframe:armijo', not 'theirs:armijo'"):
        solve(vf.compose(step_rule="theirs:armijo"), checkpoint=tmp_path / "run")
    resumed = solve(file, checkpoint=tmp_path / "run")
    assert (resumed.x, resumed.cost, resumed.message) == (whole.x, whole.cost, whole.message)


def test_checkpoint_resumes_after_the_clash_has_gone(tmp_path, monkeypatch):
    take_every_name(monkeypatch)
    solve("vssframe:saa-ng", max_iter=2, checkpoint=tmp_path / "run")
    monkeypatch.undo()
    assert solve("saa-ng", checkpoint=tmp_path / "run").cost == solve("saa-ng").cost


def test_checkpoint_of_auto_is_not_that_of_another_auto(tmp_path, monkeypatch):
    take_every_name(monkeypatch)
    solve(max_iter=2, checkpoint=tmp_path / "run")
    with pytest.raises(vf.InputError, match="of another solver"):
        solve("theirs:auto", checkpoint=tmp_path / "run")


@pytest.mark.parametrize("options", [{}, {"share": plugin.option(0.5, "Theirs.")}])
def test_file_that_left_out_the_distributions_under_a_clash(tmp_path, monkeypatch, options):
    """Release 80f4964 wrote such files. Where the options differ, they tell the names apart."""

    def bare(solver, defaults=True):
        full = described(solver, defaults)
        return {slot: one | {"name": one["name"].split(":")[-1]} for slot, one in full.items()}

    theirs = attrs.make_class("Theirs", options, (FIXED,), frozen=True, slots=True)
    offer(monkeypatch, ("sample_scheduler", "fixed", theirs))
    solver = vf.compose(sample_scheduler="theirs:fixed")
    with monkeypatch.context() as then:
        then.setattr("vssframe._minimize.described", bare)
        solve(solver, max_iter=2, checkpoint=tmp_path / "run")
    name = vf.Result.load(tmp_path / "run").solver["sample_scheduler"]["name"]
    assert name == ("theirs:fixed" if options else "fixed")
    assert solve(solver, checkpoint=tmp_path / "run").message == solve(solver).message


def test_class_that_another_offers_again_keeps_its_own_name(monkeypatch):
    before = solve("saa-ng")
    offer(monkeypatch, ("step_rule", "zigzag", ARMIJO))
    assert (solve("saa-ng").solver, solve("saa-ng").versions) == (before.solver, before.versions)
