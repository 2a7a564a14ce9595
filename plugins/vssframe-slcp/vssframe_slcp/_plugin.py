"""What this distribution registers with vssframe."""

from typing import Any

from vssframe.plugin import Method, NamedProblem, hookimpl
from vssframe_slcp._barzilai_borwein import BarzilaiBorwein
from vssframe_slcp._grid import grid
from vssframe_slcp._power_allowance import PowerAllowance
from vssframe_slcp._scheduler import SmoothedSampleSize
from vssframe_slcp._stationary import Stationary
from vssframe_slcp._threshold import Threshold


@hookimpl
def vssframe_directions() -> dict[str, type]:
    """Offer the feasible direction."""
    return {"barzilai-borwein": BarzilaiBorwein}


@hookimpl
def vssframe_step_rules() -> dict[str, type]:
    """Offer the paper's nonmonotone rule."""
    return {"nonmonotone-power": PowerAllowance}


@hookimpl
def vssframe_sample_schedulers() -> dict[str, type]:
    """Offer the scheduler that heeds the smoothing."""
    return {"vss-smoothed": SmoothedSampleSize}


@hookimpl
def vssframe_smoothing_updates() -> dict[str, type]:
    """Offer the update that heeds the sample size."""
    return {"threshold": Threshold}


@hookimpl
def vssframe_stopping_tests() -> dict[str, type]:
    """Offer the test that is free of units."""
    return {"lcp-stationary": Stationary}


@hookimpl
def vssframe_methods() -> dict[str, Method]:
    """Offer the paper's method, the one that it is compared with, and a quicker composition."""
    shared: dict[str, Any] = {
        "direction": "barzilai-borwein",
        "stopping_test": {"name": "gradient-norm", "tol": 1e-4},
    }
    return {
        "vss-bb": Method(
            "Smoothed Barzilai-Borwein with variable sample size (Krejić et al. 2015).",
            step_rule="nonmonotone-power",
            sample_scheduler="vss-smoothed",
            smoothing_update="threshold",
            **shared,
        ),
        "lcp-auto": Method(
            "For complementarity problems: L-BFGS on growing samples, in any units.",
            direction="lbfgs",
            step_rule="wolfe",
            sample_scheduler={
                "name": "staged",
                "smallest": 8,
                "per_variable": 0,
                "factor": 4,
                "noise_share": 1,
                "scaled": False,
            },
            stopping_test="lcp-stationary",
        ),
        "lls": Method(
            "Smoothed Barzilai-Borwein on the full sample, after Li, Liu and Sun (2011).",
            step_rule={"name": "armijo", "sufficient_decrease": 0.5},
            sample_scheduler="fixed",
            smoothing_update={"name": "halving", "when": "step"},
            **shared,
        ),
    }


@hookimpl
def vssframe_problems() -> dict[str, NamedProblem]:
    """Offer the paper's test problems."""
    return grid()
