"""``vssframe list``: everything that is installed, or the details of one name."""

import argparse
import inspect
import itertools
import json
import textwrap
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from vssframe._display.table import Table
from vssframe._display.text import printable
from vssframe._kernel.components import SLOTS
from vssframe._kernel.discovery import KINDS, Entry
from vssframe._kernel.errors import InputError, suggest
from vssframe._kernel.options import options_of
from vssframe._kernel.problem import features
from vssframe._kernel.registry import named, registered, skipped
from vssframe._problems.loading import blaming

_MOST_PROBLEMS_DESCRIBED = 20


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the arguments."""
    parser.add_argument("name", nargs="?", help="show this name's options or parts, and its source")
    parser.add_argument("--kind", choices=KINDS, help="show only this kind")
    parser.add_argument("--json", action="store_true", help="print kinds, names and distributions")


def run(arguments: argparse.Namespace) -> int:
    """Print the listing."""
    name, kind = arguments.name, arguments.kind
    entries = [e for e in (registered() if name is None else named(name)) if kind in (None, e.kind)]
    if name is not None and not entries:
        hint = suggest(name, (entry.name for entry in registered() if kind in (None, entry.kind)))
        raise InputError(f"Nothing named {name!r} is installed. {hint}")
    absent = skipped() if name is None and kind is None else []
    if arguments.json:
        rows = [{"kind": e.kind, "name": e.name, "distribution": e.distribution} for e in entries]
        rows += [
            {"kind": "skipped", "name": p.name, "distribution": p.distribution, "reason": p.reason}
            for p in absent
        ]
        print(json.dumps(rows, indent=2))
    elif name is None:
        _print(_overview(entries, brief=kind is None))
        _print(f"skipped: {p.name} ({p.distribution}). {p.reason}" for p in absent)
    else:
        for entry in entries:
            with blaming(entry):
                _print([*[""] * (entry is not entries[0]), *_details(entry)])
    return 0


def _print(texts: Iterable[str]) -> None:
    for text in texts:
        print(*map(printable, text.split("\n")), sep="\n")


def _overview(entries: list[Entry], brief: bool) -> Iterator[str]:
    for kind, found in itertools.groupby(entries, key=lambda entry: entry.kind):
        group = list(found)
        if brief and kind == "problem" and len(group) > _MOST_PROBLEMS_DESCRIBED:
            yield "problem (`vssframe list --kind problem` describes them)"
            yield _wrapped(" ".join(entry.name for entry in group), 2)
            continue
        yield kind
        yield _columns([[entry.name, entry.distribution, entry.description] for entry in group])


def _details(entry: Entry) -> Iterator[str]:
    yield f"{entry.name} ({entry.kind}, from {entry.distribution})"
    yield f"  {printable(entry.description)}"
    if entry.kind == "method":
        yield _columns([[slot, _settings(getattr(entry.item, slot))] for slot in SLOTS])
    elif entry.kind in SLOTS:
        yield f"  source: {entry.item.__qualname__} in {inspect.getfile(entry.item)}"
        for verb in ("needs", "provides"):
            if declared := features(entry.item, verb):
                yield f"  {verb}: {', '.join(sorted(feature.value for feature in declared))}"
        if not entry.item.handles_bounds:
            yield "  cannot handle bounds"
        for option in options_of(entry.item):
            yield f"\n  {option.name} = {option.default!r}  ({option.allowed or 'any value'})"
            yield _wrapped(option.description, 6)


def _settings(choice: object) -> str:
    options: dict[str, Any] = dict(choice) if isinstance(choice, Mapping) else {"name": choice}
    return "  ".join([options.pop("name"), *(f"{key}={value!r}" for key, value in options.items())])


def _columns(rows: list[list[str]]) -> str:
    return textwrap.indent(Table(rows, left=range(len(rows[0]))).text(), "  ")


def _wrapped(text: str, indent: int) -> str:
    return textwrap.indent(textwrap.fill(text, 90, break_on_hyphens=False), " " * indent)
