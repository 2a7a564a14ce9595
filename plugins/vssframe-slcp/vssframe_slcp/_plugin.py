"""What this distribution registers with vssframe."""

from typing import Any

from vssframe.plugin import Array, Method, NamedProblem, hookimpl
from vssframe_slcp._barzilai_borwein import BarzilaiBorwein
from vssframe_slcp._generator import random_lcp
from vssframe_slcp._power_allowance import PowerAllowance
from vssframe_slcp._problem import StochasticLCP
from vssframe_slcp._scheduler import SmoothedSampleSize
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
def vssframe_methods() -> dict[str, Method]:
    """Offer the paper's method and the one that it is compared with."""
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
        "lls": Method(
            "Smoothed Barzilai-Borwein on the full sample, after Li, Liu and Sun (2011).",
            step_rule={"name": "armijo", "sufficient_decrease": 0.5},
            sample_scheduler="fixed",
            smoothing_update={"name": "halving", "when": "step"},
            **shared,
        ),
    }


def _example() -> tuple[StochasticLCP, Array]:
    problem, _, x0 = random_lcp(200, 20, 10, spread=20, infeasibility=10, seed=0)
    return problem, x0


@hookimpl
def vssframe_problems() -> dict[str, NamedProblem]:
    """Offer one generated problem."""
    about = "A stochastic complementarity problem with 20 variables and 200 scenarios."
    return {"lcp-example": NamedProblem(about, _example)}
