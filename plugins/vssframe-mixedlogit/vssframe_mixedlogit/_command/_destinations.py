"""Checking the files that ``vssframe logit`` is to write. None is opened, since a pipe may wait."""

import os
import stat
from pathlib import Path
from typing import Any

from vssframe import InputError
from vssframe_mixedlogit._results._export import FORMATS
from vssframe_mixedlogit._results._suffixes import PICTURES, require_suffix

_USED = ("file", "model", "load", "compare", "checkpoint")
WRITTEN = {"save": None, "plot": PICTURES} | dict.fromkeys(
    ("export", "predict", "logsums", "conditional"), tuple(FORMATS)
)


def check_destinations(given: dict[str, Any]) -> None:
    """Refuse, before the time is spent, to write what cannot be written or is being read."""
    taken = {_real(given[name]) for name in _USED if name in given}
    for name, suffixes in WRITTEN.items():
        if name not in given:
            continue
        path, target = Path(given[name]), _real(given[name])
        if suffixes is not None:
            require_suffix(path, suffixes)
        if stat.S_ISCHR(_mode(path, target)):  # A terminal or the null device takes any number.
            continue
        if target in taken:
            raise InputError(f"--{name} would overwrite {path}, which this command also uses.")
        taken.add(target)


def _real(name: str) -> Path:
    """Follow links. Unlike the methods of `Path`, these leave a loop or an unknown ~user be."""
    return Path(os.path.realpath(os.path.expanduser(name)))  # noqa: PTH111


def _mode(path: Path, target: Path) -> int:
    """Return the mode of the file that is there, or 0 if there is only a place for one."""
    try:
        mode = target.stat().st_mode
    except FileNotFoundError:
        if target.parent.is_dir():
            return 0
        problem = f"the folder {target.parent} does not exist"
    except OSError as error:
        problem = str(error.strerror)
    else:
        if not stat.S_ISDIR(mode):
            return mode
        problem = "it is a folder"
    raise InputError(f"Cannot write {path}: {problem}.")
