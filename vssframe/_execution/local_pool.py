"""Local processes that each have their own copy of a problem, so its functions are never pickled.

On Linux they are forked with the problem in place. Elsewhere each loads it again from its source,
as it does if JAX is in use, whose threads would deadlock a fork.
"""

import contextlib
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

from vssframe._execution.travelling import Job, reseed
from vssframe._identity.reach import Reach
from vssframe._kernel.errors import InputError

_JAX_PACKAGES = {"jax", "jaxlib", "vssframe_jax"}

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
    reseed(_resident[0])


def _end_with_parent() -> None:
    if (parent := multiprocessing.parent_process()) is not None:
        with contextlib.suppress(OSError):
            parent.join()
        os._exit(1)


def call_resident(*task: Any) -> Any:
    """Do a task on the problem that this process holds."""
    return _resident[0](*task)


def refuse_jax(job: Job) -> None:
    """Raise if a job that is about to be forked uses JAX."""
    if "jax" in sys.modules and Reach(job).libraries & _JAX_PACKAGES:
        raise InputError(
            "The problem uses JAX, which hangs in a forked process, and this executor forks. Use "
            'ProcessPoolExecutor(n, mp_context=multiprocessing.get_context("spawn")), or threads.'
        )
