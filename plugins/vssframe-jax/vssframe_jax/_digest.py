"""Telling whether two traces compute the same, so that one's compiled code may serve the other."""

import functools
import hashlib
from collections.abc import Callable, Hashable, Iterator
from typing import Any, TypeVar

import jax
import numpy as np
from jax.extend import core

_Built = TypeVar("_Built")

_KEPT = 32


def reused(build: Callable[..., _Built], fun: Any, traced: Any, *more: Hashable) -> _Built:
    """Return ``build(traced, *more)``, or what it gave earlier if `fun` then did the same."""
    shelf = _shelf(build, id(fun), _digest_of(traced), *more)
    if not shelf:  # It keeps the function, whose id must stay its own.
        shelf += build(traced, *more), fun
    built: _Built = shelf[0]
    return built


@functools.lru_cache(maxsize=_KEPT)
def _shelf(*key: Any) -> list[Any]:
    return []


def _digest_of(traced: Any) -> bytes:
    """Return a fingerprint of the operations, and of the arrays that they have captured."""
    digest = hashlib.sha256(str(traced).encode())
    for constant in _constants(traced):
        is_key = jax.numpy.issubdtype(jax.numpy.result_type(constant), jax.dtypes.prng_key)
        digest.update(np.asarray(jax.random.key_data(constant) if is_key else constant).tobytes())
    return digest.digest()


def _constants(part: Any) -> Iterator[Any]:
    """Yield those of inner functions too, which the text of a trace leaves out."""
    if isinstance(part, core.Literal):
        yield part.val
    elif isinstance(part, core.ClosedJaxpr | core.Jaxpr):  # In newer JAX, these are one class.
        yield from getattr(part, "consts", ())
        yield from _constants([(one.invars, list(one.params.values())) for one in part.eqns])
    elif isinstance(part, list | tuple):
        for entry in part:
            yield from _constants(entry)
