"""The end of a file's name, which decides the format that is written."""

from collections.abc import Collection
from pathlib import Path

from vssframe import InputError

PICTURES = (".png", ".svg", ".pdf")


def require_suffix(path: Path, known: Collection[str]) -> str:
    """Return the path's suffix in lower case, which must be a known one."""
    if path.suffix.lower() not in known:
        raise InputError(f"Cannot write {path}: its name must end in one of {', '.join(known)}.")
    return path.suffix.lower()
