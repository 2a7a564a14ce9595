"""``vssframe list``: everything that is installed, or the details of one name."""

import argparse
import itertools
import json
import textwrap
from collections.abc import Iterator, Mapping

from vssframe._components import SLOTS
from vssframe._errors import InputError, suggest
from vssframe._options import options_of
from vssframe._registry import Entry, registered


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the arguments."""
    parser.add_argument("name", nargs="?", help="show this name's options or parts")
    parser.add_argument("--json", action="store_true", help="print kinds, names and distributions")


def run(arguments: argparse.Namespace) -> int:
    """Print the listing."""
    entries = [entry for entry in registered() if arguments.name in (None, entry.name)]
    if not entries:
        hint = suggest(arguments.name, (entry.name for entry in registered()))
        raise InputError(f"Nothing named {arguments.name!r} is installed. {hint}")
    if arguments.json:
        rows = [{"kind": e.kind, "name": e.name, "distribution": e.distribution} for e in entries]
        print(json.dumps(rows, indent=2))
    elif arguments.name is None:
        print("\n".join(_overview(entries)))
    else:
        print("\n\n".join("\n".join(_details(entry)) for entry in entries))
    return 0


def _overview(entries: list[Entry]) -> Iterator[str]:
    names = max(len(entry.name) for entry in entries)
    owners = max(len(entry.distribution) for entry in entries)
    for kind, group in itertools.groupby(entries, key=lambda entry: entry.kind):
        yield kind
        for entry in group:
            yield f"  {entry.name:{names}}  {entry.distribution:{owners}}  {entry.description}"


def _details(entry: Entry) -> Iterator[str]:
    yield f"{entry.name} ({entry.kind}, from {entry.distribution})"
    yield f"  {entry.description}"
    if entry.kind == "method":
        for slot in SLOTS:
            choice = getattr(entry.item, slot)
            options = dict(choice) if isinstance(choice, Mapping) else {"name": choice}
            settings = [
                options.pop("name"),
                *(f"{key}={value!r}" for key, value in options.items()),
            ]
            yield f"  {slot:20} {'  '.join(settings)}"
    elif entry.kind in SLOTS:
        for option in options_of(entry.item):
            yield f"\n  {option.name} = {option.default!r}  ({option.allowed or 'any value'})"
            yield textwrap.fill(
                option.description, 88, initial_indent=" " * 6, subsequent_indent=" " * 6
            )
