"""The bytes of a text file, which may be compressed."""

import bz2
import contextlib
import gzip
import lzma
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

from vssframe import InputError
from vssframe.plugin import require_memory

_CHUNK = 2**24
_FREE_SIZE, _MOST_EXPANSION = 2**26, 200  # Beyond the size, the factor is the limit.
_COPIES = 4  # Of the bytes, while they become a table.


@contextlib.contextmanager
def _only_member(file: IO[bytes]) -> Iterator[IO[bytes]]:
    with zipfile.ZipFile(file) as archive:
        # Folders and hidden files do not count. macOS adds one of each.
        names = [name for name in archive.namelist() if name.rpartition("/")[2][:1] not in "."]
        if len(names) != 1:
            raise InputError(f"{file.name} holds {len(names):,} files. Unpack the one to use.")
        with archive.open(names[0]) as member:
            yield member


_OPENERS: dict[str, Callable[[IO[bytes]], Any]] = {".gz": gzip.open, ".bz2": bz2.open}
_OPENERS |= {".xz": lzma.open, ".zip": _only_member}


def content_of(path: Path) -> bytes:
    """Read a file. pandas would unpack it too, but without a limit and only straight to a table."""
    unpacked = _OPENERS.get(path.suffix.lower())
    chunks, size = [], 0
    with path.open("rb") as stored, (unpacked or contextlib.nullcontext)(stored) as file:
        while chunk := file.read(_CHUNK):
            chunks.append(chunk)
            size += len(chunk)
            if unpacked and size > max(_FREE_SIZE, _MOST_EXPANSION * stored.tell()):
                raise InputError(
                    f"{path} expands to over {_FREE_SIZE // 2**20} MiB and over {_MOST_EXPANSION} "
                    "times its size. If it is meant to, unpack it first."
                )
            require_memory(_COPIES * size, f"Reading {path}", "Use a part of it, or Parquet.")
    return b"".join(chunks)
