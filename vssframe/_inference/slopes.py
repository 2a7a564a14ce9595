"""A cheap test that a user's gradient belongs to the user's function.

A wrong gradient can vanish where the right one does not, and a stopping test cannot tell. So on a
few draws, the gradient's slope along a random line is compared with difference quotients. The
test accuses only on firm evidence: at a kink any slope between the two one-sided quotients passes,
and quotients that rounding has spoilt prove nothing. The same test along each axis then names the
components at fault.

A gradient may also be wrong on a few rows of many. One more value of the whole sample shows whether
there is cause to test that too.
"""

import contextlib
import math

import numpy as np

from vssframe._geometry.comparing import draws_of, standard_error
from vssframe._geometry.frames import in_own_variables
from vssframe._geometry.local import scales_of
from vssframe._geometry.units import Gauge
from vssframe._kernel.arrays import Array
from vssframe._kernel.context import BudgetSpent
from vssframe._kernel.point import Point

_DRAWS = 4
_DRAWS_FOR_NOISE = 256
_OF_ERROR = 0.05  # A slope that is off by less, in its standard errors, moves x by no more.
_STEPS = (1e-5, 1e-4, 1e-3)
_TOLERANCE = 0.01
_COMPONENT_TOLERANCE = 2e-4
_NEGLIGIBLE = 1e-6
_MOST_NAMED = 3


def fault_on_few_draws(point: Point) -> str | None:
    """Return a sentence on how the gradient disagrees with the first values, or None."""
    probe, run = point.on(min(point.size, _DRAWS)), point.run
    line = _random_line(probe, np.maximum(np.abs(point.x), _scale(probe)))
    slack = run.tol if run.has_tol else _NEGLIGIBLE * scales_of(probe).change
    return _fault(probe, line, _TOLERANCE * abs(float(probe.gradient @ line)) + slack, math.inf)


def fault_on_all_draws(point: Point) -> str | None:
    """Do the same for the whole sample."""
    run, step = point.run, _STEPS[0]
    line = _random_line(point, np.maximum(scales_of(point).metric, _STEPS[1] * np.abs(point.x)))
    end, claimed = point.moved(point.x + step * line), float(point.gradient @ line)
    few = min(point.size, max(_DRAWS_FOR_NOISE // run.problem.terms_per_draw, 2 * _DRAWS))
    first = point.on(few).moved(point.x)  # Anew, since the whole sample's may be far apart.
    rises = draws_of(first.moved(end.x)) - draws_of(first)
    slack = _OF_ERROR * float(standard_error(rises)) * math.sqrt(few / point.size) / step
    slack += _TOLERANCE * abs(claimed) + _NEGLIGIBLE * scales_of(point).change
    slack += run.tol * float(np.linalg.norm(line)) * run.has_tol
    behind = first.moved(point.x - step * line).value - first.value
    bend = 2 * abs(float(rises.mean()) + behind) / step  # A one-sided slope has a quarter of that.
    if not abs((end.value - point.value) / step - claimed) > slack + bend:
        return None
    return _fault(point, line, slack, excusing=_STEPS[1])


def _scale(point: Point) -> Array | float:
    return 1.0 if point.run.has_tol else scales_of(point).scale


def _fault(probe: Point, line: Array, slack: float, excusing: float) -> str | None:
    claimed = float(probe.gradient @ line)
    slope, refuted = _compare(probe, line, claimed, slack, excusing)
    if not refuted:
        return None
    found = f"along a test line its slope is {claimed:.4g}, but the function's is {slope:.4g}"
    with contextlib.suppress(BudgetSpent), in_own_variables(probe) as own:
        slopes, wrong = compare_components(own)
        found = name_components(own, slopes, wrong) or found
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


def _random_line(point: Point, sizes: Array) -> Array:
    """Return a direction of about these `sizes`, along which every test step is in the bounds."""
    reach = sizes / math.sqrt(point.x.size)
    if (box := point.run.box) is not None:
        room = np.minimum(box.upper - point.x, point.x - box.lower)
        reach = np.minimum(reach, room / _STEPS[-1])
    rng = np.random.default_rng(point.run.seed)
    line: Array = reach * rng.uniform(0.5, 1.0, reach.size) * rng.choice([-1.0, 1.0], reach.size)
    return line
