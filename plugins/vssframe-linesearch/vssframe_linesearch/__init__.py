"""Line search with variable sample size.

Reference: N. Krejić and N. Krklec, "Line search methods with variable sample size for
unconstrained optimization", Journal of Computational and Applied Mathematics 245 (2013) 213-231.
"""

from typing import Any

from vssframe.plugin import Method, hookimpl
from vssframe_linesearch._heuristic import Heuristic
from vssframe_linesearch._vss import VariableSampleSize

__all__: list[str] = []


@hookimpl
def vssframe_sample_schedulers() -> dict[str, type]:
    """Offer the paper's scheduler and the schedule that it is compared with."""
    return {"vss": VariableSampleSize, "heuristic": Heuristic}


@hookimpl
def vssframe_methods() -> dict[str, Method]:
    """Offer each scheduler with each of the paper's directions, (20) and (21)."""
    schedulers = {"vss": "Variable sample size", "heuristic": "Ten equal increases of the sample"}
    directions: dict[str, tuple[str, Any]] = {
        "ng": ("steepest descent", "gradient"),
        "bfgs": ("BFGS", {"name": "bfgs", "pairs": "across", "scaled": False, "probe_budget": 0}),
    }
    return {
        f"{scheduler}-{suffix}": Method(
            f"{about}, with {title} (Krejić and Krklec 2013).",
            direction=direction,
            step_rule="armijo",
            sample_scheduler=scheduler,
            stopping_test={"name": "gradient-norm", "tol": 1e-2},
        )
        for scheduler, about in schedulers.items()
        for suffix, (title, direction) in directions.items()
    }
