"""What a plugin can do before a run, by a stand-in, and after it, by a final verdict."""

import attrs
import pytest
from problems import centroid
from third_party import offer

import vssframe as vf
from vssframe import plugin


def test_a_method_may_name_a_stand_in_which_gets_the_limits(monkeypatch):
    def stand_in(problem, dimension, limits):
        asked.append((dimension, dict(limits)))
        return "saa-ng"

    slots = {"direction": "bfgs", "step_rule": "wolfe", "sample_scheduler": "fixed"}
    offer(monkeypatch, ("method", "choosy", plugin.Method("Theirs.", **slots, stand_in=stand_in)))
    asked, problem = [], centroid(100)
    plain = vf.minimize(problem, [0, 0], "choosy", tol=0.5, seed=0)
    composed = vf.minimize(problem, [0, 0], vf.compose("choosy", step_rule="wolfe"), seed=0)
    assert plain.solver == vf.minimize(problem, [0, 0], "saa-ng", tol=0.5, seed=0).solver
    names = [composed.solver[slot]["name"] for slot in ("direction", "step_rule")]
    assert names == ["gradient", "wolfe"]
    assert asked == [(2, {"tol": 0.5}), (2, {})]


def solve_with(final_verdict):
    members = {"check": lambda *_: None, "reserved_cost": lambda *_: 100}
    test = type("Theirs", (plugin.StoppingTest,), members | {"final_verdict": final_verdict})()
    solver = vf.compose("saa-ng", step_rule={"initial_step": 1e-3}, stopping_test=test)
    return vf.minimize(centroid(100), [0, 0], solver, seed=0, max_cost=1000)


def test_the_reserved_cost_is_there_for_the_final_verdict():
    def final_verdict(self, point, verdict, state):
        other = point.moved([7.0, 7.0])
        return attrs.evolve(verdict, message=f"{other.value}", point=other)

    result = solve_with(final_verdict)
    assert (result.x.tolist(), result.message) == ([7, 7], f"{result.fun}")
    assert result.cost <= 1000


@pytest.mark.parametrize("answer", [None, plugin.Verdict(vf.Status.CONVERGED, "Trust me.")])
def test_a_final_verdict_cannot_make_a_success_of_a_failure(answer):
    with pytest.raises(vf.PluginError, match="from final_verdict"):
        solve_with(lambda *_: answer)
