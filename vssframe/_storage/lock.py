"""A lock that keeps other runs out of a file.

It belongs to the open file and not to the process, as a POSIX record lock would. So it holds
against the process's own threads, and while the file is opened and closed elsewhere.
"""

import contextlib
import io
import os
import sys
import time
import warnings
from collections.abc import Iterator

_RETRY_SECONDS = 0.02

_held: set[io.FileIO] = set()


@contextlib.contextmanager
def locked(file: io.FileIO, patience: float) -> Iterator[None]:
    """Hold the file's lock. Raise `BlockingIOError` if another has it for `patience` seconds."""
    import filelock  # Here, because it slows the start of every command.

    deadline = time.monotonic() + patience
    try:
        while not filelock.lock_descriptor(file.fileno(), blocking=False):
            if time.monotonic() >= deadline:
                raise BlockingIOError
            time.sleep(_RETRY_SECONDS)
    except BlockingIOError:
        raise
    except OSError as error:
        message = f"Cannot lock {file.name}: {error.strerror}. Let only one run use it at a time."
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    _held.add(file)
    try:
        yield
    finally:
        _held.discard(file)
        with contextlib.suppress(OSError, ValueError):  # There was none, or this is a fork.
            filelock.unlock_descriptor(file.fileno())


def _close_inherited() -> None:
    """Keep a forked worker from holding the lock after the run's process was killed."""
    while _held:
        _held.pop().close()


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_close_inherited)
