"""The constraints at one x, in the user's order and by name, and sentences on them."""

from collections.abc import Sequence

import attrs
import numpy as np

from vssframe.plugin import Array, BoolArray, Point
from vssframe_constraints._merit import penalised
from vssframe_constraints._polyhedron import Rows
from vssframe_constraints._sites import Limits
from vssframe_constraints._statements import Function, Linear

_ROUNDING = 1e-8
_MOST_NAMED = 6


@attrs.frozen(eq=False)
class Table:
    """Every row of every constraint, in the user's order."""

    _statements: Sequence[Linear | Function]
    _counts: list[int]
    limits: Limits
    values: Array

    @classmethod
    def at(cls, point: Point, statements: Sequence[Linear | Function]) -> "Table":
        """Evaluate them."""
        values = penalised(point).site.of_statements(statements, point.size)
        counts = [one.size for one in values]
        joined = np.concatenate([np.empty(0), *values])
        return cls(statements, counts, Limits.of(statements, counts), joined)

    @property
    def is_linear(self) -> BoolArray:
        """Which rows belong to linear constraints."""
        return np.repeat([isinstance(one, Linear) for one in self._statements], self._counts) > 0

    def merged(self, rows: Rows, of_rows: Array, of_functions: Array | float) -> Array:
        """Return one number per row, given those of the one-sided `rows` and of the functions."""
        found, is_own = np.zeros(self.values.size), rows.origin >= 0
        places = np.flatnonzero(self.is_linear)[rows.origin[is_own]]
        np.add.at(found, places, (rows.sign * of_rows)[is_own])
        found[~self.is_linear] = of_functions
        return found

    def rounding(self, point: Point) -> Array:
        """Return what each row may be off by, beside its terms. It is 0 for a mean."""
        at, is_exact = penalised(point), ~self.limits.is_mean[~self.is_linear]
        gradients = np.zeros((self.values.size, point.x.size))
        gradients[~self.is_linear] = at.site.jacobian(point.size, is_exact)
        if matrices := [one.matrix for one in self._statements if isinstance(one, Linear)]:
            gradients[self.is_linear] = np.vstack(matrices)
        return _ROUNDING * at.magnitudes(gradients)

    def described(self, which: BoolArray) -> str:
        """Return a clause on each of the first few of these rows, which are beyond a limit."""
        limits, clauses = self.limits, []
        for i in np.flatnonzero(which).tolist():
            value = self.values[i]
            side = f"below its lb of {limits.lb[i]:.6g}"
            side = side if value < limits.lb[i] else f"above its ub of {limits.ub[i]:.6g}"
            clauses.append(f"{limits.names[i]} is {value:.6g}, {side}")
        return listed(clauses, "; ")


def listed(texts: list[str], separator: str) -> str:
    """Join the first few."""
    more = [f"{len(texts) - _MOST_NAMED} more"] * (len(texts) > _MOST_NAMED)
    return separator.join(texts[:_MOST_NAMED] + more)


def conflict(rows: Rows, which: BoolArray, linear: Sequence[Linear]) -> str:
    """Return the sentence on linear rows that cannot hold together."""
    names = [name for one in linear for name in one.names(len(one.matrix))]
    found = [names[i] for i in np.unique(rows.origin[which & (rows.origin >= 0)])]
    bounds = [f"x[{i}]" for i in np.unique(rows.variable[which & (rows.variable >= 0)])]
    within = f" within the bounds of {listed(bounds, ', ')}" if bounds else ""
    return f"The constraints are infeasible: no x meets {listed(found, ' and ')}{within}."
