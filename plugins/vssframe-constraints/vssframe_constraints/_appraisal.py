"""The constraints on fresh draws, and the Lagrangian whose curvature gives the errors of x."""

from collections.abc import Sequence

import numpy as np

from vssframe import InputError
from vssframe.plugin import (
    Appraisal,
    Array,
    Inquiry,
    Point,
)
from vssframe_constraints._merit import penalised
from vssframe_constraints._penalty import Anchor, Penalty
from vssframe_constraints._polyhedron import Polyhedron
from vssframe_constraints._statements import Function, Linear
from vssframe_constraints._table import Table, listed
from vssframe_constraints._units import guessed

_FIRM = 3.0


def appraisal(point: Point, inquiry: Inquiry, statements: Sequence[Linear | Function]) -> Appraisal:
    """Return the findings, and leave the Lagrangian on the answer's face as the objective."""
    merit, table = penalised(point).merit, Table.at(point, statements)
    if (bad := np.flatnonzero(~np.isfinite(table.values))).size:
        raise InputError(f"{table.limits.names[bad[0]]} is not finite at result.x on these draws.")
    found, rows = _judged(point, table, inquiry), merit.terms.polyhedron.rows
    if not inquiry.x_errors or found.details["violated"][table.is_linear].any():
        return found
    if table.limits.is_mean.any():  # Their differences need steps in the variables' units.
        point.run.geometry.before_gradient(point)
    # An inequality that is not kept would put a kink near x.
    enforced, units = rows.is_equality | rows.is_kept, guessed(point, rows)
    merit.change(polyhedron=Polyhedron(rows, enforced, units), held=rows.none)
    exact, touched = (
        rows.normals[which & (rows.origin >= 0)]
        for which in (rows.is_equality, rows.touching(point.x))
    )
    multipliers = np.asarray(inquiry.result.details.get("multipliers", ()))
    if multipliers.shape != table.values.shape:  # The result is not of a finished run on these.
        multipliers = np.zeros(table.values.size)
    return found | _active(point, exact, touched, multipliers[~table.is_linear])


def _active(point: Point, exact: Array, touched: Array, multipliers: Array) -> Appraisal:
    """Add the functions that have a multiplier to the Lagrangian, and to the linear rows given."""
    at, size = penalised(point), point.size
    limits, values = at.merit.limits(at.site, size), at.site.values(size)
    if not (is_active := (multipliers != 0) | (limits.lb == limits.ub)).any():
        return Appraisal(normals=exact, limits=touched)
    jacobian, of_means = at.site.jacobian(size, is_active), is_active & limits.is_mean
    # Across a mean's limit the Lagrangian need not curve upwards. A term that makes it cancels out.
    slopes, lengths = np.nan_to_num(multipliers), at.magnitudes(jacobian)
    weights = np.where(of_means & (lengths > 0), _FIRM * np.abs(slopes) / lengths, 0.0)
    anchor = Anchor(at.site, size, size)
    at.merit.change(penalty=Penalty(slopes, weights, values, values, anchor=anchor))
    is_limit, outward = is_active & (limits.lb < limits.ub), np.sign(slopes)[:, None] * jacobian
    return Appraisal(
        normals=np.vstack([exact, jacobian[is_active & ~is_limit & ~of_means]]),
        limits=np.vstack([touched, outward[is_limit & ~of_means]]),
        mean_normals=jacobian[of_means] if of_means.any() else None,
        mean_draws=at.site.rows(size, of_means) if of_means.any() else None,
        mean_limits=outward[is_limit & of_means],
        absorbed=-slopes[is_limit] @ jacobian[is_limit],
    )


def _judged(point: Point, table: Table, inquiry: Inquiry) -> Appraisal:
    """Give each row an interval, which has no width unless it is a mean."""
    from scipy.special import stdtrit

    limits, values, size = table.limits, table.values, point.size
    radii = np.zeros(values.size)
    if limits.is_mean.any():
        draws = penalised(point).site.rows(size, limits.is_mean[~table.is_linear])
        quantile = stdtrit(inquiry.dependence.freedom_of_mean, (1 + inquiry.confidence) / 2)
        radii[limits.is_mean] = quantile * np.sqrt(np.diag(inquiry.dependence.of_mean(draws)))
    is_violated = limits.excess(values) > radii + table.rounding(point)
    is_inside = (limits.lb <= values - radii) & (values + radii <= limits.ub)
    findings = np.select(
        [is_violated, is_inside], ["is violated", "holds"], "is at its limit, within the noise"
    )
    clauses = [
        f"{limits.names[i]} {findings[i]}: {values[i]:.6g}"
        + f" +/- {radii[i]:.2g}" * bool(radii[i])
        for i in np.argsort(~is_violated, kind="stable")
        if limits.is_mean[i] or is_violated[i]
    ]
    details = {
        "constraints": values,
        "constraint_intervals": np.column_stack([values - radii, values + radii]),
        "violated": is_violated,
    }
    return Appraisal(
        details=details, remarks=(f"{listed(clauses, '; ') or 'The constraints hold'}.",)
    )
