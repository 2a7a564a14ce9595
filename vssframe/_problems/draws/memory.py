"""How much memory there is, and refusing a sample that would need more."""

import contextlib
import os
import sys
from pathlib import Path

from vssframe._kernel.errors import InputError

_BYTES_PER_DRAW = 32  # A value at each of the few points that a solver holds.
_ALWAYS_THERE = 2**26
_IF_UNKNOWN = 2**40
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def memory() -> int:
    """Return the most bytes that this process can have, by its machine, container and limits."""
    limits: list[int] = []
    if sys.platform != "win32":
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
        with contextlib.suppress(OSError, ValueError):
            limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
        for path in _CONTAINER_LIMITS:
            with contextlib.suppress(OSError, ValueError):
                limits.append(int(Path(path).read_bytes()))
    return min((limit for limit in limits if limit > 0), default=_IF_UNKNOWN)


def require_memory(needed: int, what: str, remedy: str) -> None:
    """Raise if `what` needs more bytes than there are."""
    if needed > _ALWAYS_THERE and needed > (there := memory()):
        raise InputError(
            f"{what} would take {needed / 10**9:,.1f} GB of memory, and there are "
            f"{there / 10**9:,.1f} GB. {remedy}"
        )


def require_room_for_values(size: int) -> None:
    """Raise unless the numbers that are kept for each draw of a sample fit in memory."""
    if size * _BYTES_PER_DRAW > _ALWAYS_THERE:
        require_memory(
            size * _BYTES_PER_DRAW,
            f"The values of {size:,} draws",
            "Lower n_max (in validate, sample_size), or let the stopping test 'x-accuracy' find "
            "the size that is needed.",
        )
