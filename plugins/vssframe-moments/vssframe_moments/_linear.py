"""The moments' tangent as a least-squares problem, solved on the Jacobian and not on its square.

What the moments identify is decided in standardised units, whatever the weights. Its solution is
the Gauss-Newton step, and also each draw's influence on the answer.

Moments of a discrete choice or of a quantile have jumps. A difference over several standard errors
spans many of those, and gives a Jacobian that serves in the same way.
"""

import math

import attrs
import numpy as np

from vssframe.plugin import Array, BoolArray, Point
from vssframe_moments._criterion import Form, distance_at, gaps_at, observations_at
from vssframe_moments._spread import Spread

_DEPENDENT = 1e-9
_INVOLVED = 1e-3  # So large a part in a standardised move is never rounding.


@attrs.frozen(eq=False)
class Moves:
    """Columns of moves of x: a `basis` with orthonormal effects, and `idle` ones that have none.

    The latter are exactly 0 for a variable whose part in them is no more than rounding explains.
    """

    basis: Array
    idle: Array

    @classmethod
    def of(cls, effects: Array, free: BoolArray, normals: Array | None = None) -> "Moves":
        """Move the `free` variables, and keep to the `normals`. `effects` is a Jacobian."""
        norms = _norms(effects.T)
        along = np.eye(free.size)[:, free]
        if normals is not None and len(normals):
            scaled = normals / norms @ along
            along = along @ _split(scaled / _norms(scaled)[:, None])[1]
        basis, idle = (along @ moves for moves in _split(effects / norms @ along))
        rounding = np.minimum(_DEPENDENT * (1 + np.linalg.norm(basis, axis=1)), _INVOLVED)
        idle[np.linalg.norm(idle, axis=1) <= rounding] = 0.0
        return cls(basis / norms[:, None], idle / norms[:, None])

    def solution(self, jacobian: Array, form: Form) -> Array:
        """Return the matrix that turns the gaps into the best move, as shares of the basis."""
        from scipy import linalg

        system, weights = form.weighted(jacobian @ self.basis), form.weighted(np.eye(len(jacobian)))
        if not system.size:
            return np.zeros(system.T.shape)
        order = np.argsort(-np.abs(system).max(axis=1))  # So that light rows lose no digits.
        q, r, pivots = linalg.qr(system[order], mode="economic", pivoting=True)
        # SciPy's solver would wake the threads of its own BLAS, which then hold up NumPy's.
        return np.asarray(-np.linalg.solve(r, q.T @ weights[order])[np.argsort(pivots)])


def _norms(rows: Array) -> Array:
    norms = np.hypot.reduce(rows, axis=1, initial=0.0)
    return np.where(norms != 0, np.abs(norms), 1.0)


def _split(matrix: Array) -> tuple[Array, Array]:
    """Return columns that `matrix` makes orthonormal, and orthonormal ones that it cancels."""
    padded = np.vstack([matrix, np.zeros((matrix.shape[1],) * 2)])
    _, strengths, axes = np.linalg.svd(padded, full_matrices=False)
    is_seen = strengths > _DEPENDENT
    return axes[is_seen].T / strengths[is_seen], axes[~is_seen].T


def wide_jacobian(point: Point, spread: Spread) -> Array:
    """Return that of the means, across their jumps. `spread` is that of the draws alone."""
    effects = spread.white[: spread.rank] * math.sqrt(point.size)
    return point.run.geometry.jacobian(point, gaps_at, effects)


@attrs.frozen(eq=False)
class Newton:
    """Maps the gaps to the Gauss-Newton step, and to that step in standard errors."""

    _move: Array
    _errors: Array

    @classmethod
    def at(cls, point: Point) -> "Newton | None":
        """Measure it. None means that some free variable has no standard error here."""
        distance, box, size = distance_at(point), point.run.box, point.size
        if (spread := Spread.at(distance, size)) is None or not spread.rank:
            return None
        is_rough, weighted = point.run.geometry.has_jumps, distance.form.weighted
        jacobian = wide_jacobian(point, spread) if is_rough else distance.means.jacobian(size)
        gradient = weighted(gaps_at(point)) @ weighted(jacobian)
        free = np.ones(point.x.size, bool) if box is None else ~box.holds(point.x, gradient)
        if not (free.any() and np.isfinite(jacobian).all()):
            return None
        moves = Moves.of(spread.white @ jacobian, free)
        if moves.idle.size:
            return None
        solution = moves.solution(jacobian, distance.form)
        errors = Spread.of(spread.noise @ solution.T / math.sqrt(observations_at(point)))
        if errors.rank < len(solution):
            return None
        return cls(moves.basis @ solution, errors.white @ solution)

    def step(self, point: Point) -> Array:
        """Return the step from a point nearby."""
        return self._move @ gaps_at(point)

    def remaining(self, point: Point) -> float:
        """Return its length per variable, in the standard errors that the draws cause."""
        return float(np.sqrt(np.mean(np.square(self._errors @ gaps_at(point)))))

    def nearer(self, point: Point) -> Point | None:
        """Return the end of the step, or of a part of it, if less remains from there."""
        move, before = self.step(point), self.remaining(point)
        ends = (point.moved(point.x + share * move) for share in (1, 1 / 2, 1 / 4))
        return next((end for end in ends if self.remaining(end) < before), None)
