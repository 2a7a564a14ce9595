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
from vssframe._identity.reach import Reach, module_name
from vssframe._kernel.errors import InputError

Job: TypeAlias = Callable[..., Any]
_Globals: TypeAlias = dict[tuple[str, str], tuple[str, bytes | None]]  # Digests, and small values.

_MOST_BYTES = 2**20

_accepted: dict[tuple[int, str], str] = {}  # In a worker. What it then does to them is its own.


@attrs.define(eq=False)
class Travelling:
    """The `job`, which takes the globals along. An initialised worker keeps those it has filled.

    With `dumps` it travels as bytes, which only a worker reads. A Dask scheduler in this process
    would otherwise unpickle it, and so tie a script's classes to copies of their globals.
    """

    job: Job
    is_initialised: bool = False
    dumps: Callable[[Any], bytes] | None = None
    _arrival: tuple[Any, ...] = ()

    def __call__(self, *task: Any) -> Any:
        return self.job(*task)

    def __reduce__(self) -> tuple[Any, ...]:
        if not self._arrival:
            known: _Globals = {
                (module_name(namespace), name): _described(namespace[name], send=True)
                for namespace, name in Reach(self.job).reads
                if name in namespace and not (self.is_initialised and _is_empty(namespace[name]))
            }
            self._arrival = self.dumps(self.job) if self.dumps else self.job, known, _process()
        return _Arrived, self._arrival


@attrs.define(eq=False)
class _Arrived:
    """It settles in at its first task, where an error reaches the user."""

    _job: Job | bytes
    _globals: _Globals
    _settled_in: tuple[str, int]

    def __call__(self, *task: Any) -> Any:
        job = self._job
        self._job = job = pickle.loads(job) if isinstance(job, bytes) else job
        if self._settled_in != _process():
            for namespace, name in Reach(job).reads:
                if sent := self._globals.get((module_name(namespace), name)):
                    _adopt(namespace, name, *sent)
            reseed(job)
            self._settled_in = _process()
        return job(*task)


def reseed(job: Job) -> None:
    """Give a worker's copy of NumPy's global generator, and of the job's own, a new state."""
    np.random.seed()  # noqa: NPY002
    for generator in Reach(job).generators:
        if isinstance(generator, random.Random | np.random.RandomState):
            generator.seed()
        else:
            bits = getattr(generator, "bit_generator", generator)
            bits.state = type(bits)().state


def _adopt(namespace: dict[str, Any], name: str, digest: str, content: bytes | None) -> None:
    """Make a worker's global that of the run's process, or raise."""
    own = namespace.get(name)
    if _accepted.get((id(namespace), name)) == digest or _came_whole(own):
        return
    if name not in namespace or _described(own, send=False)[0] != digest:
        if content is not None:
            namespace[name] = pickle.loads(content)
        elif not _is_empty(own):  # That would be a cache, which the worker fills for itself.
            raise InputError(
                f"A worker has another {name} of {module_name(namespace)} than this process, and "
                "code or large data is not sent to it again. Start a new pool after changing it, "
                "and let a spawned worker make the same on import. Or give the problem the data."
            )
    _accepted[id(namespace), name] = digest


def _described(value: Any, send: bool) -> tuple[str, bytes | None]:
    """Return a digest and, of small data, a pickle. That of code would be only its name."""
    if isinstance(value, type(sys)):  # What is read from it has entries of its own.
        return value.__name__, None
    reach = Reach(value, is_shallow=True)
    size = sum(getattr(part, "nbytes", None) or sys.getsizeof(part) for part in reach.parts)
    is_code = callable(value) and any(space.get(name) is value for space, name in reach.reads)
    try:
        content = pickle.dumps(value) if send and not is_code and size <= _MOST_BYTES else None
    except Exception:  # Each kind of object refuses in a way of its own.
        content = None
    return digest_of(reach.parts), content


def _came_whole(value: Any) -> bool:
    """Return whether it is a class that was sent with its code, and not by its name."""
    if not isinstance(value, type):
        return False
    return getattr(sys.modules.get(value.__module__), value.__qualname__, None) is not value


def _is_empty(value: Any) -> bool:
    return value is None or (type(value) in (dict, list, set) and not value)


def _process() -> tuple[str, int]:
    return platform.node(), os.getpid()
