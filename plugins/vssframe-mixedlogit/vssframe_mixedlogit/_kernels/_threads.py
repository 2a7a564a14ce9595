"""Dividing the people among threads.

The kernels release the GIL, so ordinary threads run them side by side. Unlike numba's own thread
pools, this is safe under fork and when several fits run at once.
"""

import itertools
from collections.abc import Callable

import numba
import numpy as np

from vssframe.plugin import IntArray, on_cores

_LEAST_WORK = 100_000  # Roughly, the utilities that pay for waking a thread.
_PARTS_PER_THREAD = 8  # So that a thread that is held up leaves its share to the others.


def thread_count() -> int:
    """Return the number of threads, which ``NUMBA_NUM_THREADS`` sets."""
    return int(numba.config.NUMBA_NUM_THREADS)


def in_parallel(task: Callable[[range], None], work_before: IntArray) -> None:
    """Run `task` on ranges of people with equal work. ``work_before[p]`` precedes person p."""
    people, work = work_before.size - 1, int(work_before[-1])
    threads = min(thread_count(), people, work // _LEAST_WORK)
    if threads <= 1:
        task(range(people))
        return
    parts = max(min(_PARTS_PER_THREAD * threads, work // (4 * _LEAST_WORK)) // threads, 1) * threads
    shares = np.arange(1, parts) * (work // parts)
    cuts = [0, *np.searchsorted(work_before, shares).tolist(), people]
    on_cores(task, (range(a, b) for a, b in itertools.pairwise(cuts) if a < b), threads)
