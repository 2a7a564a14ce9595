"""Whether a checkpoint belongs to this problem, start and seed.

A function is known by its values and not by its source, so that a run can go on after the bug
that ended it has been mended.
"""

import math
from collections.abc import Iterator

import numpy as np

from vssframe._kernel.box import Box
from vssframe._kernel.point import Point, Run, Sample
from vssframe._kernel.problem import Feature, Problem
from vssframe._storage.checkpoint_file import Record
from vssframe._storage.records import RecordedRun

_SAME_VALUE = 1e-6
_SAME_NORM = 1e-3
_UNPRINTED = ("data", "weights")


def problem_facts(problem: Problem, box: Box | None) -> Record:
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


def changed_values(recorded: RecordedRun, run: Run) -> Iterator[str]:
    """Evaluate the problem where the record began and where it ends, and yield what differs.

    Of a simulation, one replication is run at each place.
    """
    if Feature.REPLAY not in run.problem.provides:
        return
    iterates = recorded.iterates
    places = [
        part for part in recorded.parts if {"x", "stream", "smoothing", "values"} <= part.keys()
    ]
    if places:
        last = [p for p in places if iterates and np.array_equal(p["x"], iterates[-1]["x"])]
        checks = [
            (p, 1, "value", p["values"][0] / p.get("weight", 1)) for p in places[:1] + last[:1]
        ]
    elif iterates and math.isnan(iterates[0]["fun"]):
        checks = [(p, p["sample_size"], "gradient_norm", p["gradient_norm"]) for p in iterates[:1]]
    else:
        valued = [p for p in iterates if not math.isnan(p["fun"])]
        last = [p for p in valued if "revised" not in p or "unrevised" in p][-1:]
        checks = [
            (p, p["sample_size"], "value", p.get("unrevised", p["fun"])) for p in valued[:1] + last
        ]
    for place, size, what, old in checks:
        if not math.isfinite(old):
            continue
        point = Point(run, place["x"], Sample(size, place["stream"]), place["smoothing"])
        new = getattr(point, what)
        if what != "value" and run.has_own_gradient and run.cost != place["cost"]:
            continue  # That was not the run's first gradient, and may depend on what came before.
        tolerance = _SAME_VALUE if what == "value" else _SAME_NORM
        if not math.isclose(old, new, rel_tol=tolerance, abs_tol=1e-12 * abs(checks[0][3])):
            yield (
                f"is of another problem: at x = {np.array2string(place['x'], threshold=10)} it has "
                f"a {what.replace('_', ' ')} of {old:.8g} where this one has {new:.8g}"
            )
