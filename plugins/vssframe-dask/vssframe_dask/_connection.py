"""Getting a client: the caller's, one for a scheduler, or one for a new local cluster."""

import contextlib
import logging
import multiprocessing
import numbers
from collections.abc import Iterator
from typing import Any

from vssframe import InputError, VssError
from vssframe_dask._memory import process_config, worker_config


def connect(client: Any, options: dict[str, Any], owned: contextlib.ExitStack) -> Any:
    """Return a `distributed.Client`. Whatever is started for it is entered into `owned`."""
    distributed = _distributed()
    given = {name: value for name, value in options.items() if value is not None}
    if client is None:
        client = owned.enter_context(_local_cluster(**given))
    elif given:
        raise InputError(
            f"{' and '.join(given)} can be set only for the local cluster that DaskExecutor starts "
            "when it is given no client."
        )
    if isinstance(client, distributed.Client):
        if client.asynchronous or client.status != "running":
            raise InputError("The Dask client must be running, and not asynchronous.")
        return client
    if not (isinstance(client, str) or hasattr(client, "scheduler_address")):
        raise InputError(
            f"client must be a Dask client, a cluster or a scheduler's address, not {client!r}. "
            "For a local cluster of N processes, pass workers=N."
        )
    try:
        return owned.enter_context(distributed.Client(client, set_as_default=False))
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot connect to a Dask scheduler at {client}: {error}") from None


@contextlib.contextmanager
def connected(client: Any) -> Iterator[None]:
    """Talk to the scheduler. If it has gone, say so in place of the many errors of Dask."""
    from distributed.comm.core import CommClosedError

    cause = None
    if client.status == "running":
        try:
            yield
            return
        except Exception as error:
            if client.status == "running" and not isinstance(error, CommClosedError):
                raise
            cause = error
    raise VssError(
        "The connection to the Dask scheduler is lost: the scheduler has stopped or cannot be "
        "reached, or the client was closed."
    ) from cause


def _distributed() -> Any:
    import distributed  # On first use, because it takes most of a second.

    return distributed


def _local_cluster(workers: object = None, memory_limit: Any = "auto") -> Any:
    import dask.config
    import dask.utils

    if workers is not None and not (isinstance(workers, numbers.Integral) and int(workers) >= 1):
        raise InputError(f"workers must be an integer >= 1, not {workers!r}.")
    try:
        if memory_limit != "auto":
            memory_limit = dask.utils.parse_bytes(memory_limit)
    except (TypeError, ValueError, AttributeError):
        raise InputError(
            f"memory_limit must be a number of bytes or a size such as '4GB', not {memory_limit!r}."
        ) from None
    if getattr(multiprocessing.current_process(), "_inheriting", False):
        raise InputError(
            "A Dask worker is running your script again as it starts. Create the DaskExecutor "
            'under `if __name__ == "__main__":`.'
        )
    from vssframe_dask._local import LastingCluster

    with dask.config.set(process_config()):
        return LastingCluster(  # type: ignore[no-untyped-call]
            n_workers=workers,
            threads_per_worker=1,
            memory_limit=memory_limit,
            config=worker_config(memory_limit, workers),
            host="127.0.0.1",
            # Dask serves its health pages even without a dashboard: keep them on loopback too.
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            silence_logs=logging.ERROR,
        )
