"""Telling installed code, which only an installation changes, from code that a user edits."""

import functools
import hashlib
import os
import sys
import sysconfig
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from vssframe._kernel.registry import catalogue

_INSTALLED = {"site-packages", "dist-packages"}


def library_of(namespace: Mapping[str, Any]) -> str | None:
    """Return the library whose module has these globals, or None if the module is a user's."""
    root = str(namespace.get("__name__")).partition(".")[0]
    place = namespace.get("__file__") or next(iter(namespace.get("__path__", ())), None)
    is_library = root in sys.stdlib_module_names if place is None else _is_installed(str(place))
    return root if root != "__main__" and (is_library or _is_ours(root)) else None


def library_stamp(root: str) -> str:
    """Return what changes when a library does: when it was installed or, for ours, its source."""
    if _is_ours(root):
        return _source_digest(root)
    file = getattr(sys.modules.get(root), "__file__", None)
    return file_stamp(file) if file and root not in sys.stdlib_module_names else ""


def file_stamp(path: str) -> str:
    """Return a file's size and time of change, or nothing if it is no regular file."""
    if not os.path.isfile(path):  # noqa: PTH113 - Path's own raises on a long text
        return ""
    status = Path(path).stat()
    return f"{status.st_size} {status.st_mtime_ns}"


def _is_ours(root: str) -> bool:
    return root == "vssframe" or (root.startswith("vssframe_") and _dashed(root) in catalogue())


def _dashed(root: str) -> str:
    return root.replace("_", "-")


@functools.cache
def _is_installed(place: str) -> bool:
    path = Path(place)
    return bool(_INSTALLED & set(path.parts)) or path.is_relative_to(sysconfig.get_path("stdlib"))


@functools.cache
def _source_digest(root: str) -> str:
    files = sorted(Path(sys.modules[root].__path__[0]).rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
