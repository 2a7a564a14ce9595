"""How much memory there is, and refusing a request that would need more before it is allocated."""

import contextlib
import functools
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

from vssframe._kernel.errors import InputError

_ALWAYS_THERE = 2**26
_COPIES = 4
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def memory() -> int:
    """Return the most bytes that this process can hold, by its machine, container and limits."""
    import psutil  # Here, because it slows the start of every command.

    process = psutil.Process()
    held = process.memory_info()
    limits = [held.rss + psutil.virtual_memory().available]
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path(path).read_bytes()))
    if sys.platform == "linux" and (space := process.rlimit(psutil.RLIMIT_AS)[0]) >= 0:
        limits.append(space - held.vms + held.rss)
    return int(min(limits))


def memory_test() -> Callable[[int], bool]:
    """Return a test of whether so many bytes fit. It asks the system once, and not for a little."""
    limit = functools.cache(memory)
    return lambda needed: needed <= _ALWAYS_THERE or needed <= limit()


def has_memory(needed: int) -> bool:
    """Return whether so many bytes fit now."""
    return memory_test()(needed)


def require_memory(needed: int, what: str, remedy: str) -> None:
    """Raise an `InputError` that names `what` and the `remedy`, unless `needed` bytes fit.

    Examples
    --------
    >>> require_memory(8 * 1000**2, "A matrix of 1,000 by 1,000", "Use fewer variables.")
    """
    if not has_memory(needed):
        raise InputError(
            f"{what} would need {needed / 10**9:,.1f} GB of memory, but the limit here is "
            f"{memory() / 10**9:,.1f} GB. {remedy}"
        )


def matrix_bytes(side: int) -> int:
    """Return what work on a square matrix takes, with the few copies that it needs."""
    return 8 * _COPIES * side**2


@contextlib.contextmanager
def explained_shortage(variables: int, draws: int) -> Iterator[None]:
    """Turn an allocation that fails all the same into an `InputError`. It keeps the best point."""
    try:
        yield
    except MemoryError as error:  # Where it struck says nothing of what took the rest.
        cause = f"There is too little memory for x of size {variables:,} and n_max = {draws:,}."
        refusal = InputError(f"{cause} {error}".strip())
        vars(refusal).update(vars(error))
        raise refusal from error
