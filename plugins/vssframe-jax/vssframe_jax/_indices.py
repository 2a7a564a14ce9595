"""Refusing an index that is out of range, which JAX would clamp, drop or answer with NaN.

The check is a compiled function of its own, which computes only what the indices depend on.
"""

import functools
import hashlib
import threading
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend import core
from jax.interpreters.partial_eval import dce_jaxpr

from vssframe import InputError
from vssframe.plugin import Array
from vssframe_jax._sites import Frames, frames_of, site_of

_NEGATIVE = np.iinfo(np.int64).max
_NO_FAULT = np.array([-1, 0, 0], np.int64)  # The index, the length of its axis, and its site.
_CALLS = ("jit", "pjit", "closed_call", "remat", "checkpoint", "custom_jvp", "custom_vjp")


class RangeCheck:
    """The check of a trace of ``(x, *arrays)``, which `over_draws` maps over their first axis.

    `reads` are the places of the arrays that an index depends on, or None if there is no index.
    """

    def __init__(self, traced: Any, over_draws: bool) -> None:
        self._sites: list[str] = []
        self.reads: list[int] | None = None
        if any(_indexes(one, ()) for one in traced.eqns):
            shapes = [np.zeros(one.shape, one.dtype) for one in traced.in_avals]
            check = jax.make_jaxpr(lambda *given: self._run(traced, given, ())[1])(*shapes)
            self.reads = np.flatnonzero(dce_jaxpr(check.jaxpr, [True])[1][1:]).tolist()
            each, axes = core.jaxpr_as_fun(check), (None, *[0] * len(shapes[1:]))
            self._faults = jax.jit(jax.vmap(each, axes) if over_draws else each)

    def __call__(self, x: Array, arrays: list[Any]) -> None:
        """Raise if an index is out of range."""
        faults = np.reshape(np.asarray(self._faults(x, *arrays)[0]), (-1, _NO_FAULT.size))
        index, length, site = faults[faults[:, 0].argmax()]
        if index >= 0:
            which = "A negative index" if index == _NEGATIVE else f"Index {index}"
            raise InputError(
                f"{which} is out of range for an axis of length {length}, at {self._sites[site]}. "
                f"Codes must run from 0 to {length - 1}. JAX would go on with a wrong entry or "
                'none; if that is meant, give the call a mode, as in a.at[i].get(mode="clip").'
            )

    def _run(self, traced: Any, given: Iterable[Any], outer: Frames) -> tuple[list[Any], Any]:
        """Return the results of a trace, and its first fault."""
        jaxpr, constants = getattr(traced, "jaxpr", traced), getattr(traced, "consts", ())
        watched = [one for one in jaxpr.eqns if _indexes(one, outer)]
        wanted = [*jaxpr.outvars, *(variable for one in watched for variable in one.invars)]
        names = jaxpr.debug_info and jaxpr.debug_info._replace(result_paths=("",) * len(wanted))
        extended = jaxpr.replace(outvars=wanted, debug_info=names)
        found = iter(jax.core.eval_jaxpr(extended, constants, *given))
        results = [next(found) for _ in jaxpr.outvars]
        faults = [
            fault
            for one in watched
            for fault in self._faults_of(one, [next(found) for _ in one.invars], outer)
        ]
        return results, functools.reduce(_first, faults, jnp.asarray(_NO_FAULT))

    def _faults_of(self, operation: Any, given: list[Any], outer: Frames) -> Iterator[Any]:
        name, params = operation.primitive.name, operation.params
        frames = frames_of(operation) + outer
        run = functools.partial(self._run, outer=frames)
        if name == "scan":
            yield _of_scan(run, params, given)
        elif name == "while":
            yield _of_while(run, params, given)
        elif name == "cond":
            branches = [lambda *a, one=one: run(one, a)[1] for one in params["branches"]]
            yield lax.switch(given[0], branches, *given[1:])
        elif inner := _inner(operation):
            yield run(inner[0], given)[1]
        else:
            self._sites.append(str(site_of(frames, clips=False)))
            for axis, indices in _by_axis(operation, given):
                length, indices = given[0].shape[axis], jnp.asarray(indices, np.int64)
                worst = jnp.where(indices < 0, _NEGATIVE, indices).max()
                yield jnp.array(
                    [jnp.where(worst < length, -1, worst), length, len(self._sites) - 1]
                )


