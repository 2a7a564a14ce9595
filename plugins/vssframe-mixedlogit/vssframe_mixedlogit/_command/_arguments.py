"""The arguments of `MixedLogit`, from the command's options and from a model file."""

import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import attrs

from vssframe import InputError
from vssframe.plugin import read_toml, suggest
from vssframe_mixedlogit._specification._arguments import Specification

MODEL = set(attrs.fields_dict(Specification))
SIGNS = {"decimal", "thousands"}

_FILE_VERSION = 1


def model_arguments(given: dict[str, Any]) -> dict[str, Any]:
    """Return the arguments. An option replaces the model file's entry of the same name."""
    model = _from_file(given["model"]) if "model" in given else {}
    if SIGNS & given.keys():  # Either implies the other.
        model |= dict.fromkeys(SIGNS)
    for name in MODEL & given.keys():
        model[name] = _OPTIONS[name](given[name]) if name in _OPTIONS else given[name]
    if "choice" not in model:
        raise InputError(
            "--choice is required, unless --model gives it or --load names a saved fit."
        )
    return model


def parameter_values(items: list[str], option: str) -> dict[str, float]:
    """Read an option of the form NAME=VALUE,..."""
    values = {}
    for name, text in _pairs(items, "=", option, "NAME=VALUE", "0.5").items():
        try:
            values[name] = float(text)
        except ValueError:
            raise InputError(f"{option} needs a number for {name!r}, not {text!r}.") from None
    return values


def _pairs(items: list[str], sign: str, option: str, form: str, example: str) -> dict[str, str]:
    pairs = {}
    for item in items:
        name, _, value = (part.strip() for part in item.rpartition(sign))
        if not name:
            raise InputError(f"{option} takes {form}, such as {value}{sign}{example}.")
        if name in pairs:
            raise InputError(f"{name!r} appears twice in {option}.")
        pairs[name] = value
    return pairs


def _alternatives(items: list[str]) -> dict[str, str]:
    items = [item if "=" in item else f"{item}={item}" for item in items]
    return _pairs(items, "=", "--alternatives", "NAME=VALUE", "1")


def _categorical(items: list[str]) -> dict[str, str]:
    items = [item if "=" in item else f"{item}=" for item in items]
    return _pairs(items, "=", "--categorical", "COLUMN or COLUMN=BASE", "red")


def _derived(items: list[str]) -> dict[str, str]:
    derived = {}
    for item in items:
        name, sign, text = (part.strip() for part in item.partition("="))
        if not (name and sign) or text.startswith("=") or name[-1] in "<>!":
            raise InputError(
                f"--derived takes NAME=EXPRESSION, such as cost=fare/100, not {item!r}."
            )
        if name in derived:
            raise InputError(f"{name!r} appears twice in --derived.")
        derived[name] = text
    return derived


def _shifts(items: list[str]) -> dict[str, list[str]]:
    shifts: dict[str, list[str]] = {}
    for item in items:
        ((name, column),) = _pairs([item], ":", "--shifts", "COEFFICIENT:COLUMN", "income").items()
        shifts.setdefault(name, []).append(column)
    return shifts


def _nests(items: list[str]) -> dict[str, list[str]]:
    pairs = _pairs(items, "=", "--nests", "NAME=A,B", "bus,car")
    return {name: [label.strip() for label in text.split(",")] for name, text in pairs.items()}


_OPTIONS: dict[str, Callable[[list[str]], Any]] = {
    "alternatives": _alternatives,
    "categorical": _categorical,
    "correlated": lambda names: names or True,
    "derived": _derived,
    "held": lambda items: parameter_values(items, "--held"),
    "nests": _nests,
    "random": lambda items: _pairs(items, ":", "--random", "COLUMN:DISTRIBUTION", "normal"),
    "shifts": _shifts,
    "where": lambda all_: all_[0] if len(all_) == 1 else " and ".join(f"({one})" for one in all_),
}


def _from_file(name: str) -> dict[str, Any]:
    path = Path(os.path.expanduser(name))  # noqa: PTH111 - Path's own raises on "~$name"
    model = read_toml(path, "model file", _FILE_VERSION)
    for key, value in model.items():
        if key not in MODEL:
            raise InputError(
                f"{path} has the key {key!r}, which no model has. {suggest(key, MODEL)}"
            )
        if isinstance(value, dict):
            pairs = list(_dotted(value))
            model[key] = dict(pairs)
            if len(model[key]) < len(pairs):
                raise InputError(f"{path} has a name twice in {key!r}.")
    return model


def _dotted(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Undo TOML's reading of a name such as ``asc.car`` as a table within a table."""
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _dotted(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value
