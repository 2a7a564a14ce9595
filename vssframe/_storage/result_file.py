"""A result as a file: strict JSON with a version and a checksum of its content."""

import dataclasses
import json
import math
import os
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from vssframe._kernel.errors import InputError
from vssframe._kernel.provenance import renamed
from vssframe._kernel.result import Iteration, Minimum, Result, Status
from vssframe._storage.checkpoint_file import is_checkpoint, parse
from vssframe._storage.files import as_path, write_file
from vssframe._storage.layouts import layout_field, read_layout
from vssframe._storage.records import (
    ITERATION_FIELDS,
    RecordedRun,
    iteration_fields,
    optional_fields,
    read_optional_fields,
)

FORMAT = "vssframe result"
FORMAT_VERSION = 1

_VECTORS = ("x", "jac", "x0")
_REALS = ("fun", "smoothing", "precision", "gradient_norm", "step_length")
_FIELDS = (
    *("status", "message", "x", "fun", "jac", "precision", "nit", "nfev", "njev", "cost"),
    *("sample_size", "smoothing", "seed", "x0", "solver", "versions"),
)


def check_target(path: Path) -> None:
    """Raise if saving a result to `path` would destroy a checkpoint."""
    try:
        if not path.is_file():  # Reading a pipe or a terminal would wait.
            return
        with path.open("rb") as file:
            start = file.read(64)
    except OSError:
        return
    if is_checkpoint(start):
        raise InputError(f"{path} is a checkpoint. Save the result under another name.")


def save(result: Result, path: str | os.PathLike[str]) -> None:
    """Write `result` to `path`."""
    check_target(path := as_path(path, "path"))
    content = {"format": FORMAT, "version": FORMAT_VERSION}
    content |= {name: _plain(getattr(result, name)) for name in _FIELDS}
    content |= _plain(optional_fields(result)) | layout_field(result.layout)
    if result.minima:
        content["minima"] = [_plain(dataclasses.asdict(end)) for end in result.minima]
    content["history"] = [_plain(iteration_fields(now)) for now in result.history]
    content["checksum"] = _checksum(content)
    lines = [f" {json.dumps(name)}: {json.dumps(value)}" for name, value in content.items()]
    write_file(path, ("{\n" + ",\n".join(lines) + "\n}\n").encode())


def load(path: str | os.PathLike[str]) -> Result:
    """Read a saved result, or the result so far of a checkpoint."""
    path = as_path(path, "path")
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if is_checkpoint(data):
        return RecordedRun(parse(data, path)[0], path).result()
    try:
        content = json.loads(data, parse_float=_number)
        stated = content.pop("checksum", None) if isinstance(content, dict) else None
        is_intact = stated == _checksum(content)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is damaged, or not a vssframe result: {error}.") from None
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise InputError(f"{path} is not a vssframe result, as Result.save or --save write it.")
    version = content.get("version")
    if type(version) is int and version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, newer than the {FORMAT_VERSION} that this "
            "vssframe reads. Upgrade vssframe."
        )
    if not is_intact:
        raise InputError(f"{path} is damaged or was edited: it does not match its checksum.")
    fields = _typed(content, _FIELDS) | read_optional_fields(content)
    fields["status"] = Status(content["status"])
    fields["solver"] = renamed(content["solver"], content["versions"])
    history = tuple(
        Iteration(**_typed(now, ITERATION_FIELDS), reason=now.get("reason", ""))
        for now in content["history"]
    )
    minima = tuple(Minimum(**_typed(end, tuple(end))) for end in content.get("minima", ()))
    return Result(**fields, history=history, minima=minima, layout=read_layout(content))


def _number(text: str) -> float:
    """Read 2.0 as 2: other programs write a whole number either way."""
    number = float(text)
    return int(number) if number.is_integer() and text != "-0.0" else number


def _checksum(content: dict[str, Any]) -> str:
    """Sum up the content, whatever its layout, order of keys and spelling of numbers."""
    numbers_alike = json.loads(json.dumps(content), parse_float=_number)
    return f"{zlib.crc32(json.dumps(numbers_alike, sort_keys=True).encode()):08x}"


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    if isinstance(value, dict):
        return {name: _plain(entry) for name, entry in value.items()}
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)  # JSON has no such numbers.
    return int(value) if isinstance(value, Status) else value


def _typed(content: dict[str, Any], names: tuple[str, ...]) -> dict[str, Any]:
    fields = {name: content[name] for name in names}
    for name, value in fields.items():
        if name in _VECTORS and value is not None:
            fields[name] = np.array([float(entry) for entry in value])
        elif name in _REALS:
            fields[name] = float(value)
    return fields
