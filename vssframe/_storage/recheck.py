"""Whether a problem still gives the numbers that a checkpoint recorded."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from vssframe._kernel.point import Point, Run, Sample
from vssframe._storage.checkpoint_file import Record
from vssframe._storage.records import RecordedRun
from vssframe._storage.replay import record_key

_OF_AN_ERROR = 1e-4  # A smaller share of a number's standard error is no difference.
_RELATIVE = 1e-6  # For a number that has none.
_ROUNDING = 1e-12
_SAME_NORM = 1e-3


def changed_numbers(recorded: RecordedRun, run: Run, thorough: bool) -> Iterator[str]:
    """Evaluate the problem where the record begins and where it ends, and yield what differs.

    Unless `thorough`, that is one value at each place, and of a simulation one replication. Else it
    is the whole sample with its gradient and constraints, and also the worst trial: a wall or a NaN
    that has been mended shows nowhere else.
    """
    firsts: dict[str, Any] = {}
    for point, numbers in (_thorough if thorough else _quick)(recorded, run):
        for name, old in numbers.items():
            if (found := _measured(point, name, old, firsts.setdefault(name, old))) is not None:
                where = np.array2string(point.x, threshold=10)
                yield (
                    f"is of another problem: at x = {where} it has {found[0]:.10g} for the "
                    f"{name.replace('_', ' ')} where this one has {found[1]:.10g}"
                )


def _quick(recorded: RecordedRun, run: Run) -> Iterator[tuple[Point, Record]]:
    iterates = recorded.iterates
    places = [p for p in recorded.parts if {"x", "stream", "smoothing", "values"} <= p.keys()]
    if not places:
        yield from _at_both_ends(iterates, run, {})
    last = [p for p in places if iterates and np.array_equal(p["x"], iterates[-1]["x"])]
    for place in places[:1] + last[:1]:
        if math.isfinite(value := place["values"][0] / place.get("weight", 1)):
            yield _point(run, place | {"sample_size": 1}), {"value": value}


def _thorough(recorded: RecordedRun, run: Run) -> Iterator[tuple[Point, Record]]:
    iterates = recorded.iterates
    answers = {one["key"]: one["answer"] for one in recorded.entries if one["kind"] == "answer"}
    is_own = run.objective.difference_steps is None  # Differences show no more than values do.
    yield from _at_both_ends(iterates, run, answers if is_own else {})
    if (end := recorded.end) and iterates and "revised" in iterates[-1]:
        point = _point(run, end | {"stream": iterates[-1]["stream"]})
        shown = {"objective": end["fun"], **end.get("details", {})}
        named = point.evaluation.unrevised(point.size).keys() & shown.keys()
        yield point, {name: shown[name] for name in sorted(named) if not np.isnan(end["fun"])}
    for worst in [one for one in recorded.entries if "at" in one][-1:]:
        if not any(worst["answer"] == one["fun"] for one in iterates[:1]):
            yield _point(run, worst["at"]), {"value": worst["answer"]}


def _at_both_ends(
    iterates: list[Record], run: Run, answers: Mapping[str, Any]
) -> Iterator[tuple[Point, Record]]:
    """Yield the first and the last iterate of which something can be worked out again."""
    known = [(one, found) for one in iterates if (found := _numbers(one, answers))]
    first = iterates[0] if iterates else None
    if first and math.isnan(first["fun"]) and "revised" not in first:
        point, norm = _point(run, first), first["gradient_norm"]
        if math.isfinite(norm):
            _ = point.gradient_norm
            # Otherwise that was not the direction's first gradient, and depends on earlier ones.
            if not run.has_own_gradient or run.cost == first["cost"]:
                yield point, {"gradient_norm": norm}
    for iterate, numbers in known[:1] + known[1:][-1:]:
        yield _point(run, iterate), numbers


def _numbers(iterate: Record, answers: Mapping[str, Any]) -> Record:
    if "revised" in iterate:
        return dict(iterate.get("unrevised", {}))
    numbers = {} if math.isnan(iterate["fun"]) else {"value": iterate["fun"]}
    place = iterate["x"], iterate["stream"], float(iterate["smoothing"])
    key = record_key(*place, "gradient", iterate["sample_size"])
    if key in answers and "differenced" not in iterate:
        numbers["gradient"] = answers[key]
    return numbers


def _point(run: Run, place: Record) -> Point:
    return Point(run, place["x"], Sample(place["sample_size"], place["stream"]), place["smoothing"])


def _measured(point: Point, name: str, old: Any, first: Any) -> tuple[float, float] | None:
    """Return an entry of `old` that the point does not repeat, with what it has there."""
    evaluation, size, old = point.evaluation, point.size, np.ravel(old)
    if name == "gradient_norm":
        new, allowed = np.ravel(point.gradient_norm), _SAME_NORM * np.abs(old)
    elif name == "gradient":
        new, allowed = evaluation.gradient(size), _RELATIVE * np.linalg.norm([*first, *old])
        allowed += _ROUNDING * abs(point.known("value") or 0) / math.hypot(1, *point.x)
    else:
        if name == "value":
            found = point.value, np.sqrt(evaluation.uncertainty(np.array([size])).variance)
        else:
            found = evaluation.unrevised(size).get(name, (np.nan, 0.0))
        new, error = np.ravel(found[0]), np.ravel(found[1])
        if new.size != old.size:
            return old.size, new.size
        allowed = np.where((error > 0) & (error < np.inf), _OF_AN_ERROR * error, _RELATIVE * old)
        allowed = np.abs(allowed) + _ROUNDING * np.nan_to_num(np.maximum(abs(old), np.abs(first)))
    is_same = np.where(np.isfinite(old), np.abs(new - old) <= allowed, ~np.isfinite(new))
    return next(zip(old[~is_same], new[~is_same], strict=True), None)
