"""Running a problem's job on the caller's executor, whose workers keep it between tasks."""

import concurrent.futures
import contextlib
import functools
import importlib
import os
import pickle
import sys
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import AbstractContextManager
from typing import Any, TypeAlias

import numpy as np

from vssframe._kernel.errors import InputError
from vssframe._kernel.options import COUNT
from vssframe._kernel.problem import Objective, Problem

Task: TypeAlias = tuple[Any, ...]

_TASKS_PER_WORKER = 4  # More than one, so that a slow task does not leave the others idle.
_SLOTS_IF_UNKNOWN = 128
_SMALL_JOB_BYTES = 2**16

_received: dict[str, Callable[..., Any]] = {}  # In a worker process: the latest job, by its token.


class Cluster(Executor, ABC):
    """An executor that can leave results on its workers, so that data travels only once.

    Wherever a handle from `hold` is an argument of `hold` or ``submit``, the function receives
    the object that it stands for. The object lives for as long as its handle does.
    """

    @abstractmethod
    def slots(self) -> int:
        """Return how many tasks can run at once. It is asked before each round of tasks."""

    @abstractmethod
    def hold(self, slot: int, function: Callable[..., Any], *arguments: Any) -> Any:
        """Start ``function(*arguments)``, and return a handle to its result without waiting.

        Calls with equal `slot`, modulo `slots`, should run on one worker. A result that is lost
        with its worker must be computed again. A Dask array among the arguments is computed.
        """

    def rooms(self) -> list[float]:
        """Return how many bytes each worker holds before it spills; none if that is not known.

        A result whose ``__sizeof__`` exceeds that should stay on disk, also once it has been read.
        """
        return []


def workers_for(
    problem: Problem, executor: object, count: object = None
) -> Callable[[Objective], AbstractContextManager["ExecutorWorkers | None"]] | None:
    """Check the caller's `executor` or `count` of threads. Return how a run gets its workers."""
    if count is not None:
        if executor is not None:
            raise InputError("Give workers or executor, not both.")
        count = COUNT.check("workers", count)
        return None if count == 1 else functools.partial(_threads, count, type(problem).__name__)
    if executor is None:
        return None
    if isinstance(executor, Executor):
        return functools.partial(_hired, executor, type(problem).__name__)
    hint = "such as ProcessPoolExecutor(4)"
    if hasattr(executor, "get_executor"):
        hint = "such as vssframe_dask.DaskExecutor(client)"
    raise InputError(f"executor must be a concurrent.futures.Executor, {hint}, not {executor!r}.")


class _OwnThreads(concurrent.futures.ThreadPoolExecutor):
    """Those of ``workers=``. A task that has no company stays in the run's thread."""


@contextlib.contextmanager
def _threads(count: Any, kind: str, objective: Objective) -> Iterator["ExecutorWorkers | None"]:
    with _OwnThreads(count, "vssframe") as pool, _hired(pool, kind, objective) as workers:
        yield workers


def _hired(
    executor: Executor, kind: str, objective: Objective
) -> AbstractContextManager["ExecutorWorkers | None"]:
    if (job := objective.worker_job()) is not None:
        return contextlib.closing(ExecutorWorkers(executor, job))
    message = f"A {kind} does its own evaluation, so the executor is not used."
    warnings.warn(message, RuntimeWarning, stacklevel=2)
    return contextlib.nullcontext()


