"""Sharing a plugin's own work, which releases the GIL, among the machine's cores."""

import contextvars
import functools
import os
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

_Task = TypeVar("_Task")
_Outcome = TypeVar("_Outcome")


def on_cores(
    work: Callable[[_Task], _Outcome], tasks: Iterable[_Task], threads: int | None = None
) -> list[_Outcome]:
    """Return ``work(task)`` for each task, in order, from one thread per core or so many `threads`.

    The caller's thread takes part, so calls may nest. It is not for a user's function.

    Examples
    --------
    >>> on_cores(abs, [-1, 2, -3])
    [1, 2, 3]
    """
    waiting = deque(enumerate(tasks))
    found: list[Any] = [None] * len(waiting)

    def work_off() -> None:
        try:
            while True:
                try:
                    i, task = waiting.popleft()
                except IndexError:
                    return
                found[i] = work(task)
        finally:
            waiting.clear()

    helpers = range(min(threads or _cores(), len(found)) - 1)
    pending = [_pool(os.getpid()).submit(contextvars.copy_context().run, work_off) for _ in helpers]
    work_off()
    for future in pending:
        if not future.cancel():
            future.result()
    return found


def _cores() -> int:
    allowed = getattr(os, "sched_getaffinity", None)
    return len(allowed(0)) if allowed else os.cpu_count() or 1


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Return that of this process, since a fork has none of its parent's threads."""
    return ThreadPoolExecutor(os.cpu_count(), "vssframe")
