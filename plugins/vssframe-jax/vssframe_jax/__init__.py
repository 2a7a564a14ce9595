"""Problems written as the loss of one draw, which JAX vectorises, compiles and differentiates."""

from vssframe.plugin import Differentiator, hookimpl
from vssframe_jax._derivatives import derive, recognises
from vssframe_jax._problem import JaxExpectation

__all__ = ["JaxExpectation"]


@hookimpl
def vssframe_differentiators() -> dict[str, Differentiator]:
    """Offer JAX to the problems of other plugins."""
    about = "Derivatives of a vectorised function that is written in jax.numpy."
    return {"jax": Differentiator(about, recognises, derive)}
