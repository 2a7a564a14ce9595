"""A job that does in another process what it would do here.

Pickle sends a function by its name, so a worker would read its own copy of the globals: those of
when it was forked, or of a fresh import. And it would repeat its siblings' random numbers.
"""

import os
import pickle
import platform
import random
import sys
from collections.abc import Callable
from typing import Any, TypeAlias

import attrs
import numpy as np

from vssframe._identity.fingerprint import digest_of
from vssframe._identity.reach import Reach
from vssframe._kernel.errors import InputError

Job: TypeAlias = Callable[..., Any]
_Globals: TypeAlias = dict[tuple[str, str], tuple[str, bytes | None]]  # Digests, and small values.

_MOST_BYTES = 2**20

_accepted: dict[tuple[str, str], str] = {}  # In a worker. What it then does to them is its own.


@attrs.define(eq=False)
class Travelling:
    """The `job`, which takes the globals along. An initialised worker keeps those it has filled."""

    job: Job
    is_initialised: bool = False
    _globals: _Globals | None = None

    def __call__(self, *task: Any) -> Any:
        return self.job(*task)

    def __reduce__(self) -> tuple[Any, ...]:
        if self._globals is None:
            self._globals = {
                key: _described(value)
                for key, value in Reach(self.job).bindings.items()
                if not (self.is_initialised and _is_empty(value))
            }
        return _Arrived, (self.job, self._globals, _process())


@attrs.define(eq=False)
class _Arrived:
    """It settles in at its first task, where an error reaches the user."""

    _job: Job
    _globals: _Globals
    _settled_in: tuple[str, int]

    def __call__(self, *task: Any) -> Any:
        if self._settled_in != _process():
            self._adopt_globals()
            reseed(self._job)
            self._settled_in = _process()
        return self._job(*task)

    def _adopt_globals(self) -> None:
        modules = Reach(self._job).modules
        for (module, name), (digest, content) in self._globals.items():
            namespace = modules.get(module) or getattr(sys.modules.get(module), "__dict__", {})
            if _accepted.get((module, name)) == digest or not namespace:
                continue
            own = namespace.get(name)
            if name in namespace and _described(own, send=False)[0] == digest:
                pass
            elif content is not None:
                namespace[name] = pickle.loads(content)
            elif not _is_empty(own):  # That is a cache, which the worker fills for itself.
                raise InputError(
                    f"A worker has another {name} of {module} than this process, and code or large "
                    "data is not sent to it again. Start a new pool after changing it, and let a "
                    "spawned worker make the same on import. Or give the problem the data itself."
                )
            _accepted[module, name] = digest


def reseed(job: Job) -> None:
    """Give a worker's copy of NumPy's global generator, and of the job's own, a new state."""
    np.random.seed()  # noqa: NPY002
    for generator in Reach(job).generators:
        if isinstance(generator, random.Random | np.random.RandomState):
            generator.seed()
        else:
            bits = getattr(generator, "bit_generator", generator)
            bits.state = type(bits)().state


def _described(value: Any, send: bool = True) -> tuple[str, bytes | None]:
    """Return a digest and, of small data, a pickle. That of code would be only its name."""
    if isinstance(value, type(sys)):  # What is read from it has entries of its own.
        return value.__name__, None
    reach = Reach(value, through_globals=False)
    size = sum(getattr(part, "nbytes", None) or sys.getsizeof(part) for part in reach.parts)
    is_code = any(value is one for one in reach.bindings.values()) and callable(value)
    try:
        content = pickle.dumps(value) if send and not is_code and size <= _MOST_BYTES else None
    except Exception:  # Each kind of object refuses in a way of its own.
        content = None
    return digest_of(reach.parts), content


def _is_empty(value: Any) -> bool:
    return value is None or (type(value) in (dict, list, set) and not value)


def _process() -> tuple[str, int]:
    return platform.node(), os.getpid()
