"""Sharing people out among threads.

The kernels release the GIL, so ordinary threads run them side by side. Unlike numba's own thread
pools, this is safe under fork and when several fits run at once.
"""

import functools
import itertools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np

from vssframe.plugin import IntArray

_LEAST_WORK = 100_000  # Roughly, the utilities that pay for waking a thread.


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(thread_name_prefix="vssframe-mixedlogit", max_workers=_threads())


def _threads() -> int:
    return int(numba.config.NUMBA_NUM_THREADS)


def in_parallel(task: Callable[[range], None], work_before: IntArray) -> None:
    """Run `task` on ranges of people with equal work. ``work_before[p]`` precedes person p."""
    people, work = work_before.size - 1, int(work_before[-1])
    parts = min(_threads(), people, work // _LEAST_WORK)
    if parts <= 1:
        task(range(people))
        return
    cuts = [0, *np.searchsorted(work_before, np.arange(1, parts) * work // parts).tolist(), people]
    mine, *others = (range(a, b) for a, b in itertools.pairwise(cuts) if a < b)
    pending = [_pool(os.getpid()).submit(task, part) for part in others]
    task(mine)
    for future in pending:
        future.result()
