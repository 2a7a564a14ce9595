"""The files that ``vssframe solve`` writes: ``--save``, and a flag for each plugin's output."""

import argparse
import contextlib
import re
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

from vssframe import InputError, Result, VssError
from vssframe._display.text import printable
from vssframe._kernel.discovery import Entry
from vssframe._kernel.registry import catalogue, lookup, qualified, reference, registered
from vssframe._problems.loading import blaming
from vssframe._storage.files import file_to_write
from vssframe._storage.result_file import check_target

_PREFIX = "output:"


def add_flags(parser: argparse.ArgumentParser) -> None:
    """Add the outputs, after every other flag. One whose name is taken gets its distribution's."""
    installed = [entry for entry in registered() if entry.kind == "output"]
    for entry in installed:
        if not _add(parser, reference(entry), printable(entry.description)):
            _add(parser, qualified(entry), printable(entry.description))
    # Asking for the following is explained: names that two offer, and the project's absent ones.
    for entry in installed:
        _add(parser, entry.name, argparse.SUPPRESS)
    for distribution, offered in catalogue().items():
        for name in offered.get("output", ()):
            _add(parser, name, f"needs {distribution}")


def _add(parser: argparse.ArgumentParser, name: str, about: str) -> bool:
    with contextlib.suppress(argparse.ArgumentError):
        if re.fullmatch(r"\w[\w.:+-]*", name):
            about = about if about is argparse.SUPPRESS else about.replace("%", "%%")
            parser.add_argument(
                f"--{name}", dest=_PREFIX + name, type=Path, metavar="PATH", help=about
            )
            return True
    return False


def checked_writer(arguments: argparse.Namespace) -> Callable[[Result], None]:
    """Raise unless every file that is asked for can be written, and return what writes them."""
    writers: list[Callable[[Result], None]] = []
    if arguments.save:
        _check_path(arguments.save, arguments.checkpoint)
        check_target(arguments.save)
        writers.append(partial(Result.save, path=arguments.save))
    for key, path in vars(arguments).items():
        if key.startswith(_PREFIX) and path:
            entry = lookup("output", key.removeprefix(_PREFIX))
            _check_path(path, arguments.checkpoint)
            with blaming(entry):
                entry.item.check(path)
            writers.append(partial(_write, entry, path))
    return partial(_write_all, writers)


def _check_path(path: Path, checkpoint: Path | None) -> None:
    target = file_to_write(path)
    if checkpoint and target == file_to_write(checkpoint):
        raise InputError(f"{path} is the checkpoint. Write the output under another name.")


def _write(entry: Entry, path: Path, result: Result) -> None:
    with blaming(entry), contextlib.redirect_stdout(sys.stderr):
        entry.item.write(result, path)


def _write_all(writers: list[Callable[[Result], None]], result: Result) -> None:
    """Write each file, also if one before it failed."""
    failures = []
    for write in writers:
        try:
            write(result)
        except VssError as error:
            failures.append(str(error))
    if failures:
        raise VssError("\n".join(failures))
