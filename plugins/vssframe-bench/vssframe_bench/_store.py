"""``runs.jsonl``: a header line, then one line per finished run. Lines are only ever added."""

import contextlib
import io
import json
from collections.abc import Iterator
from pathlib import Path
from types import UnionType

from vssframe import InputError
from vssframe_bench._jobs import Record

_HEADER = {"format": "vssframe-bench runs", "version": 1}
_FIELDS: dict[str, type | UnionType] = {
    **dict.fromkeys(("key", "problem", "method", "status", "message"), str),
    **{"seed": int, "success": bool, "seconds": float},
}
_FIELDS_IF_RUN: dict[str, type | UnionType] = {
    **dict.fromkeys(("cost", "nfev", "njev", "nit"), int),
    **dict.fromkeys(("fun", "gradient_norm"), float | None),
}
_OPTIONAL: dict[str, type | UnionType] = {
    "code": str,
    "true_objective": float | int | None,
    "x": list,
    "trace": list,
}


class Store:
    """The runs made so far, in memory and, given a folder, on disk."""

    def __init__(self, folder: Path | None) -> None:
        self.records: dict[str, Record] = {}
        self._path = None if folder is None else folder / "runs.jsonl"
        if self._path is None:
            return
        with self._opened() as file:
            file.seek(0)
            data = file.read()
            if not data:
                _append(file, _line(_HEADER))
            elif (whole := self._read(data)) < len(data):
                file.truncate(whole)
            elif not data.endswith(b"\n"):
                _append(file, b"\n")

    def add(self, record: Record) -> None:
        """Keep a run."""
        if self._path is not None:
            with self._opened() as file:
                _append(file, _line(record))
        self.records[record["key"]] = record

    @contextlib.contextmanager
    def _opened(self) -> Iterator[io.FileIO]:
        assert self._path is not None
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            if self._path.exists() and not self._path.is_file():
                raise InputError(f"Cannot keep runs in {self._path}: it is no regular file.")
            with self._path.open("a+b", buffering=0) as file:
                yield file
        except OSError as error:
            kept = f" It keeps {len(self.records):,} runs to resume from." if self.records else ""
            raise InputError(f"Cannot keep runs in {self._path}: {error.strerror}.{kept}") from None

    def _read(self, data: bytes) -> int:
        """Load the runs. Return the length of the file without a last line that a crash cut off."""
        first, *lines = data.split(b"\n")
        header = {} if b"\0" in first else _parsed(first) or {}  # UTF-16 could not be added to.
        if header.get("format") != _HEADER["format"]:
            raise InputError(f"{self._path} is not a file of vssframe runs. Use another folder.")
        if header.get("version") != _HEADER["version"]:
            raise InputError(
                f"{self._path} has version {header.get('version')!r}, but this vssframe-bench "
                f"reads version {_HEADER['version']}. Upgrade it, or use another folder."
            )
        for number, line in enumerate(lines, start=2):
            record = _parsed(line) or {}
            if _is_run(record):
                self.records[record["key"]] = record
            elif number == len(lines) + 1 and not record:
                return len(data) - len(line)
            elif line.strip():
                raise InputError(f"Line {number} of {self._path} is damaged. Delete it to go on.")
        return len(data)


def _append(file: io.FileIO, data: bytes) -> None:
    """Add all of `data`, or none."""
    end = file.seek(0, io.SEEK_END)
    try:
        while data:
            data = data[file.write(data) :]
    except OSError:
        file.truncate(end)
        raise


def _is_run(record: Record) -> bool:
    ran = record.get("status") not in ("refused", "error")
    fields = _FIELDS | _FIELDS_IF_RUN if ran else _FIELDS
    fields = fields | {name: kind for name, kind in _OPTIONAL.items() if name in record}
    return all(name in record and isinstance(record[name], kind) for name, kind in fields.items())


def _line(record: Record) -> bytes:
    return json.dumps(record).encode() + b"\n"


def _parsed(line: bytes) -> Record | None:
    try:
        record = json.loads(line)
    except (ValueError, RecursionError):
        return None
    return record if isinstance(record, dict) else None
