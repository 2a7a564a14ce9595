"""Differentiating in a mode that the function supports.

A `jax.custom_vjp`, such as ``odeint``, has only the reverse mode, and a ``while_loop`` only the
forward one. JAX says so only when it is asked to trace the derivative.
"""

from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp

from vssframe import InputError

Function: TypeAlias = Callable[..., Any]


def derivative(
    fun: Function, modes: Iterable[Callable[[Function], Function]], given: Any, remedy: str
) -> Function:
    """Return the derivative in the first of the `modes` that JAX can trace for these arguments."""
    refusals = []
    for mode in modes:
        compiled = jax.jit(mode(fun))
        try:
            compiled.trace(*given)
        except Exception as error:  # Its kind depends on the operation and on JAX's version.
            refusals.append(error)
        else:
            return compiled
    raise InputError(
        f"JAX can differentiate the function in neither forward nor reverse mode. {remedy} "
        f"JAX said: {' And: '.join(dict.fromkeys(map(str, refusals)))}"
    ) from refusals[0]


def twice_reversed(fun: Function) -> Function:
    """Return `jax.jacfwd` by the reverse mode: a pass for each variable, and not for each value."""

    def jacobian(x: Any, *more: Any) -> Any:
        values, pull = jax.vjp(lambda x: fun(x, *more), x)
        push = jax.vjp(pull, jnp.zeros_like(values))[1]  # The transpose of a linear function.
        return jax.vmap(lambda move: push((move,))[0], out_axes=-1)(jnp.eye(x.size))

    return jacobian
