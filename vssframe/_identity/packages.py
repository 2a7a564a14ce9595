"""Telling installed code, which only an installation changes, from code that a user edits."""

import functools
import hashlib
import os
import sys
import sysconfig
from collections.abc import Mapping
from importlib.util import find_spec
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
    return "" if root in sys.stdlib_module_names else file_stamp(place_of(root) or "")


def place_of(root: str) -> str | None:
    """Return the file or else the folder of a top-level module, which need not be loaded."""
    spec = getattr(sys.modules[root], "__spec__", None) if root in sys.modules else find_spec(root)
    if spec is None:
        return None
    places = [spec.origin] if spec.has_location else spec.submodule_search_locations
    return next(iter(places or ()), None)


def file_stamp(path: str) -> str:
    """Return a file's size and time of change, or nothing if it is no regular file."""
    if not os.path.isfile(path):  # noqa: PTH113 - Path's own raises on a long text
        return ""
    status = Path(path).stat()
    return f"{status.st_size} {status.st_mtime_ns}"


def _is_ours(root: str) -> bool:
    return root == "vssframe" or root.replace("_", "-") in catalogue()


@functools.cache
def _is_installed(place: str) -> bool:
    path = Path(place)
    return bool(_INSTALLED & set(path.parts)) or path.is_relative_to(sysconfig.get_path("stdlib"))


@functools.cache
def _source_digest(root: str) -> str:
    files = sorted(Path(str(place_of(root))).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
