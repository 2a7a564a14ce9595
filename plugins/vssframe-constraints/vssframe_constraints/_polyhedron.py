"""The set that the linear constraints leave, and the nearest point on one of its faces.

Distances are in the variables' `units`. A point on a face lies inside each inequality by more than
rounding, so that it passes a user's own test, however that adds up the terms.

Reference: Lawson and Hanson, *Solving Least Squares Problems*, chapter 23.
"""

import functools
from collections.abc import Sequence

import attrs
import numpy as np

from vssframe.plugin import Array, BoolArray, Box, IntArray
from vssframe_constraints._statements import Linear

_EPS = float(np.finfo(np.float64).eps)
_REFINEMENTS = 4
_DEPENDENT = 1e-11
_TOLERATED = 100.0  # In margins: what dependent rows may differ by.
_FAR = 1e8
_EMPTY = 1e-7
_FACES_KEPT = 64


class EmptyError(Exception):
    """No point meets these `rows` together."""

    def __init__(self, rows: BoolArray) -> None:
        self.rows = rows


@attrs.frozen(eq=False)
class Rows:
    """The constraints ``normals @ x <= limits``, of which some are equalities.

    A row has the `sign` of the user's row `origin`, counted over all linear constraints. Or it is a
    bound of a `variable`. The other of the two is -1.
    """

    normals: Array
    limits: Array
    is_equality: BoolArray
    is_kept: BoolArray
    origin: IntArray
    sign: Array
    variable: IntArray

    @classmethod
    def of(cls, linear: Sequence[Linear], box: Box | None, n: int) -> "Rows":
        """Split two-sided limits, and add the bounds."""
        matrix = np.vstack([np.empty((0, n)), *(one.matrix for one in linear)])
        lb, ub, kept = (
            np.concatenate([np.empty(0), *(getattr(one, part) for one in linear)])
            for part in ("lb", "ub", "kept")
        )
        origin, variable = np.arange(len(matrix)), np.full(len(matrix), -1)
        if box is not None:
            matrix, kept = np.vstack([matrix, np.eye(n)]), np.append(kept, np.ones(n))
            lb = np.append(lb, np.broadcast_to(box.lower, n))
            ub = np.append(ub, np.broadcast_to(box.upper, n))
            origin, variable = np.append(origin, np.full(n, -1)), np.append(variable, np.arange(n))
        upper, lower = np.flatnonzero(ub < np.inf), np.flatnonzero((lb > -np.inf) & (lb < ub))
        index, sign = np.append(upper, lower), np.repeat([1.0, -1.0], [upper.size, lower.size])
        return cls(
            sign[:, None] * matrix[index],
            np.append(ub[upper], -lb[lower]),
            (lb == ub)[index],
            kept[index] > 0,
            origin[index],
            sign,
            variable[index],
        )

    @classmethod
    def plain(cls, normals: Array, limits: Array, is_equality: BoolArray) -> "Rows":
        """Return rows that stand for nothing of a user's."""
        none = np.full(limits.size, -1)
        return cls(normals, limits, is_equality, none > 0, none, np.ones(limits.size), none)

    @property
    def none(self) -> BoolArray:
        """A selection of no row."""
        return np.zeros(self.limits.size, bool)

    @property
    def has_kept(self) -> bool:
        """Whether more than bounds must be kept."""
        return bool((self.is_kept & (self.origin >= 0)).any())

    def tied(self, which: BoolArray) -> BoolArray:
        """Return the variables that these rows involve, other than as bounds."""
        return np.asarray(self.normals[which & (self.origin >= 0)].any(axis=0))

    def slack(self, x: Array) -> Array:
        """Return how far inside each limit x is."""
        return np.asarray(self.limits - self.normals.dot(x))

    def margins(self, x: Array) -> Array:
        """Return more than rounding can change each slack by."""
        weights, own = self._rounding
        return np.asarray(weights.dot(np.abs(x)) + own)

    def touching(self, x: Array) -> BoolArray:
        """Return the inequalities that x is on."""
        return np.asarray((self.slack(x) <= _TOLERATED * self.margins(x)) & ~self.is_equality)

    @functools.cached_property
    def _rounding(self) -> tuple[Array, Array]:
        terms = (self.normals != 0).sum(axis=1, keepdims=True)
        return 2 * _EPS * (terms + 2) * np.abs(self.normals), 4 * _EPS * np.abs(self.limits)


class Face:
    """The points at which the `active` rows hold as equalities."""

    def __init__(self, rows: Rows, active: BoolArray, units: Array) -> None:
        bounds, general = active & (rows.variable >= 0), active & (rows.variable < 0)
        self._general = Rows.plain(
            rows.normals[general], rows.limits[general], rows.is_equality[general]
        )
        self._inside = 2.0 * ~self._general.is_equality
        self._fixed, self._values = rows.variable[bounds], (rows.sign * rows.limits)[bounds]
        self._free = np.ones(units.size)
        self._free[self._fixed] = 0.0
        scaled = self._general.normals * (units * self._free)
        lengths = np.linalg.norm(scaled, axis=1)
        lengths[lengths == 0] = np.inf
        inverse = np.linalg.pinv(scaled / lengths[:, None], _DEPENDENT) if scaled.size else scaled.T
        self._moves = (units * self._free)[:, None] * inverse / lengths

    def nearest(self, z: Array) -> Array:
        """Return the nearest point. One that is on the face already stays as it is."""
        x = z.copy()
        x[self._fixed] = self._values
        for _ in range(_REFINEMENTS if self._general.limits.size else 0):
            margins = self._general.margins(x)
            excess = self._general.slack(x) - self._inside * margins
            if np.count_nonzero(np.abs(excess) <= margins / 2) == excess.size:
                break
            x += self._moves.dot(excess)
        return x

    def along(self, gradients: Array) -> Array:
        """Return the gradients, in rows, of functions of the `nearest` point."""
        across = gradients.dot(self._moves).dot(self._general.normals)
        return np.asarray((gradients - across) * self._free)


