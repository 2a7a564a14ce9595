"""Keeping the workers of a local cluster within their memory.

Dask has two guards. As data is stored, it spills what exceeds 60% of the limit, counting the data
alone. Ten times a second it also looks at the whole process, which on a busy machine can be too
late. So the first guard must leave room for the interpreter, and for data on its way.
"""

import os
from typing import Any

_TARGET = "distributed.worker.memory.target"
_MESSAGE = "distributed.worker.transfer.message-bytes-limit"
_INTERPRETER_BYTES = 150 * 2**20  # Python with Dask, NumPy and SciPy loaded.


def worker_config(memory_limit: Any, workers: Any) -> dict[str, Any]:
    """Return Dask's settings for workers with `memory_limit` bytes each, or "auto"."""
    import dask.config
    from dask.system import CPU_COUNT
    from dask.utils import parse_bytes
    from distributed.system import MEMORY_LIMIT

    limit = MEMORY_LIMIT / (workers or CPU_COUNT) if memory_limit == "auto" else memory_limit
    target = dask.config.get(_TARGET)
    if not (limit and target):  # There is no limit, or the user has turned this guard off.
        return {}
    return {
        _TARGET: max(target - _INTERPRETER_BYTES / limit, target / 4),
        _MESSAGE: min(parse_bytes(dask.config.get(_MESSAGE)), int(limit / 50)),
    }


def process_config() -> dict[str, Any]:
    """Return Dask's settings for starting a worker. Arrow's own allocator keeps what is freed."""
    name = "ARROW_DEFAULT_MEMORY_POOL"
    return {f"distributed.nanny.pre-spawn-environ.{name}": os.environ.get(name, "system")}
