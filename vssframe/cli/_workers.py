"""The ``--workers`` option: local processes that each hold the problem."""

import contextlib
import sys
from collections.abc import Callable
from concurrent.futures import Executor
from functools import partial
from typing import Any

from vssframe import InputError
from vssframe._kernel.options import COUNT
from vssframe.plugin import Layout, Meter, Problem, load_problem


def local_workers(
    count: int | None, problem: Problem, layout: Layout, source: str
) -> contextlib.AbstractContextManager[Executor | None]:
    """Return a pool of `count` processes for the problem that `source` names, or no pool."""
    if count is None or COUNT.check("--workers", count) == 1:
        return contextlib.nullcontext()
    if (job := _job(problem, layout)) is None:
        kind = type(problem).__name__
        print(f"vssframe: a {kind} does its own evaluation; --workers is unused", file=sys.stderr)
        return contextlib.nullcontext()
    from vssframe._execution.local_pool import LocalPool

    return LocalPool(count, job, partial(_reload, source, layout))


def _job(problem: Problem, layout: Layout) -> Callable[..., Any] | None:
    return problem.with_layout(layout).open(0, Meter(layout.size)).worker_job()


def _reload(source: str, layout: Layout) -> Callable[..., Any]:
    if (job := _job(load_problem(source)[0], layout)) is None:
        raise InputError(f"{source} is another kind of problem each time that it is loaded.")
    return job
