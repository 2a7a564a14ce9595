"""The ``vssframe`` command. Its subcommands come from the ``vssframe_commands`` hook."""

import argparse
import atexit
import gc
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

from vssframe import VssError, __version__
from vssframe._kernel.registry import lookup, reference, registered
from vssframe._problems.loading import blaming
from vssframe.cli import _list, _new_plugin, _solve
from vssframe.plugin import Command, hookimpl, printable, stdout_to_stderr

__all__ = ["main"]


@hookimpl
def vssframe_commands() -> dict[str, Command]:
    """Offer the commands that need no plugin."""
    return {
        "list": Command("List what is installed, or describe a name.", _list.configure, _list.run),
        "solve": Command("Solve a named problem or your own.", _solve.configure, _solve.run),
        "new-plugin": Command(
            "Write a new plugin with a component and tests.", _new_plugin.configure, _new_plugin.run
        ),
    }


_OBJECTS_PER_COLLECTION = 50_000


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line. Return 0 if solved, 1 if not converged, and 2 for bad input."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # A letter that it lacks must not lose the rest.
        sys.stdout.reconfigure(errors="backslashreplace")
    if argv is None:
        _collect_less()
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            status = _dispatch(sys.argv[1:] if argv is None else argv)
        _flush()
    except VssError as error:
        _say(f"error: {error}")
        return 2
    except KeyboardInterrupt:
        _say("interrupted")
        return 130
    except BrokenPipeError:  # The reader, such as `head`, has seen enough.
        _drop_output()
        return 141
    return status


def _collect_less() -> None:
    """Spare this process most searches for garbage among the objects that its imports make."""
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    atexit.register(gc.freeze)


def _flush() -> None:
    try:
        sys.stdout.flush()
    except BrokenPipeError:
        raise
    except OSError as error:
        _drop_output()
        raise VssError(f"Cannot print the result: {error.strerror}.") from None


def _drop_output() -> None:
    """Keep Python from failing on standard output again as it exits."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _show_warning(message: object, *_: object, **__: object) -> None:
    _say(f"warning: {message}")


def _say(message: str) -> None:
    print("vssframe:", "\n".join(map(printable, message.split("\n"))), file=sys.stderr)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        super().error(printable(message))


def _dispatch(argv: Sequence[str]) -> int:
    parser = _Parser(
        prog="vssframe",
        description="Minimise an expectation with a sample size that varies.",
        epilog="Exit status: 0 solved, 1 not converged, 2 bad input.",
    )
    parser.add_argument("--version", action="version", version=f"vssframe {__version__}")
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    with stdout_to_stderr():  # What a plugin prints as it loads is not the result.
        commands = {reference(entry): entry for entry in registered() if entry.kind == "command"}
    if not argv or argv[0].startswith("-"):
        for name, entry in commands.items():
            subparsers.add_parser(
                printable(name), help=printable(entry.description).replace("%", "%%")
            )
        parser.parse_args(argv)  # It prints the help, the version or an error.
        parser.error("the command must come first")
    with blaming(entry := lookup("command", argv[0])):
        with stdout_to_stderr():
            entry.item.configure(
                subparsers.add_parser(argv[0], description=printable(entry.description))
            )
        status: int = entry.item.run(parser.parse_args(argv))
    return status
