"""Local processes that each have their own copy of a problem, so its functions are never pickled.

On Linux they are forked with the problem in place. Elsewhere each loads it again from its source,
as it does if JAX is in use, whose threads would deadlock a fork.
"""

import contextlib
import functools
import inspect
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any, TypeAlias

from vssframe._kernel.errors import InputError

Job: TypeAlias = Callable[..., Any]

_JAX_PACKAGES = ("jax", "jaxlib", "vssframe_jax")

_resident: list[Job] = []


class LocalPool(ProcessPoolExecutor):
    """A pool for the one problem whose `job` is given, and which `reload` makes again."""

    def __init__(self, workers: int, job: Job, reload: Callable[[], Job]) -> None:
        fork = sys.platform == "linux" and "jax" not in sys.modules
        context = multiprocessing.get_context("fork" if fork else "spawn")
        super().__init__(workers, context, _adopt, ((lambda: job) if fork else reload,))
        self.submit(int).result()  # Fork now, before the run starts any thread.

    def __exit__(self, kind: object, *details: object) -> None:
        if kind is not None:  # Nobody is waiting for the replications that still run.
            for process in list(self._processes.values()):
                process.terminate()
        self.shutdown(cancel_futures=True)


def _adopt(load: Callable[[], Job]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent handles Ctrl-C.
    threading.Thread(target=_end_with_parent, daemon=True).start()
    sys.stdout = sys.stderr  # What a user's code prints is not the result.
    _resident[:] = [load()]


def _end_with_parent() -> None:
    if (parent := multiprocessing.parent_process()) is not None:
        with contextlib.suppress(OSError):
            parent.join()
        os._exit(1)


def call_resident(*task: Any) -> Any:
    """Do a task on the problem that this process holds."""
    return _resident[0](*task)


def refuse_jax(part: Any) -> None:
    """Raise if this part of a job, which is about to be forked, uses JAX."""
    if _uses_jax(part):
        raise InputError(
            "The problem uses JAX, which hangs in a forked process, and this executor forks. Use "
            'ProcessPoolExecutor(n, mp_context=multiprocessing.get_context("spawn")), or threads.'
        )


def _uses_jax(part: Any) -> bool:
    """Return whether it is JAX's, or code that names something which is. Libraries are not read."""
    due, seen = [(part, None)], {}
    while due:
        thing, owner = pair = due.pop()
        if (key := (id(thing), id(owner))) in seen:
            continue
        seen[key], is_function = pair, inspect.isfunction(thing)
        module = getattr(thing if is_function else type(thing), "__module__", None)
        package = str(thing.__name__ if inspect.ismodule(thing) else module).partition(".")[0]
        if package in _JAX_PACKAGES:
            return True
        if package != "vssframe" or not is_function:
            due += _named_by(thing, owner)
    return False


def _named_by(thing: Any, owner: Any) -> Iterator[tuple[Any, Any]]:
    """Yield what a call of it may use, each with the object whose attribute that is."""
    if isinstance(thing, functools.partial):
        yield from ((one, None) for one in (thing.func, *thing.args, *thing.keywords.values()))
    elif inspect.ismethod(thing):
        yield thing.__func__, thing.__self__
    elif not inspect.isfunction(thing):
        if callable(thing) and inspect.isfunction(call := type(thing).__call__):
            yield call, thing
    elif "-packages" not in thing.__code__.co_filename:
        codes = [thing.__code__, *filter(inspect.iscode, thing.__code__.co_consts)]
        names = {name for code in codes for name in code.co_names}
        named = [thing.__globals__.get(name, sys.modules.get(name)) for name in names]
        for cell in thing.__closure__ or ():
            with contextlib.suppress(ValueError):  # It has no value yet.
                named.append(cell.cell_contents)
        yield from ((one, None) for one in named)
        for holder in (one for one in (owner, *named) if one is not None):
            yield from ((inspect.getattr_static(holder, name, None), holder) for name in names)