class ExecutorWorkers:
    """The kernel's `Workers` on any executor."""

    def __init__(self, executor: Executor, job: Callable[..., Any]) -> None:
        # Imported here, because multiprocessing slows the start of every command.
        from vssframe._execution.local_pool import LocalPool, call_resident, refuse_jax

        self.executor, self._job = executor, for_workers(job, executor)
        self._held: Any = None
        self._packed: bytes | None = None
        self._token = os.urandom(8).hex()
        if isinstance(executor, LocalPool):
            self._job = call_resident
        elif isinstance(executor, concurrent.futures.ProcessPoolExecutor):
            context = getattr(executor, "_mp_context", None)
            if context is not None and context.get_start_method() == "fork":
                refuse_jax(job)
            self._packed = _packed(self._job)

    def slots(self) -> int:
        """Return how many tasks keep the workers busy."""
        if isinstance(self.executor, Cluster):
            return self.executor.slots()
        workers = getattr(self.executor, "_max_workers", None)
        return _TASKS_PER_WORKER * workers if isinstance(workers, int) else _SLOTS_IF_UNKNOWN

    def map(self, tasks: Sequence[Task]) -> Iterator[tuple[int, Any]]:
        """Yield each task's index and result as it finishes. An error cancels the rest."""
        if len(tasks) == 1 and isinstance(self.executor, _OwnThreads):
            yield 0, call(tasks[0], self._job)
            return
        small = self._packed is None or len(self._packed) <= _SMALL_JOB_BYTES
        pending = {self._submit(i, task, with_job=small): i for i, task in enumerate(tasks)}
        try:
            while pending:
                done = wait(pending, return_when=FIRST_COMPLETED).done
                for future in sorted(done, key=_has_failed):  # So that an error loses no result.
                    i = pending.pop(future)
                    if isinstance(future.exception(), _UnknownJobError):
                        pending[self._submit(i, tasks[i], with_job=True)] = i
                    else:
                        yield i, future.result()
        finally:
            running = [future for future in pending if not future.cancel()]
            if isinstance(self.executor, concurrent.futures.ThreadPoolExecutor):
                wait(running)  # Or they would change the problem's state after the run has ended.

    def close(self) -> None:
        """Free a cluster's memory now, and not when the garbage collector finds the run."""
        self._held = None

    def _submit(self, slot: int, task: Task, with_job: bool) -> "Future[Any]":
        executor = self.executor
        if isinstance(executor, Cluster):
            if self._held is None:
                self._held = executor.hold(0, functools.partial(same, self._job))
            done = executor.hold(slot, functools.partial(call, task), self._held)
            return executor.submit(same, done)
        if self._packed is None:
            return executor.submit(call, task, self._job)
        return executor.submit(_call_packed, task, self._token, self._packed if with_job else None)


def for_workers(job: Callable[..., Any], executor: Executor) -> Callable[..., Any]:
    """Return the job in the form in which this executor is to send it."""
    from vssframe._execution.travelling import Travelling  # It slows the start of every command.

    is_initialised = getattr(executor, "_initializer", None) is not None
    whole = sys.modules.get("cloudpickle") if isinstance(executor, Cluster) else None
    return Travelling(job, is_initialised, whole.dumps if whole else None)


def _has_failed(future: "Future[Any]") -> bool:
    return future.exception() is not None


def same(thing: Any) -> Any:
    """Return the argument: holding this call places it on a worker."""
    return thing


def call(task: Task, job: Callable[..., Any], *more: Any) -> Any:
    """Do a task on a worker. Trial points overflow as quietly there as in the run's process."""
    with np.errstate(all="ignore"):
        return job(*task, *more)


class _UnknownJobError(Exception):
    """The worker process has not been sent the job yet."""


def _call_packed(task: Task, token: str, packed: bytes | None) -> Any:
    if token not in _received:
        if packed is None:
            raise _UnknownJobError
        _received.clear()
        _received[token] = pickle.loads(packed)
    return call(task, _received[token])


def _packed(job: object) -> bytes:
    try:
        return pickle.dumps(job)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        try:
            return bytes(importlib.import_module("cloudpickle").dumps(job))
        except (ImportError, pickle.PicklingError, AttributeError, TypeError):
            raise InputError(
                f"The problem's functions cannot be sent to another process: {error}. Define them "
                "with def at the top level of a module. Lambdas and nested functions work once "
                "cloudpickle is installed."
            ) from None
