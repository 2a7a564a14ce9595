"""An executor on dask.distributed.

Everything that a worker holds is the result of a task, data included, and nothing is scattered. The
scheduler can therefore make it again when a worker dies, and the run does not notice.
"""

import concurrent.futures
import contextlib
import math
import numbers
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, ParamSpec, TypeVar

from vssframe import InputError
from vssframe.plugin import Cluster
from vssframe_dask._connection import connect, connected
from vssframe_dask._pins import allow_pins, pinned
from vssframe_dask._tasks import Tasks
from vssframe_dask._watch import Watch

_P = ParamSpec("_P")
_T = TypeVar("_T")


class DaskExecutor(Cluster):
    """A `concurrent.futures.Executor` that keeps a problem's data on Dask's workers.

    Parameters
    ----------
    client
        A `distributed.Client`, a cluster, or a scheduler's address; these are left running. None
        starts a cluster of local processes on loopback, which `shutdown` or ``with`` ends.
    workers, memory_limit
        For that local cluster: the number of processes, by default one per core, and the memory
        of each, such as ``"4GB"``. A worker moves data to disk as it nears the limit.
    worker_timeout
        The seconds for which tasks wait while the cluster has no worker at all, before they fail
        with a `VssError`. The default, an hour, leaves time for a batch queue. None sets no limit.

    Attributes
    ----------
    client
        The `distributed.Client` in use.
    """

    def __init__(
        self,
        client: Any = None,
        *,
        workers: int | None = None,
        memory_limit: int | str | None = None,
        worker_timeout: float | None = 3600.0,
    ) -> None:
        seconds = _seconds(worker_timeout)
        with contextlib.ExitStack() as owned:
            self.client = connect(client, {"workers": workers, "memory_limit": memory_limit}, owned)
            self._may_pin = allow_pins(self.client)
            self._owned = owned.pop_all()
        self._seats: list[str] = []
        self._tasks = Tasks(self.client)
        self._watch = Watch(self.client, self._tasks, seconds)
        self._open = True

    def slots(self) -> int:
        """Return the number of worker threads. A new worker takes the seats of a dead one."""
        self._require_open()
        with connected(self.client):
            threads = self.client.nthreads()
        unseated = [address for address in sorted(threads) for _ in range(threads[address])]
        for address in self._seats:
            if address in unseated:
                unseated.remove(address)
        self._seats = [
            seat if seat in threads or not unseated else unseated.pop() for seat in self._seats
        ]
        self._seats = [seat for seat in self._seats if seat in threads] + unseated
        return max(len(self._seats), 1)  # With no worker yet, tasks wait for the first.

    def hold(self, slot: int, function: Callable[..., Any], *arguments: Any) -> Any:
        """Start a task, by preference on the worker of `slot`, and return its Dask future."""
        from dask.base import is_dask_collection

        self._require_open()
        compute = partial(_quietly, self.client.compute)
        ready = [self._tasks.start(compute, a) if is_dask_collection(a) else a for a in arguments]
        return self._tasks.start(partial(_quietly, self._launch, slot, function), *ready)

    def rooms(self) -> list[float]:
        """Ask the workers that answer."""

        # Nested, so that it is sent by value, to workers that need not have this package.
        def room(dask_worker: Any) -> float:
            manager = dask_worker.memory_manager
            return float((manager.memory_limit or math.inf) * (manager.memory_target_fraction or 1))

        with connected(self.client):
            return list(self.client.run(room, on_error="ignore").values())

    def submit(
        self, fn: Callable[_P, _T], /, *args: _P.args, **kwargs: _P.kwargs
    ) -> "concurrent.futures.Future[_T]":
        """Run ``fn(*args, **kwargs)`` on any worker."""
        self._require_open()
        function = partial(fn, **kwargs) if kwargs else fn
        return self._watch.future(self._tasks.start(partial(self._launch, None, function), *args))

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Stop taking tasks, and end the cluster if this executor started it."""
        self._open = False
        with self._owned:
            if cancel_futures:
                self._watch.cancel()
            if wait:
                self._watch.join()

    def __exit__(self, kind: object, *details: object) -> None:
        self.shutdown(cancel_futures=kind is not None)

    def _launch(self, slot: int | None, function: Callable[..., Any], *arguments: Any) -> Any:
        where = {}
        if slot is not None and self._may_pin and (seats := self._seats):
            where = pinned(function, seats[slot % len(seats)])
        return self.client.submit(function, *arguments, pure=False, **where)

    def _require_open(self) -> None:
        if not self._open:
            raise InputError("This DaskExecutor has been shut down. Use it inside its with block.")


def _seconds(timeout: object) -> float:
    if timeout is None:
        return math.inf
    if isinstance(timeout, bool) or not (isinstance(timeout, numbers.Real) and float(timeout) > 0):
        raise InputError(
            f"worker_timeout must be a number of seconds > 0 or None, not {timeout!r}."
        )
    return float(timeout)


def _quietly(launch: Callable[..., Any], *arguments: Any) -> Any:
    with warnings.catch_warnings():  # The data is in the graph so that it outlives a worker.
        warnings.filterwarnings("ignore", "Sending large graph")
        return launch(*arguments)
