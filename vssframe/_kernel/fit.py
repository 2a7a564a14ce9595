"""Refusing a solver that cannot work on a problem, and naming what would work instead."""

import contextlib
from collections.abc import Iterator, Mapping
from typing import Any

from vssframe._kernel.components import SLOTS
from vssframe._kernel.errors import InputError, VssError
from vssframe._kernel.problem import Feature, Problem, features
from vssframe._kernel.registry import reference, registered
from vssframe._kernel.solver import (
    Solver,
    asked_of,
    assemble,
    check_parts,
    label,
    names_for,
    parts_of,
    suited,
)


def check_fit(solver: Solver, problem: Problem, dimension: int, bounded: bool) -> None:
    """Raise if a component needs something that the problem lacks."""
    check_parts(solver)
    parts = parts_of(solver)
    if (fault := _first_fault(parts, problem, bounded)) is None:
        return
    slot, reason = fault
    if names := names_for(
        slot, lambda new: not _first_fault(parts | {slot: new}, problem, bounded)
    ):
        advice = f"These would do: {', '.join(names)}."
    else:
        advice = f"No installed {slot} is enough by itself."
        if methods := ", ".join(_fitting_methods(problem, dimension, bounded)):
            advice += f" These methods would do: {methods}."
    raise InputError(f"{label(slot, parts[slot])} {reason}. {advice}")


def _first_fault(
    parts: Mapping[str, Any], problem: Problem, bounded: bool
) -> tuple[str, str] | None:
    """Return the first slot whose component, or class of them, cannot work, with the reason."""
    available = frozenset().union(*(features(p, "provides") for p in (problem, *parts.values())))
    if Feature.GRADIENT in available:
        available |= {Feature.COVARIANCE, Feature.VARIANCES}
    if problem.is_mean:
        available |= {Feature.VALUES}
    kind = type(problem).__name__
    for slot in SLOTS:
        if lacking := features(parts[slot], "needs") - available:
            missing = " and ".join(feature.value for feature in Feature if feature in lacking)
            return slot, f"needs {missing}, which this {kind} lacks"
        if bounded and not parts[slot].handles_bounds:
            return slot, f"cannot handle bounds, which this {kind} has"
    return None


def _fitting_methods(problem: Problem, dimension: int, bounded: bool) -> Iterator[str]:
    for name in (reference(entry) for entry in registered() if entry.kind == "method"):
        with contextlib.suppress(VssError):  # One that cannot be assembled would not do.
            solver = assemble(name, {})
            solver = suited(solver, asked_of(solver), problem, dimension)
            if not _first_fault(parts_of(solver), problem, bounded):
                yield name
