"""Whether a checkpoint belongs to this problem, start and seed, as far as needs no evaluation."""

import enum
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from vssframe._identity.fingerprint import fingerprint, hashing_once
from vssframe._identity.packages import file_stamp
from vssframe._kernel.box import Box
from vssframe._kernel.problem import Feature, Problem
from vssframe._storage.checkpoint_file import Record

_UNPRINTED = ("data", "weights")


def _facts(problem: Problem, box: Box | None) -> Record:
    """Describe the problem for a checkpoint's header."""
    return {
        "type": type(problem).__name__,
        "n_max": int(problem.n_max),
        "bounds": None if box is None else np.array([box.lower, box.upper]),
        "common_random_numbers": Feature.REPLAY in problem.provides,
        **problem.checkpoint_facts(),
    }


def differences(then: Record, now: Record) -> Iterator[str]:
    """Yield the ways in which the header `then` is not that of this run."""
    if then["x0"].size != now["x0"].size:
        yield f"is of another problem, with {then['x0'].size} variables"
    for name, old in ({"weights": None} | then["problem"]).items():
        new = now["problem"].get(name)
        if not np.array_equal(old, new) and not (name == "data" and None in (old, new)):
            is_long = name in _UNPRINTED or np.ndim(old) or np.ndim(new)
            detail = f"other {name}" if is_long else f"{name} {old}, not {new}"
            yield f"is of another problem, with {detail}"
    if not np.array_equal(then["x0"], now["x0"]):
        yield f"is of a run from another start, x0 = {np.array2string(then['x0'], threshold=10)}"
    if then["seed"] != now["seed"]:
        yield f"is of a run with seed {then['seed']}, not {now['seed']}"


class Likeness(enum.Enum):
    """How a problem compares with the one that last wrote to a checkpoint."""

    SAME = enum.auto()
    CHANGED = enum.auto()  # In its code, its data or a file that it names.
    UNKNOWN = enum.auto()  # Versions differ, or there is no fingerprint, or only one of a part.


class Identity:
    """The problem's `facts` and fingerprint when a run begins, and what the run does to that.

    A function may count its calls or write a log. That is no change to the problem.
    """

    def __init__(self, problem: Problem, box: Box | None, checkpoint: Path) -> None:
        self._problem, self._within = problem, hashing_once().run
        self.facts = self._within(_facts, problem, box)
        self._first = self._within(fingerprint, problem)
        files = self._first.files.items()
        self._files = {name: stamp for name, stamp in files if not _is_same(name, checkpoint)}

    def likeness(self, then: Record | None) -> Likeness:
        """Compare it with an earlier `record`."""
        now = self._first
        if then is None or then["setting"] != now.setting:
            return Likeness.UNKNOWN
        if now.own not in then["own"] or not then["files"].items() <= self._files.items():
            return Likeness.CHANGED
        is_same = now.is_whole and now.surroundings == then["surroundings"]
        return Likeness.SAME if is_same else Likeness.UNKNOWN

    def record(self, has_ended: bool = False) -> Record:
        """Return what to store, once the problem has been evaluated."""
        first = self._first
        later = [self._within(fingerprint, self._problem).own] if has_ended else []
        return {
            "own": list(dict.fromkeys([first.own, *later])),
            "setting": first.setting,
            "surroundings": first.surroundings,
            "files": {name: old for name, old in self._files.items() if file_stamp(name) == old},
        }


def _is_same(file: str, checkpoint: Path) -> bool:
    return Path(file).resolve() == checkpoint.resolve()
