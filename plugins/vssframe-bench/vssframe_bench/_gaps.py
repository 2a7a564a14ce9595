"""Judging runs by the true objective, where noise or a lack of gradients leaves no test to pass."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from vssframe.plugin import Array, Feature, Meter, Problem
from vssframe_bench._jobs import Record

_FRESH_DRAWS = 1000
_FRESH_SEED = 2**31 - 1  # No comparison has so many seeds.


def is_judged_by_gap(problem: Problem) -> bool:
    """Return whether the problem is a black box, or gives new noise at every call."""
    return problem.black_box or Feature.REPLAY not in problem.provides


def true_value(problem: Problem, x: Array) -> float:
    """Return the problem's ``true_objective``, or else its mean on draws that no run has seen.

    They are the same draws for every x, if the problem can replay them.
    """
    if (known := getattr(problem, "true_objective", None)) is not None:
        return float(known(x))
    objective = problem.open(_FRESH_SEED, Meter(x.size))
    size = problem.n_max if problem.fixed_data else min(problem.n_max, _FRESH_DRAWS)
    streams = range(1 if problem.fixed_data else math.ceil(_FRESH_DRAWS / size))
    return float(np.mean([objective.at(x, stream, 0.0).value(size) for stream in streams]))


def least_value(problem: Any) -> float | None:
    """Return the true objective's minimum, if the problem knows it."""
    if (minimiser := getattr(problem, "minimiser", None)) is not None:
        return true_value(problem, np.asarray(minimiser, dtype=np.float64))
    minimum = getattr(problem, "minimum", None)
    return None if minimum is None else float(minimum)


def with_gaps(runs: Sequence[Record], start: float, least: float | None) -> list[Record]:
    """Add ``true_gap`` and ``gap_left``, its share of the start's, to one problem's runs.

    A run that has no answer, or a worse one than the start, is taken to have stayed there. The best
    answer stands in for a minimum that is not known.
    """
    values = [
        math.inf if run.get("true_objective") is None else run["true_objective"] for run in runs
    ]
    finite = [value for value in values if value < math.inf]
    start = start if math.isfinite(start) else max(finite, default=0.0)
    least = min(start, *finite, math.inf if least is None else least)
    gaps = [min(value, start) - least for value in values]
    return [
        run | {"true_gap": gap, "gap_left": gap / (start - least) if start > least else 1.0}
        for run, gap in zip(runs, gaps, strict=True)
    ]
