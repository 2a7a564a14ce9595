"""The methods and problems of a comparison, labelled and checked before anything runs."""

import fnmatch
import os
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from vssframe import InputError, Solver, compose
from vssframe.plugin import Array, Meter, Problem, registered
from vssframe_bench._baselines import BASELINES
from vssframe_bench._gaps import is_judged_by_gap, least_value, true_value
from vssframe_bench._jobs import Source, digest, loaded

_PASSES, _BLACK_BOX_PASSES = 1000, 100


@attrs.frozen(eq=False)
class Case:
    """A problem as workers receive it, with the facts that the comparison needs.

    `ends` is None unless runs are judged by their true gap. Then it is the true objective at the
    start, and its minimum if that is known.
    """

    source: Source
    identity: str
    budget: float
    minimiser: Array | None
    ends: tuple[float, float | None] | None


def solvers_of(methods: Any) -> dict[str, Solver | str]:
    """Return each method's solver by label; for a baseline, its name."""
    return {
        label: method if isinstance(method, str) and method in BASELINES else compose(method)
        for label, method in _labelled(methods, "methods", "solver")
    }


def cases_of(problems: Any, max_cost: float | None) -> dict[str, Case]:
    """Return each problem by label, with patterns expanded."""
    cases: dict[str, Case] = {}
    for label, source in _labelled(problems, "problems", "(problem, x0)"):
        if isinstance(source, str) and "*" in source:
            if not (matches := list(_matching(source))):
                raise InputError(f"No problem matches {source!r}. See `vssframe list`.")
            cases |= {name: _case(name, name, max_cost) for name in matches}
        else:
            given = os.fspath(source) if isinstance(source, Path) else source
            cases[label] = _case(label, given, max_cost)
    return cases


def _matching(pattern: str) -> Iterator[str]:
    """Yield the problems' names, each with its distribution if several offer it."""
    entries = [entry for entry in registered() if entry.kind == "problem"]
    offers = Counter(entry.name for entry in entries)
    for entry in entries:
        qualified = f"{entry.distribution}:{entry.name}"
        if fnmatch.fnmatch(qualified if ":" in pattern else entry.name, pattern):
            yield qualified if offers[entry.name] > 1 else entry.name


def _labelled(items: Any, what: str, form: str) -> Iterator[tuple[str, Any]]:
    if not items:
        raise InputError(f"There are no {what} to compare.")
    if isinstance(items, Mapping):
        yield from ((str(label), item) for label, item in items.items())
        return
    for item in items if isinstance(items, list | tuple) else [items]:
        if not isinstance(item, str | os.PathLike):
            raise InputError(f"Give {what} that have no name in a dict: {{'label': {form}}}.")
        yield os.fspath(item), item


def _case(label: str, source: Any, max_cost: float | None) -> Case:
    is_pair = isinstance(source, tuple) and len(source) == 2 and isinstance(source[0], Problem)
    if not (is_pair or isinstance(source, str)):
        raise InputError(f"The problem {label!r} must be a name or a pair (problem, x0).")
    problem, x0 = loaded(source)
    if isinstance(source, str) and source.endswith(".py"):
        source += ":problem"
    file, _, name = source.rpartition(":") if isinstance(source, str) else ("", "", "")
    if Path(file).is_file():  # A worker may have another working folder.
        source = f"{Path(file).resolve()}:{name}"
    passes = _BLACK_BOX_PASSES if problem.black_box else _PASSES
    budget = max_cost or passes * problem.n_max * (x0.size + 1)
    ends = _ends(problem, x0) if is_judged_by_gap(problem) else None
    minimiser = getattr(problem, "minimiser", None)
    return Case(source, _identity(problem, x0), budget, minimiser, ends)


def _ends(problem: Problem, x0: Array) -> tuple[float, float | None]:
    try:
        with np.errstate(all="ignore"):
            start = x0 if problem.box is None else problem.box.project(x0)
            return true_value(problem, start), least_value(problem)
    except Exception:  # Each run will meet it too, and report it.
        return np.nan, None


def _identity(problem: Problem, x0: Array) -> str:
    """Digest the start, the bounds and the values on a few draws at and near the start."""
    box, objective = problem.box, problem.open(0, Meter(x0.size))
    near = x0 + np.random.default_rng(0).uniform(0.1, 0.2, x0.size)
    points = (x0, near if box is None else box.project(near))
    size = problem.n_max if problem.fixed_data else min(problem.n_max, 4)
    try:
        with np.errstate(all="ignore"):
            values = [f"{objective.at(x, 0, 0.0).value(size):.10g}" for x in points]
    except Exception as error:  # Each run will meet it too, and report it.
        values = [type(error).__name__]
    bounds = None if box is None else (box.lower.tolist(), box.upper.tolist())
    return digest([(x0.tolist(), problem.n_max, bounds, values)])
