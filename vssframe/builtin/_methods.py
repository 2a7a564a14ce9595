"""The default method, and the two full-sample baselines."""

from typing import Any

from vssframe.plugin import Method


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
            direction={"name": "bfgs", "probe_budget": 0.75},
            step_rule="wolfe",
            sample_scheduler="staged",
            stopping_test="minimum",
        ),
        "saa-ng": Method("Steepest descent on the full sample.", direction="gradient", **baseline),
        "saa-bfgs": Method(
            "Textbook BFGS on the full sample.",
            direction={"name": "bfgs", "scaled": False},
            **baseline,
        ),
    }
