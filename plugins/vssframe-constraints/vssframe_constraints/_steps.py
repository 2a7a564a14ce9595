"""The step that a quasi-Newton direction should take: a quadratic program on the linearised set.

The direction then learns the Lagrangian's curvature alone, which no change of face or weight voids.

Reference: Wright, Computational Optimization and Applications 11 (1998) 253-275.
"""

from contextlib import AbstractContextManager

import numpy as np

from vssframe.plugin import Array, BoolArray, Point
from vssframe_constraints._merit import penalised
from vssframe_constraints._penalty import Penalty
from vssframe_constraints._polyhedron import EmptyError, Polyhedron, Rows

_HARDER = 1e3  # Weights so much greater all but meet the linearised constraints.
_NEAR = 3.0  # In standard errors: a mean that the step may take to its limit.
_LEAST_EIGENVALUE = 1e-14
_OVERSHOOT = 1e-12


class Program:
    """What `step_model` gives at one point, whose Lagrangian has these `multipliers`.

    `foreseen` has the point's x, the end of its last move, and the multipliers there.
    """

    def __init__(self, point: Point, is_mean: BoolArray, multipliers: Array) -> None:
        at, size = penalised(point), point.size
        self._at, self._multipliers, self._values = at, multipliers, at.site.values(size)
        self._penalty = penalty = at.terms.penalty or Penalty.linear(multipliers, self._values)
        self.foreseen: tuple[Array, Array, Array] | None = None
        room = np.minimum(self._values - penalty.lb, penalty.ub - self._values)
        is_near = (room < _NEAR * at.site.errors(size)) | (at.slopes(size) != 0)
        is_dear = is_mean & point.is_full & (multipliers == 0)
        jacobian = at.site.jacobian(size, is_near | ~is_dear)
        self._jacobian = np.nan_to_num(jacobian, posinf=0.0, neginf=0.0)

    def lagrangian(self) -> AbstractContextManager[None]:
        """Drop the penalty's squares, and the face too unless some constraint must be kept."""
        merit, terms = self._at.merit, self._at.terms
        polyhedron, held, rows = terms.polyhedron, terms.held, terms.polyhedron.rows
        if not rows.has_kept:
            polyhedron, held = Polyhedron(rows, rows.none, polyhedron.units), rows.none
        linear = terms.penalty and Penalty.linear(self._multipliers, self._values)
        return merit.trying(polyhedron=polyhedron, held=held, penalty=linear)

    def move(self, x: Array, gradient: Array, inverse: Array) -> Array:
        """Meet the linearised functions, unless the merit would gain far more by falling short."""
        penalty, root = self._penalty, _root(inverse)
        gradient = gradient - self._multipliers @ self._jacobian
        move, multipliers = self._solved(x, gradient, root, _HARDER * penalty.weights)
        if not multipliers.size:
            return move

        def merit(move: Array) -> float:
            bend = np.square(np.linalg.solve(root, move)).sum() / 2
            return float(gradient @ move + bend + penalty.of(self._linearised(x + move)))

        soft = self._solved(x, gradient, root, penalty.weights)[0]
        move = move if 2 * merit(move) <= merit(soft) + merit(0 * soft) else soft
        self.foreseen = self._at.site.x, x + move, multipliers
        return move

    def _linearised(self, x: Array) -> Array:
        return np.asarray(self._values + self._jacobian @ (x - self._at.site.x))

    def _solved(
        self, x: Array, gradient: Array, root: Array, weights: Array
    ) -> tuple[Array, Array]:
        """Return the move and the functions' multipliers.

        Write the move as ``newton + root @ u``, and give each function a variable for its
        shortfall. The program then asks for the nearest point to 0.
        """
        terms, penalty, count = self._at.terms, self._penalty, weights.size
        rows, newton = terms.polyhedron.rows, -root @ (gradient @ root)
        is_tight, is_equal = rows.is_equality | terms.held, penalty.lb == penalty.ub
        room = np.where(is_tight, 0.0, rows.slack(x).clip(0)) - rows.normals @ newton
        linear = np.hstack([rows.normals @ root, np.zeros((room.size, count))])
        functions = np.hstack([self._jacobian @ root, -np.diag(weights**-0.5)])
        centre = self._linearised(x + newton) + penalty.multipliers / weights
        try:
            found, active = _shortest(
                np.vstack([linear, functions, -functions]),
                np.r_[room, penalty.ub - centre, np.where(is_equal, np.inf, centre - penalty.lb)],
                np.r_[is_tight, is_equal, np.zeros(count, bool)],
            )
        except EmptyError:  # Only rounding can have emptied it.
            return np.zeros(x.size), np.zeros(count)
        reached, upper, lower = np.split(active, [room.size, room.size + count])
        face = terms.polyhedron.face(reached | terms.held)
        move = face.nearest(x + newton + root @ found[: x.size]) - x
        # A variable that goes to its bound must get there, however the sum with x is rounded.
        move[rows.variable[reached & (rows.variable >= 0)]] *= 1 + _OVERSHOOT
        return move, found[x.size :] * weights**0.5 * (upper | lower | is_equal)


def _shortest(normals: Array, limits: Array, is_equality: BoolArray) -> tuple[Array, BoolArray]:
    """Return the shortest vector that meets these rows, and the inequalities that it is on."""
    counts, active = limits < np.inf, np.zeros(limits.size, bool)
    rows = Rows.plain(normals[counts], limits[counts], is_equality[counts])
    origin = 0 * normals.sum(0)
    polyhedron = Polyhedron(rows, ~rows.none, origin + 1)
    found, active[counts] = polyhedron.nearest(origin, rows.none, checked=False)
    return found, active


def _root(inverse: Array) -> Array:
    units = np.sqrt(np.abs(np.diag(inverse))) + 1e-300
    values, vectors = np.linalg.eigh(np.nan_to_num(inverse / units / units[:, None]))
    return np.asarray(units[:, None] * vectors * np.sqrt(values.clip(_LEAST_EIGENVALUE)))
