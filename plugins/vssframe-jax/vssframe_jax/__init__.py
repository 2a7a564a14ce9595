"""Problems written as the loss of one draw, which JAX vectorises, compiles and differentiates."""

from vssframe_jax._problem import JaxExpectation

__all__ = ["JaxExpectation"]
