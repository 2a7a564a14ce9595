"""Nonmonotone line search on fresh, growing samples.

Reference: N. Krejić and S. Lončar, Filomat 32:19 (2018) 6799-6807.
"""

from vssframe.plugin import Method, hookimpl
from vssframe_nonmonotone._central_difference import CentralDifference
from vssframe_nonmonotone._li_fukushima import LiFukushima

__all__: list[str] = []


@hookimpl
def vssframe_directions() -> dict[str, type]:
    """Offer the direction that needs no gradient."""
    return {"central-difference": CentralDifference}


@hookimpl
def vssframe_step_rules() -> dict[str, type]:
    """Offer the nonmonotone rule."""
    return {"nonmonotone": LiFukushima}


@hookimpl
def vssframe_methods() -> dict[str, Method]:
    """Offer the paper's NM1, NM2, M1 and M2."""
    return {
        f"{rule}{suffix}": Method(
            f"A {rule} search along {what}, on fresh samples (Krejić and Lončar 2018).",
            direction=direction,
            step_rule={"name": "nonmonotone", "allowance": allowance},
            sample_scheduler={"name": "geometric", "initial": 3, "factor": 1.1, "fresh": True},
            stopping_test={
                "name": "gradient-norm",
                "tol": 1e-2,
                "max_cost": 1e7,
                "max_iter": 100_000,
            },
        )
        for rule, allowance in {"nonmonotone": 1.0, "monotone": 0.0}.items()
        for suffix, what, direction in (
            ("", "the gradient", "gradient"),
            ("-fd", "differences", "central-difference"),
        )
    }
