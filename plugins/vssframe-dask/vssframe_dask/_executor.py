"""An executor on dask.distributed.

Everything that a worker holds is the result of a task, data included, and nothing is scattered. The
scheduler can therefore make it again when a worker dies, and the run does not notice.
"""

import concurrent.futures
import contextlib
import warnings
import weakref
from collections.abc import Callable
from functools import partial
from typing import Any, ParamSpec, TypeVar

from vssframe import InputError
from vssframe.plugin import Cluster
from vssframe_dask._connection import connect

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
    ) -> None:
        with contextlib.ExitStack() as owned:
            self.client = connect(client, {"workers": workers, "memory_limit": memory_limit}, owned)
            self._owned = owned.pop_all()
        self._seats: list[str] = []
        self._pending: set[concurrent.futures.Future[Any]] = set()
        self._open = True

    def slots(self) -> int:
        """Return the number of worker threads. A new worker takes the seats of a dead one."""
        self._require_open()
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
        where: dict[str, Any] = {}
        if self._seats:
            where = {"workers": [self._seats[slot % len(self._seats)]], "allow_other_workers": True}
        with warnings.catch_warnings():  # The data is in the graph so that it outlives a worker.
            warnings.filterwarnings("ignore", "Sending large graph")
            ready = [self.client.compute(a) if is_dask_collection(a) else a for a in arguments]
            return self.client.submit(function, *ready, pure=False, **where)

    def submit(
        self, fn: Callable[_P, _T], /, *args: _P.args, **kwargs: _P.kwargs
    ) -> "concurrent.futures.Future[_T]":
        """Run ``fn(*args, **kwargs)`` on any worker."""
        self._require_open()
        task = self.client.submit(partial(fn, **kwargs) if kwargs else fn, *args, pure=False)
        future: concurrent.futures.Future[_T] = concurrent.futures.Future()
        self._pending.add(future)
        future.add_done_callback(self._pending.discard)
        future.add_done_callback(partial(_cancel, weakref.ref(task)))
        task.add_done_callback(partial(_deliver, future))
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Stop taking tasks, and end the cluster if this executor started it."""
        self._open = False
        with self._owned:
            if cancel_futures:
                for future in self._pending.copy():
                    future.cancel()
            elif wait:
                concurrent.futures.wait(self._pending.copy())

    def __exit__(self, kind: object, *details: object) -> None:
        self.shutdown(cancel_futures=kind is not None)

    def _require_open(self) -> None:
        if not self._open:
            raise InputError("This DaskExecutor has been shut down. Use it inside its with block.")


def _cancel(task: "weakref.ref[Any]", future: "concurrent.futures.Future[Any]") -> None:
    if future.cancelled() and (alive := task()) is not None:
        alive.cancel()


def _deliver(future: "concurrent.futures.Future[Any]", task: Any) -> None:
    if future.set_running_or_notify_cancel():
        try:
            # This waits again if the worker dies between finishing and handing over.
            future.set_result(task.result())
        except BaseException as error:
            future.set_exception(error)
