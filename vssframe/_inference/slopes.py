"""A cheap test that a user's gradient belongs to the user's function.

A wrong gradient can vanish where the right one does not, and a stopping test cannot tell. So on a
few draws, the gradient's slope along a random line is compared with difference quotients. The
test accuses only on firm evidence: at a kink any slope between the two one-sided quotients passes,
and quotients that rounding has spoilt prove nothing. The same test along each axis then names the
components at fault.

More draws are tested too if success rests on x's standard error, or if the run has read fewer
values than gradients and they add little to its cost.
"""

import contextlib
import math

import numpy as np

from vssframe._geometry.local import scales_of
from vssframe._geometry.units import Gauge
from vssframe._kernel.arrays import Array
from vssframe._kernel.context import BudgetSpent
from vssframe._kernel.point import Point
from vssframe._problems.evaluation.chunking import power_of_two

_DRAWS = 4
_SHARE, _MORE_DRAWS, _SMALL_PART = 64, 1024, 8
_STEPS = (1e-5, 1e-4, 1e-3)
_TOLERANCE = 0.01
_COMPONENT_TOLERANCE = 2e-4
_NEGLIGIBLE = 1e-6
_MOST_NAMED = 3


def gradient_fault(point: Point) -> str | None:
    """Return a sentence on how the gradient disagrees with the values, or None."""
    sizes, run = [min(point.size, _DRAWS)], point.run
    more = max(power_of_two(max(point.size // _SHARE, 1)), _MORE_DRAWS)
    if not run.has_tol or (run.meter.nfev < run.meter.njev and _SMALL_PART * more <= point.size):
        sizes.append(min(more, point.size))
    return next(filter(None, (_fault(point.on(size)) for size in sizes)), None)


def _fault(probe: Point) -> str | None:
    line = _random_line(probe)
    claimed = float(probe.gradient @ line)
    run = probe.run
    slack = run.tol if run.has_tol else _NEGLIGIBLE * scales_of(probe).change
    slope, refuted = _compare(probe, line, claimed, _TOLERANCE * abs(claimed) + slack)
    if not refuted:
        return None
    found = f"along a test line its slope is {claimed:.4g}, but the function's is {slope:.4g}"
    with contextlib.suppress(BudgetSpent):
        slopes, wrong = compare_components(probe)
        found = name_components(probe, slopes, wrong) or found
    return (
        f"The gradient is wrong: {found}. Check jac: it must be each draw's own derivative, which "
        "a score-function gradient is not. To do without it, pass jac=None and no hess, and have "
        "fun return only its values."
    )


def compare_components(point: Point) -> tuple[Array, list[int]]:
    """Return the function's slope in each variable, and the components that it refutes."""
    x, box = point.x, point.run.box
    sizes = Gauge(point).first.sizes(x)
    slopes, wrong = np.full(x.size, np.nan), []
    for i, size in enumerate(sizes):
        if box is not None and box.lower[i] == box.upper[i]:
            continue
        claimed = point.gradient[i] * size
        line = size * (np.arange(x.size) == i)
        slack = _COMPONENT_TOLERANCE * abs(claimed)
        slope, refuted = _compare(point, line, claimed, slack, excusing=_STEPS[0])
        slopes[i] = slope / size
        if refuted or (math.isfinite(slope) and not math.isfinite(claimed)):
            wrong.append(i)
    return slopes, wrong


def name_components(point: Point, slopes: Array, wrong: list[int]) -> str:
    """Return a clause on each of the first few wrong components."""
    clauses = [
        f"component {i} is {point.gradient[i]:.6g}, but the function's slope is {slopes[i]:.6g}"
        for i in wrong[:_MOST_NAMED]
    ]
    if len(wrong) > _MOST_NAMED:
        clauses.append(f"{len(wrong) - _MOST_NAMED} more components are wrong")
    return "; ".join(clauses)


def _compare(
    point: Point, line: Array, claimed: float, slack: float, excusing: float = math.inf
) -> tuple[float, bool]:
    """Return the function's slope along `line`, and whether it refutes the `claimed` one.

    Steps longer than `excusing` only confirm the quotients of the shorter ones.
    """
    slopes = []
    for step in _STEPS:
        ahead, behind = _quotients(point, line, step)
        slopes.append((ahead + behind) / 2)
        margin = slack + 100 * math.ulp(point.value) / step
        outside = claimed < min(ahead, behind) - margin or claimed > max(ahead, behind) + margin
        if step <= excusing and not outside:
            return slopes[-1], False
    return slopes[0], max(slopes) - min(slopes) < 0.5 * abs(claimed - slopes[0])


def _quotients(point: Point, line: Array, step: float) -> tuple[float, float]:
    """Return two quotients that enclose the slope: either side, or extrapolated at a bound."""

    def inside(step: float) -> bool:
        x, box = point.x + step * line, point.run.box
        return box is None or bool((box.project(x) == x).all())

    def quotient(step: float) -> float:
        return (point.moved(point.x + step * line).value - point.value) / step

    if inside(step) and inside(-step):
        return quotient(step), quotient(-step)
    for inward in (step, -step):
        if inside(2 * inward):
            near = quotient(inward)
            return near, 3 * near - 2 * quotient(2 * inward)
    return math.nan, math.nan


def _random_line(point: Point) -> Array:
    """Return a direction, scaled like x, along which every test step stays inside the bounds."""
    scale = 1.0 if point.run.has_tol else scales_of(point).scale
    reach = np.maximum(np.abs(point.x), scale) / math.sqrt(point.x.size)
    if (box := point.run.box) is not None:
        room = np.minimum(box.upper - point.x, point.x - box.lower)
        reach = np.minimum(reach, room / _STEPS[-1])
    rng = np.random.default_rng(point.run.seed)
    line: Array = reach * rng.uniform(0.5, 1.0, reach.size) * rng.choice([-1.0, 1.0], reach.size)
    return line
