"""What a result is told of the constraints: the last x, its values and its multipliers."""

import contextlib
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from vssframe.plugin import Array, BudgetSpent, Point, values_of
from vssframe_constraints._faces import balanced
from vssframe_constraints._merit import has_jumps, has_slopes, penalised
from vssframe_constraints._multipliers import Multipliers
from vssframe_constraints._polyhedron import Polyhedron
from vssframe_constraints._statements import Function, Linear
from vssframe_constraints._table import Table
from vssframe_constraints._tolerances import corrected

_DEPENDENT = 1e-9
_UPDATES = 6  # Later ones have weights so great that they mostly follow the noise.
_SHARE = 1 / 32  # Of the units.


@attrs.frozen(eq=False)
class Ending:
    """The `point` to report, its `details`, and a clause on any `violations`."""

    point: Point
    details: dict[str, Any]
    violations: str

    @classmethod
    def at(
        cls,
        point: Point,
        statements: Sequence[Linear | Function],
        multipliers: Multipliers | None,
        is_solved: bool,
    ) -> "Ending":
        """Find what the budget still covers. Infeasible constraints have no `multipliers`."""
        rows = penalised(point).terms.polyhedron.rows
        of_rows = np.full(rows.limits.size, np.nan)
        of_functions: Array | float = np.nan
        if multipliers is not None:
            with contextlib.suppress(BudgetSpent):
                of_functions = _of_functions(point, multipliers)
                of_rows = _of_rows(point, may_evaluate=is_solved)
            with contextlib.suppress(BudgetSpent):
                point = _corrected(point, multipliers) if is_solved or has_jumps(point) else point
        try:
            table = Table.at(point, statements)
            excess, allowed = table.limits.excess(table.values), table.rounding(point)
            if multipliers is not None:
                allowed[~table.is_linear] = multipliers.tolerances(point)
        except BudgetSpent:
            return cls(point, {"violation": np.nan}, "max_cost left too little to evaluate them")
        details = {
            "violation": float(excess.max(initial=0.0)),
            "constraints": table.values,
            "multipliers": table.merged(rows, of_rows, of_functions),
        }
        return cls(point, details, table.described(~(excess <= allowed)))


def _corrected(point: Point, multipliers: Multipliers) -> Point:
    """Return the corrected point, unless the objective is not finite there."""
    end = corrected(point, multipliers.limits, multipliers.units) or point
    if end is point or not np.isfinite(end.stated.value):
        return point
    if has_slopes(point):
        _ = end.gradient
    return end


def _of_functions(point: Point, multipliers: Multipliers) -> Array:
    """Return their multipliers. Among jumps a mean's are noisy, and a 0 beside a limit is NaN."""
    at, size, limits = penalised(point), point.size, multipliers.limits
    slopes, values = at.slopes(size), at.site.values(size)
    if not has_jumps(point):
        return slopes
    is_near = np.minimum(values - limits.lb, limits.ub - values) < 2 * at.site.errors(size)
    usual = np.median([slopes, *multipliers.updates[:_UPDATES]], axis=0)
    return np.where(is_near, np.where(usual == 0, np.nan, usual), slopes)


def _of_rows(point: Point, may_evaluate: bool) -> Array:
    """Return that of each one-sided row. Without a gradient, they take two values each."""
    at = penalised(point)
    rows, units = at.terms.polyhedron.rows, at.terms.polyhedron.units
    touching, is_barred = rows.touching(at.site.x) | at.active, rows.is_equality & rows.is_kept
    found = np.where(touching | rows.is_equality, np.nan, 0.0)
    if not found[rows.origin >= 0].any():
        return found
    if has_slopes(point) and np.isfinite(point.gradient).all():
        found = balanced(point, is_kink=may_evaluate and not point.run.geometry.is_level(point))
        return np.where(is_barred & at.merit.stays_inside, np.nan, found)
    if not may_evaluate:
        return found
    basis: list[int] = []  # Rows that follow from these get no multiplier of their own.
    scaled = rows.normals * units
    scaled /= np.linalg.norm(scaled, axis=1, keepdims=True) + 1e-300
    for some in (rows.is_equality, touching & (rows.origin < 0), at.active, touching):
        for row in np.flatnonzero(some).tolist():
            found[row] = 0.0
            if np.linalg.matrix_rank(scaled[[*basis, row]], _DEPENDENT) > len(basis):
                basis.append(row)
    for row, move in zip(basis, -np.linalg.pinv(scaled[basis]).T, strict=True):
        if rows.origin[row] >= 0:
            move = _SHARE * units * move / np.abs(move).max()
            found[row] = np.nan if is_barred[row] else _slope(point, row, move)
    return found


def _slope(point: Point, row: int, move: Array) -> float:
    """Return the Lagrangian's rise per slack that a move gains in this row."""
    at, size = penalised(point), point.size
    rows, slopes = at.terms.polyhedron.rows, at.slopes(size)
    loose = Polyhedron(rows, rows.is_kept, at.terms.polyhedron.units)
    with at.merit.trying(polyhedron=loose, held=rows.none, stiffness=0.0, penalty=None):
        start = point.stated.revised()
        ends = [start, *(start.moved(start.x + times * move) for times in (1, 2))]
        values = values_of(ends)
    sites = [penalised(end).site for end in ends]
    if slopes.any():
        values += [slopes @ site.values(size) for site in sites]
    weights = np.array([-3.0, 4.0, -1.0])
    return float(weights @ values / (weights @ [rows.slack(site.x)[row] for site in sites]))