@attrs.frozen(eq=False)
class Polyhedron:
    """The points that meet the `enforced` rows."""

    rows: Rows
    enforced: BoolArray
    units: Array
    _faces: dict[bytes, Face] = attrs.field(factory=dict, init=False)

    def face(self, held: BoolArray) -> Face:
        """Return the face of the equalities and these inequalities."""
        if (key := held.tobytes()) not in self._faces:
            if len(self._faces) >= _FACES_KEPT:
                self._faces.clear()
            active = held | (self.rows.is_equality & self.enforced)
            self._faces[key] = Face(self.rows, active, self.units)
        return self._faces[key]

    def nearest(self, z: Array, held: BoolArray, checked: bool = True) -> tuple[Array, BoolArray]:
        """Return the nearest point that is on the `held` inequalities, and all that keep it there.

        Raise `EmptyError` if there is none, or if it is `checked` and rounding has spoilt it.
        """
        rows, active, count = self.rows, held, np.count_nonzero  # It is quicker than `any`.
        if not count(self.enforced):
            return z, held
        x = self.face(held).nearest(z)
        is_tight = rows.is_equality | held
        others = self.enforced & ~is_tight
        while True:
            slack, margins = rows.slack(x), rows.margins(x)
            if not count(crossed := others & ~active & (slack < margins * (rows.variable < 0))):
                break
            if active is held and count(crossed & (slack < -_TOLERATED * margins)):
                active = held | self._blocking(x, held, others)
                x = self.face(active).nearest(z)
            else:
                active = active | crossed
                x = self.face(active).nearest(x)
        if checked:
            beyond = np.where(is_tight, np.abs(slack), -slack)
            missed = self.enforced & ~(beyond <= _TOLERATED * (margins + self._least_margins))
            if count(missed):
                raise EmptyError(missed)
        return x, active

    def balance(self, gradients: Array, touching: BoolArray) -> tuple[Array, Array]:
        """Return the least that is left of an average of `gradients` by the `touching` rows.

        Also return each row's multiplier. What is left is a gradient that descends within the set.
        """
        rows, face, units = self.rows, self.face(self.rows.none), self.units
        size = float(np.linalg.norm(gradients[0] * units)) or 1.0
        lengths = np.linalg.norm(rows.normals * units, axis=1) + 1e-300
        vectors = np.vstack([gradients / size, (rows.normals / lengths[:, None])[touching]])
        is_gradient = np.arange(len(vectors)) < len(gradients)
        weights = _nonnegative(np.vstack([(face.along(vectors) * units).T, is_gradient]))[0]
        weights *= size / weights[is_gradient].sum()
        total, multipliers = weights @ vectors, np.zeros(touching.size)
        multipliers[touching] = weights[~is_gradient]
        if (equal := rows.is_equality).any():
            columns = (rows.normals * units / lengths[:, None])[equal].T
            multipliers[equal] = np.linalg.lstsq(columns, -total * units, _DEPENDENT)[0]
        return face.along(total), multipliers / lengths

    @functools.cached_property
    def _least_margins(self) -> Array:
        return self.rows.margins(_DEPENDENT * self.units)

    def _blocking(self, x: Array, held: BoolArray, others: BoolArray) -> BoolArray:
        """Return which of the `others` hold back the nearest point to x on its face."""
        rows, found = self.rows, self.rows.none
        lengths = np.linalg.norm(rows.normals[others] * self.units, axis=1) + 1e-300
        normals = self.face(held).along(rows.normals[others]) * self.units / lengths[:, None]
        room = (rows.slack(x) + _TOLERATED / 4 * rows.margins(x))[others] / lengths
        system = -np.vstack([normals.T, np.minimum(room / -room.min(), _FAR)])
        weights, residual = _nonnegative(system / np.linalg.norm(system, axis=0).clip(_DEPENDENT))
        found[others] = weights > _DEPENDENT * weights.max()
        if residual < _EMPTY:
            tied = rows.normals[found].any(axis=0)
            raise EmptyError(found | (rows.is_equality & rows.normals[:, tied].any(axis=1)))
        return found


def _nonnegative(system: Array) -> tuple[Array, float]:
    """Return the weights >= 0 that take the columns nearest to the last axis, and how near."""
    from scipy.optimize import nnls

    target = np.eye(1, len(system), len(system) - 1)[0]
    weights, residual = nnls(system, target, maxiter=50 * max(system.shape))
    return np.asarray(weights, np.float64), float(residual)
