"""The basic trust-region method, with dynamic accuracy (BTRDA) and without (BTR).

Reference: F. Bastin, "SAA: adaptive sampling", lecture notes, which present the algorithm of
Bastin, Cirillo and Toint (2006).
"""

from vssframe.plugin import Method, hookimpl
from vssframe_btrda._dynamic_accuracy import DynamicAccuracy
from vssframe_btrda._sr1 import SymmetricRankOne
from vssframe_btrda._trust_region import TrustRegion

__all__: list[str] = []


@hookimpl
def vssframe_directions() -> dict[str, type]:
    """Offer the model that may be indefinite."""
    return {"sr1": SymmetricRankOne}


@hookimpl
def vssframe_step_rules() -> dict[str, type]:
    """Offer the trust region."""
    return {"trust-region": TrustRegion}


@hookimpl
def vssframe_sample_schedulers() -> dict[str, type]:
    """Offer the scheduler."""
    return {"btrda": DynamicAccuracy}


@hookimpl
def vssframe_methods() -> dict[str, Method]:
    """Offer the method and its full-sample baseline."""
    methods = {
        "btrda": ("A BFGS trust region with dynamic accuracy (Bastin et al. 2006).", "btrda"),
        "btr": ("A BFGS trust region on the full sample.", "fixed"),
    }
    return {
        name: Method(
            about,
            direction={"name": "bfgs", "probe_budget": 0},
            step_rule="trust-region",
            sample_scheduler=scheduler,
        )
        for name, (about, scheduler) in methods.items()
    }
