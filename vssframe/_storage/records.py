"""What the records of a checkpoint say.

=========  =====================================================================================
kind       holds
=========  =====================================================================================
run        the problem's description, x0 and its layout, the seed, the solver, what was asked of
           it, the versions; always first
answer     one answer of the problem, with the counts after it, those of failures if they rose, and
           its place if it is the worst value so far
iterate    one entry of the history, with its stream and counts, whether its gradient was
           differenced, and whether its objective was revised, with what it is made of
part       a piece that the problem kept in its memo, such as some replications; or the
           fingerprint of the problem that gave the answers which follow
rewind     how many answers and iterates since the last restart remain valid, and how many parts
restart    the counts with which the run began anew from its last iterate
end        the result, except for what other records hold
=========  =====================================================================================
"""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np

from vssframe._kernel.provenance import renamed
from vssframe._kernel.result import MOST_VARIABLES_KEPT, Iteration, Result, Status
from vssframe._storage.checkpoint_file import Record, refusal
from vssframe._storage.layouts import read_layout

ITERATION_FIELDS = tuple(f.name for f in dataclasses.fields(Iteration) if f.name != "reason")
END_FIELDS = ("x", "fun", "jac", "message", "nfev", "njev", "sample_size", "smoothing", "precision")
# A record or a saved result has these only where they are not the defaults of `Result`.
OPTIONAL_FIELDS = ("failures", "gain_interval", "details")


def optional_fields(result: Result) -> Record:
    """Return those that `result` has."""
    return {name: value for name in OPTIONAL_FIELDS if (value := getattr(result, name))}


def iteration_fields(iteration: Iteration) -> Record:
    """Return its fields, with the reason only if there is one."""
    reason = {"reason": iteration.reason} if iteration.reason else {}
    return {name: getattr(iteration, name) for name in ITERATION_FIELDS} | reason


def read_optional_fields(record: Record) -> dict[str, Any]:
    """Return them as `Result` takes them."""
    interval = record.get("gain_interval")
    return {
        "failures": record.get("failures", 0),
        "gain_interval": interval and tuple(map(float, interval)),
        "details": {
            name: np.array(value, float) if np.ndim(value) else float(value)
            for name, value in record.get("details", {}).items()
        },
    }


class RecordedRun:
    """The records, sorted. `entries` are the answers and iterates since the last restart."""

    def __init__(self, records: list[Record], path: Path) -> None:
        self.header, self._path = records[0], path
        if self.header.get("kind") != "run":
            raise refusal(path, f"is of a {self.header.get('kind')}, and not of a run of minimize")
        self.identity: Record | None = None
        self.at_last_iterate = 0, 0  # The numbers of entries and of parts.
        self.entries: list[Record] = []
        self.parts: list[Record] = []
        self.earlier: list[Record] = []  # The iterates up to the one restarted from.
        self.counts = self.restart_counts = (0, 0)
        self.failures = self.restart_failures = (0, "")
        self.end: Record | None = None
        for number, record in enumerate(records[1:], start=3):
            try:
                self.add(record)
            except (KeyError, TypeError):
                raise refusal(path, f"has a record that is not known at line {number}") from None

    @property
    def iterates(self) -> list[Record]:
        """Every iterate so far."""
        later = [entry for entry in self.entries if entry["kind"] == "iterate"]
        return self.earlier[:-1] + later if later else self.earlier

    def add(self, record: Record) -> None:
        """Take in the next record."""
        kind = record["kind"]
        self.end = record if kind == "end" else None
        if kind in ("answer", "iterate"):
            self.entries.append(record)
            self.counts = record["nfev"], record["njev"]
            self.failures = record.get("failures", self.failures)
            if kind == "iterate":
                self.at_last_iterate = len(self.entries), len(self.parts)
        elif "identity" in record:
            self.identity = record["identity"]
        elif kind == "part":
            self.parts.append(record)
        elif kind == "rewind":
            del self.entries[record["keep"] :]
            del self.parts[record.get("parts", len(self.parts)) :]
            entries, parts = self.at_last_iterate
            self.at_last_iterate = min(entries, len(self.entries)), min(parts, len(self.parts))
        elif kind == "restart":
            self.earlier, self.entries = self.iterates, []
            self.at_last_iterate = 0, self.at_last_iterate[1]
            self.restart_counts = record["nfev"], record["njev"]
            self.restart_failures = self.failures
        elif kind != "end":
            raise KeyError(kind)

    def result(self) -> Result:
        """Return the run's result, or else its best iterate on the last sample used."""
        iterates, header = self.iterates, self.header
        if self.end is not None:
            fields = {name: self.end[name] for name in END_FIELDS} | read_optional_fields(self.end)
            status = Status(self.end["status"])
        elif iterates:
            fields, status = self._best(iterates), Status.INTERRUPTED
        else:
            raise refusal(self._path, "holds no iterate yet")
        return Result(
            **fields,
            status=status,
            layout=read_layout(header),
            nit=max(len(iterates) - 1, 0),
            cost=fields["nfev"] + header["x0"].size * fields["njev"],
            history=tuple(map(as_iteration, iterates)),
            **{name: header[name] for name in ("seed", "x0", "versions")},
            solver=renamed((self.end or header)["solver"], header["versions"]),
        )

    def _best(self, iterates: list[Record]) -> dict[str, Any]:
        same = ("sample_size", "stream", "smoothing")
        best = iterates[-1]
        for other in () if "revised" in best else iterates:  # Their values may not compare.
            if other["fun"] < best["fun"] and all(other[name] == best[name] for name in same):
                best = other
        return {
            **{name: best[name] for name in ("x", "fun", "sample_size", "smoothing", "precision")},
            "jac": np.full(best["x"].size, np.nan),
            "message": "The run has not ended. This is its best iterate so far.",
            "nfev": self.counts[0],
            "njev": self.counts[1],
            "failures": self.failures[0],
        }


def as_iteration(record: Record) -> Iteration:
    """Return an iterate as the history holds it."""
    fields = {name: record[name] for name in ITERATION_FIELDS}
    if record["x"].size > MOST_VARIABLES_KEPT:
        fields["x"] = None
    return Iteration(**fields, reason=record.get("reason", ""))
