"""A search for a significantly lower neighbour, by values alone and at every distance.

Each variable moves to either side, by distances that double up to its size. One that has no effect
nearby, as if it were rounded, starts far closer, to find the nearest move that has one. Such moves
are also tried in pairs.
"""

import itertools
import math
from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from vssframe._geometry.comparing import standard_error
from vssframe._geometry.differences import derivative
from vssframe._geometry.lower import FEW_DRAWS, Races
from vssframe._geometry.units import typical_moves
from vssframe._kernel.arrays import Array
from vssframe._kernel.point import Point, values_of
from vssframe._kernel.problem import Feature
from vssframe._memory import matrix_bytes, require_memory

_SIDES = (1, -1)
_BEYOND_DOUBT = 10.0  # In standard errors.
_TINY = 1e-6  # This and the next are shares of a variable's size.
_SHARES = (1 / 16, 1 / 8, 1 / 4, 1 / 2, 1.0)
_SHARES_IF_IDLE = (1 / 16, 1 / 4, 1.0, 2.0, 4.0)
_SHARES_IF_FLAT = tuple(2.0**k for k in range(-12, 1))  # Doubling skips no step of a staircase.
_TOWARDS_EDGE = 0.9


class Search(Races):
    """Finds the `Neighbours` of a point."""

    def __init__(self, point: Point, oblique: bool) -> None:
        what = f"A search along each of {point.x.size:,} variables"
        require_memory(matrix_bytes(point.x.size), what, "Give jac, and use the method 'auto'.")
        # On common draws each move lowers one average, so the search ends. On others, chance must
        # not keep it going.
        by_chance = -NormalDist().inv_cdf(0.01 / (len(_SHARES) * point.x.size))
        super().__init__(point, 2.0 if Feature.REPLAY in point.run.problem.provides else by_chance)
        self._sizes, self._few = _sizes(point), point.on(min(point.size, FEW_DRAWS))
        self._steps: dict[tuple[int, int], Array] = {}  # The nearest with an effect, on each side.
        free = np.flatnonzero(self._sizes).tolist()
        flat = self._flat(free)
        sloping = [i for i in free if i not in flat]
        self._climb(sloping, _SHARES, FEW_DRAWS)
        idle = self._climb(flat, _SHARES_IF_FLAT, FEW_DRAWS)
        self.idle = self._climb(idle, _SHARES_IF_IDLE, point.size)
        self.is_constant = bool(free) and self.idle == free
        self._race(self._pairs(flat))
        if oblique and self.lower is None and len(sloping) > 1:
            self._race(self._newton(sloping))
        self.at_edge = self.lower is None and self._is_at_edge(sloping)

    def _flat(self, variables: list[int]) -> list[int]:
        """Return those that a tiny move leaves without any effect on the first draws."""
        either = [(self._move(i, _TINY), self._move(i, -_TINY)) for i in variables]
        found = self._rises([up if up.any() else down for up, down in either])
        return [i for i, rises in zip(variables, found, strict=True) if not rises.any()]

    def _climb(self, variables: list[int], shares: Sequence[float], size: int) -> list[int]:
        """Go outwards on both sides of each variable. Return those that never had an effect."""
        last = {key: np.zeros(1) for key in itertools.product(variables, _SIDES)}
        for share in shares:
            moves = {key: self._move(key[0], key[1] * share) for key in last}
            last = {key: move for key, move in moves.items() if (move != last[key]).any()}
            for key, rises in zip(list(last), self._race(list(last.values()), size), strict=True):
                if rises.any():
                    self._steps.setdefault(key, last[key])
                if not np.isfinite(rises).all():
                    del last[key]
        return [i for i in variables if not any((i, side) in self._steps for side in _SIDES)]

    def _pairs(self, variables: list[int]) -> list[Array]:
        """Return the moves of two of them, each by its nearest step."""
        keys = itertools.product(variables, _SIDES)
        steps = [(i, self._steps.get((i, side), self._move(i, side / 4))) for i, side in keys]
        return [a + b for (i, a), (j, b) in itertools.combinations(steps, 2) if i != j]

    def _is_at_edge(self, variables: list[int]) -> bool:
        """Return whether one variable can pass an edge by another's retreat from it."""
        x, keys = self._point.x, itertools.product(variables, _SIDES)
        moves = [self._move(i, s * _SHARES[0] * (abs(x[i]) / self._sizes[i] or 1)) for i, s in keys]
        blocked = list(itertools.compress(moves, self._blocked(moves)))
        slides = [a / 4 - b for a, b in itertools.permutations(blocked, 2) if not a @ b]
        return not all(self._blocked(slides))

    def _blocked(self, moves: list[Array]) -> list[bool]:
        """Return which moves meet an edge: a quarter of the way is nearly as bad."""
        found = zip(self._rises([m / 4 for m in moves]), self._rises(moves), strict=True)
        return [
            not np.isfinite(far.mean() + near.mean())
            or near.mean() > 0.7 * far.mean() > _BEYOND_DOUBT * standard_error(far)
            for near, far in found
        ]

    def _newton(self, variables: list[int]) -> list[Array]:
        """Return Newton's step and parts of it, since no axis need run along a valley."""
        point, run = self._point, self._point.run
        widths = _SHARES[0] * self._sizes * np.isin(np.arange(point.x.size), variables)

        def slopes(centre: Point) -> Array:
            found = derivative(lambda x: values_of([centre.moved(x)]), centre.x, run.box, widths)
            return np.asarray(found[0])

        few = self._few if Feature.REPLAY in run.problem.provides else point
        gradient = slopes(point)
        hessian = derivative(lambda x: slopes(few.moved(x)), point.x, run.box, widths)
        units = widths * (run.box is None or ~run.box.holds(point.x, gradient))
        if not np.isfinite(scaled := (hessian + hessian.T) / 2 * np.outer(units, units)).all():
            return []
        values, axes = np.linalg.eigh(scaled)
        along = np.nan_to_num(-(gradient * units) @ axes / np.abs(values))
        step = units * (axes @ along.clip(-1 / _SHARES[0], 1 / _SHARES[0]))
        return [share * step for share in _SHARES]

    def _rises(self, moves: list[Array]) -> list[Array]:
        return self.rises([self._few.moved(self._point.x + move) for move in moves])

    def _race(self, moves: list[Array], size: int = FEW_DRAWS) -> list[Array]:
        return self.run([self._point.moved(self._point.x + move) for move in moves], size)

    def _move(self, i: int, share: float) -> Array:
        """Return a move of one variable that stops short of a far bound, or else of a far zero."""
        x, box, size = self._point.x[i], self._point.run.box, self._sizes[i]
        bound = math.inf if box is None else box.upper[i] if share > 0 else box.lower[i]
        room = edge = abs(bound - x)
        if room == math.inf and x * share < 0:
            edge = abs(x)
        most = _TOWARDS_EDGE * edge if edge > _SHARES[0] * size else room
        length = math.copysign(min(abs(share) * size, most), share)
        return np.where(np.arange(self._sizes.size) == i, length, 0.0)


def _sizes(point: Point) -> Array:
    """Return a typical size of each variable; 0 for one that its bounds fix."""
    run, sizes = point.run, np.abs(point.x)
    room = np.inf if run.box is None else run.box.upper - run.box.lower
    if run.problem.x_scale is not None:
        return np.asarray(np.minimum(np.maximum(sizes, run.problem.x_scale), room))
    sizes = np.maximum(sizes, np.abs(run.x0) if run.x0 is not None else 0.0)
    sizes = np.where(run.x0 == 0, np.maximum(sizes, 1.0), sizes)
    return 2 * typical_moves(run, sizes)
