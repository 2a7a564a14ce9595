"""Retrospective approximation.

Reference: F. Bastin, "SAA: adaptive sampling", lecture notes, which credit the method to Healy
and Schruben (1991).
"""

from vssframe.plugin import Method, hookimpl
from vssframe_retrospective._retrospective import Retrospective

__all__: list[str] = []


@hookimpl
def vssframe_sample_schedulers() -> dict[str, type]:
    """Offer the scheduler."""
    return {"retrospective": Retrospective}


@hookimpl
def vssframe_methods() -> dict[str, Method]:
    """Offer it around BFGS, whose curvature carries over from stage to stage."""
    about = "Retrospective approximation around BFGS with a Wolfe search."
    return {
        "ra": Method(
            about,
            direction={"name": "bfgs", "probe_budget": 0},
            step_rule="wolfe",
            sample_scheduler="retrospective",
        )
    }
