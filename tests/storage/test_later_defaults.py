"""A checkpoint holds what the user asked for, and outlives every default."""

import later_defaults
import numpy as np
import pytest
from problems import Counted, noisy_rosenbrock, rosenbrock
from simulations import fingerprint

import vssframe as vf
from vssframe import plugin

REQUESTS = {
    "name": lambda: "auto",
    "nothing set": vf.compose,
    "old default pinned": lambda: vf.compose(sample_scheduler={"factor": 8.0}),
    "next default pinned": lambda: vf.compose(step_rule={"curvature": 0.5}),
    "component": lambda: vf.compose(direction="lbfgs", step_rule="armijo"),
    "instance": lambda: vf.compose(direction=plugin.borrow("direction", "lbfgs", memory=2)),
    "in two steps": lambda: vf.compose(vf.compose(direction="lbfgs"), direction={"memory": 10}),
    "another method": lambda: vf.compose("saa-bfgs", sample_scheduler="staged"),
}


def run(method, path=None, **limits):
    return vf.minimize(noisy_rosenbrock(), [-1, 1.2], method, seed=0, checkpoint=path, **limits)


@pytest.mark.slow
@pytest.mark.parametrize("change", later_defaults.CHANGES)
@pytest.mark.parametrize("request_", REQUESTS)
def test_run_goes_on_as_it_began(request_, change, tmp_path, monkeypatch):
    whole = run(REQUESTS[request_]())
    run(REQUESTS[request_](), tmp_path / "run", max_iter=5)
    later_defaults.install(change, monkeypatch)
    resumed = run(REQUESTS[request_](), tmp_path / "run")
    assert (fingerprint(resumed), resumed.solver) == (fingerprint(whole), whole.solver)
    if request_ != "another method":
        assert fingerprint(run(REQUESTS[request_](), max_iter=99)) != fingerprint(whole)


@pytest.mark.parametrize(
    ("then", "now", "message"),
    [
        ({"direction": {"pairs": "across"}}, {}, "direction.pairs 'across', not 'common'"),
        ({}, {"step_rule": {"curvature": 0.5}}, "step_rule.curvature 0.9, not 0.5"),
        ({"direction": {"probe_budget": 0}}, {}, "direction.probe_budget 0.0, not 0.75"),
        ({"step_rule": "armijo"}, {}, "step_rule 'armijo', not 'wolfe-slopes'"),
        ({}, {"method": "saa-ng"}, "direction 'bfgs', not 'gradient'"),
    ],
)
def test_another_request_is_refused(then, now, message, tmp_path):
    run(vf.compose(**then), tmp_path / "run", max_iter=2)
    with pytest.raises(vf.InputError, match=f"another solver, with {message}"):
        run(vf.compose(**now), tmp_path / "run")


def test_the_same_solver_may_be_asked_for_in_other_words(tmp_path):
    first = run("auto", tmp_path / "run", max_iter=2)
    resumed = run(vf.compose("saa-ng", **first.solver), tmp_path / "run", max_iter=99)
    assert fingerprint(resumed) == fingerprint(run("auto"))


def test_tolerance_is_that_of_the_method_asked_for_now(tmp_path):
    rough = run("saa-bfgs", tmp_path / "run")
    parts = {slot: rough.solver[slot] for slot in ("direction", "step_rule", "sample_scheduler")}
    fine = run(vf.compose("auto", **parts), tmp_path / "run")
    assert fine.message.startswith("x is a minimum")
    assert np.linalg.norm(fine.jac) < np.linalg.norm(rough.jac) / 10


def test_finished_run_is_not_run_again_whatever_its_components_now_do(tmp_path):
    behaviour = {"length": 0.001}

    class Evolving(plugin.Direction):
        def propose(self, point, state):
            return plugin.Heading(-behaviour["length"] * point.gradient)

    def solve(fun):
        problem = vf.Expectation(fun, np.linspace(0.9, 1.1, 50))
        solver = vf.compose("saa-ng", direction=Evolving(), stopping_test={"tol": 10})
        return vf.minimize(problem, [-1, 1.2], solver, seed=0, checkpoint=tmp_path / "run")

    whole, before = solve(Counted(rosenbrock)), (tmp_path / "run").read_bytes()
    behaviour["length"] = 0.002
    again = solve(fun := Counted(rosenbrock))
    assert (again.success, fingerprint(again)) == (True, fingerprint(whole))
    assert fun.draws == 2 * 50  # The first and the last iterate identify the problem.
    assert (tmp_path / "run").read_bytes() == before
