"""The default method, its stand-in for black boxes, and the two full-sample baselines."""

from collections.abc import Mapping
from typing import Any

from vssframe.plugin import Feature, Method, Problem, Unset

_GRADIENTS_NEEDED = 10
_MOST_VARIABLES = 20


def _stand_in(problem: Problem, dimension: int, limits: Mapping[str, Any]) -> str | None:
    """Return the problem's own method, or else one for a black box.

    That does without differences, unless they can be afforded and there is a tol or many variables.
    """
    if problem.auto_method is not None:
        return problem.auto_method
    if Feature.REPLAY not in problem.provides:
        return "derivative-free"
    needed = _GRADIENTS_NEEDED * (2 * dimension + 1) * problem.n_max
    is_affordable = (limits.get("max_cost") or needed) >= needed
    is_wanted = not isinstance(limits.get("tol", Unset()), Unset) or dimension > _MOST_VARIABLES
    return "derivative-free" if problem.black_box and not (is_affordable and is_wanted) else None


def methods() -> dict[str, Method]:
    """Return them by name."""
    baseline: dict[str, Any] = {
        "step_rule": "armijo",
        "sample_scheduler": "fixed",
        "stopping_test": {"name": "gradient-norm", "tol": 1e-2},
    }
    return {
        "auto": Method(
            "Growing nested samples, with curvature learnt on few draws and carried on.",
            direction="bfgs",
            step_rule="wolfe-slopes",
            sample_scheduler="staged",
            stopping_test="minimum",
            stand_in=_stand_in,
        ),
        "derivative-free": Method(
            "A trust region on a model of the values, on a sample that grows with the need.",
            direction="local-model",
            step_rule="single-trial",
            sample_scheduler="on-stall",
            stopping_test="no-gain",
        ),
        "saa-ng": Method("Steepest descent on the full sample.", direction="gradient", **baseline),
        "saa-bfgs": Method(
            "Textbook BFGS on the full sample.",
            direction={"name": "bfgs", "scaled": False, "probe_budget": 0},
            **baseline,
        ),
    }
