"""Sample sizes that keep the gradient's sampling error in proportion to the gradient.

The norm test is due to Byrd, Chin, Nocedal and Wu (2012), and the inner-product test to
Bollapragada, Byrd and Nocedal (2018).
"""

from vssframe import plugin
from vssframe_normtest._scheduler import InnerProductTest, NormTest

__all__: list[str] = []

VSSFRAME_API = 1
_SCHEDULERS: dict[str, type] = {"norm-test": NormTest, "inner-product-test": InnerProductTest}


@plugin.hookimpl
def vssframe_sample_schedulers() -> dict[str, type]:
    """Offer the schedulers."""
    return _SCHEDULERS


@plugin.hookimpl
def vssframe_methods() -> dict[str, plugin.Method]:
    """Offer each inside a complete method."""
    return {
        name: plugin.Method(
            f"BFGS on a sample that grows until it passes the {name.removesuffix('-test')} test.",
            direction={"name": "bfgs", "probe_budget": 0},
            step_rule="wolfe",
            sample_scheduler=name,
        )
        for name in _SCHEDULERS
    }