class Unchecked:
    """What a run has yet to check: all its stored rows at once, or else each new chunk."""

    def __init__(self) -> None:
        self.rows: Callable[[], Any] | None = None
        self._seen: set[bytes] = set()
        self._is_done, self._lock = False, threading.Lock()

    def settle(self, check: RangeCheck, arrays: list[Any], run: Callable[[Any], None]) -> None:
        """Check what an evaluation on `arrays` needs, by ``run(rows)``. None stands for them."""
        if check.reads is None or self._is_done:
            return
        with self._lock:
            if self.rows is not None and check.reads:
                if not self._is_done:
                    run(self.rows())
                    self._is_done = True
                return
            digest = hashlib.sha1(str(list(map(np.shape, arrays))).encode(), usedforsecurity=False)
            for place in check.reads:
                digest.update(np.ascontiguousarray(arrays[place]).data)
            if digest.digest() not in self._seen:
                run(None)
                self._seen.add(digest.digest())


def _indexes(operation: Any, outer: Frames) -> bool:
    """Return whether it is, or holds, indexing that is to be checked."""
    name = operation.primitive.name
    if name in ("gather", "dynamic_slice") or name.startswith("scatter"):
        touched = operation.invars[2] if name.startswith("scatter") else operation.outvars[0]
        clips = operation.params.get("mode") == lax.GatherScatterMode.CLIP
        return bool(touched.aval.size and site_of(frames_of(operation) + outer, clips))
    if not (inner := _inner(operation)):
        return False
    frames = frames_of(operation) + outer
    return any(_indexes(one, frames) for traced in inner for one in traced.eqns)


def _inner(operation: Any) -> list[Any]:
    """Return the traces that it runs. A mapped loop also runs on for those that have ended."""
    name, params = operation.primitive.name, operation.params
    if name == "cond":
        return list(params["branches"])
    if name == "while":
        is_mapped = params["cond_jaxpr"].out_avals[0].shape
        return [] if is_mapped else [params["cond_jaxpr"], params["body_jaxpr"]]
    if name == "scan" or name.startswith(_CALLS):
        return [one for one in params.values() if isinstance(one, core.Jaxpr | core.ClosedJaxpr)]
    return []


def _by_axis(operation: Any, given: list[Any]) -> Iterable[tuple[int, Any]]:
    """Return each axis with its indices, which JAX has already wrapped if they were negative."""
    if operation.primitive.name == "dynamic_slice":
        return enumerate(given[1:])
    numbers = operation.params["dimension_numbers"]
    is_gather = operation.primitive.name == "gather"
    axes = numbers.start_index_map if is_gather else numbers.scatter_dims_to_operand_dims
    return [(axis, given[1][..., i]) for i, axis in enumerate(axes)]


def _first(earlier: Any, later: Any) -> Any:
    return jnp.where(earlier[0] >= 0, earlier, later)


def _of_scan(run: Callable[..., Any], params: Any, given: list[Any]) -> Any:
    if "ft_in" in params:  # In newer JAX.
        start, count, _ = map(len, params["ft_in"].unpack())
    else:
        start, count = params["num_consts"], params["num_carry"]

    def step(state: Any, entries: Any) -> Any:
        results, fault = run(params["jaxpr"], [*given[:start], *state[0], *entries])
        return (results[:count], _first(state[1], fault)), None

    state, entries = (given[start : start + count], _NO_FAULT), given[start + count :]
    return lax.scan(step, state, entries, params["length"], params["reverse"])[0][1]


def _of_while(run: Callable[..., Any], params: Any, given: list[Any]) -> Any:
    start = params["cond_nconsts"]
    stop = start + params["body_nconsts"]

    def tested(carried: Any, earlier: Any) -> Any:
        (goes_on,), fault = run(params["cond_jaxpr"], [*given[:start], *carried])
        return goes_on, carried, _first(earlier, fault)

    def step(state: Any) -> Any:
        carried, fault = run(params["body_jaxpr"], [*given[start:stop], *state[1]])
        return tested(carried, _first(state[2], fault))

    return lax.while_loop(lambda state: state[0], step, tested(given[stop:], _NO_FAULT))[2]
