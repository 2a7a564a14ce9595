"""Gradient stochastic line search (GSLS), and plain stochastic approximation.

A line search makes long steps while the gradient stands clear of the noise. Once it fails, the
method changes for good to stochastic approximation, whose shrinking gains average the noise out.
"""

from typing import Any

from vssframe.plugin import Method, hookimpl
from vssframe_gsls._gains import StochasticApproximation
from vssframe_gsls._switching import Switching

__all__: list[str] = []


@hookimpl
def vssframe_step_rules() -> dict[str, type]:
    """Offer both rules."""
    return {"gsls": Switching, "sa": StochasticApproximation}


@hookimpl
def vssframe_methods() -> dict[str, Method]:
    """Offer the paper's GSLS(I), GSLS(II) and SA."""
    rules: dict[str, tuple[str, Any]] = {
        "gsls-1": ("Line search, then gains that count every iteration.", "gsls"),
        "gsls-2": ("Line search, then gains that start afresh.", {"name": "gsls", "restart": True}),
        "sa": ("Stochastic approximation, projected into any bounds.", "sa"),
    }
    return {
        name: Method(
            about,
            direction="gradient",
            step_rule=rule,
            sample_scheduler={
                "name": "geometric",
                "initial": 3,
                "factor": 1,
                "fresh": True,
            },
            stopping_test={"name": "gradient-norm", "max_cost": 1000},
        )
        for name, (about, rule) in rules.items()
    }
