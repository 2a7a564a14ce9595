"""Solvers described in a TOML file, and single options set on the command line.

The file holds the arguments of `compose`: ``method``, and a name or a table for any slot.
"""

import codecs
import tomllib
from pathlib import Path
from typing import Any

from vssframe._components import SLOTS
from vssframe._errors import InputError, suggest
from vssframe._solver import Solver, compose

FORMAT_VERSION = 1


def read_solver(path: Path, method: str | None, settings: list[str]) -> Solver:
    """Build the solver of a file. `method`, if given, replaces the file's base method."""
    try:
        table = tomllib.loads(_decoded(path.read_bytes()))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except (UnicodeError, tomllib.TOMLDecodeError) as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from None
    version = table.pop("version", FORMAT_VERSION)
    if type(version) is not int or version != FORMAT_VERSION:
        raise InputError(
            f"{path} has version = {version!r}, but this vssframe reads version {FORMAT_VERSION}."
        )
    if not table:
        raise InputError(f"{path} names no method and no slot.")
    base = table.pop("method", "auto")
    for key in table:
        if key not in SLOTS:
            hint = suggest(key, ["version", "method", *SLOTS])
            raise InputError(f"{path} has the unknown key {key!r}. {hint}")
    try:
        return build_solver(method or base, table, settings)
    except InputError as error:
        raise InputError(f"{path}{' with --set' if settings else ''}: {error}") from None


def build_solver(method: str, slots: dict[str, Any], settings: list[str]) -> Solver:
    """Compose a solver, after applying each ``slot=name`` or ``slot.option=value`` to `slots`."""
    for setting in settings:
        target, equals, text = (part.strip() for part in setting.partition("="))
        slot, _, option = target.partition(".")
        if not (equals and text):
            raise InputError(f"--set takes slot.option=value or slot=name, not {setting!r}.")
        if slot not in SLOTS:
            raise InputError(f"Unknown slot {slot!r} in --set. {suggest(slot, SLOTS)}")
        if option in ("", "name"):
            slots[slot] = text
        else:
            chosen = slots.get(slot, {})
            options = chosen if isinstance(chosen, dict) else {"name": chosen}
            slots[slot] = options | {option: _value(text)}
    return compose(method, **slots)


def _decoded(data: bytes) -> str:
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return data.decode("utf-16" if wide else "utf-8-sig")


def _value(text: str) -> object:
    words: dict[str, object] = {"true": True, "false": False, "none": None}
    for number in (int, float):
        try:
            return number(text)
        except ValueError:
            continue
    return words.get(text.lower(), text.strip("'\""))
