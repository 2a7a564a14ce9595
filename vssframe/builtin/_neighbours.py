"""A search for a significantly lower neighbour, by values alone and at every distance.

Each variable moves to either side, by distances that double up to its size. One that has no effect
nearby, as if it were rounded, starts far closer, to find the nearest move that has one. Such moves
are also tried in pairs. Every move starts on a few draws, and gets more only while it could still
turn out lower.
"""

import itertools
import math
from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from vssframe.builtin._paired import draws_of, rounding, standard_error
from vssframe.plugin import Array, Feature, Point, values_of

_FEW_DRAWS, _GROWTH = 16, 4
_SIDES = (1, -1)
_CLEAR, _BEYOND_DOUBT = 2.0, 10.0  # In standard errors.
_NEGLIGIBLE = 1e-3  # Of the objective's own standard error.
_TINY = 1e-6  # This and the next are shares of a variable's size.
_SHARES = (1 / 16, 1 / 8, 1 / 4, 1 / 2, 1.0)
_SHARES_IF_IDLE = (1 / 16, 1 / 4, 1.0, 2.0, 4.0)
_SHARES_IF_FLAT = tuple(2.0**k for k in range(-12, 1))  # Doubling skips no step of a staircase.
_TOWARDS_EDGE = 0.9


class Neighbours:
    """The surroundings of a point.

    Attributes
    ----------
    lower
        A neighbour that is significantly lower on the point's whole sample, or None.
    idle, is_constant
        The variables that changed no draw, however far they moved, and whether that is all of them.
    at_edge
        Whether x is against an oblique edge, beyond which the objective leaps or is not finite.
    largest_change
        The most that a move changed the objective.
    """

    def __init__(self, point: Point) -> None:
        self._point, self._sizes = point, _sizes(point)
        self._centres = {point.size: draws_of(point)}
        self._steps: dict[tuple[int, int], Array] = {}  # The nearest with an effect, on each side.
        self.lower: Point | None = None
        self.largest_change = 0.0
        # On common draws each move lowers one average, so the search ends. On others, chance must
        # not keep it going.
        by_chance = -NormalDist().inv_cdf(0.01 / (len(_SHARES) * point.x.size))
        self._significant = _CLEAR if Feature.REPLAY in point.run.problem.provides else by_chance
        free = np.flatnonzero(self._sizes).tolist()
        flat = self._flat(free)
        sloping = [i for i in free if i not in flat]
        self._climb(sloping, _SHARES, _FEW_DRAWS)
        idle = self._climb(flat, _SHARES_IF_FLAT, _FEW_DRAWS)
        self.idle = self._climb(idle, _SHARES_IF_IDLE, point.size)
        self.is_constant = bool(free) and self.idle == free
        self._race(self._pairs(flat), _FEW_DRAWS)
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

    def _rises(self, moves: list[Array]) -> list[Array]:
        few = self._point.on(min(self._point.size, _FEW_DRAWS))
        values_of(ends := [few.moved(few.x + move) for move in moves])
        return [draws_of(end) - self._centre(few.size) for end in ends]

    def _race(self, moves: list[Array], size: int) -> list[Array]:
        """Return each move's rises, on as many draws as it needed. A lower end stops all races."""
        point, found = self._point, [np.array([np.inf])] * len(moves)
        ends = {} if self.lower else {k: point.moved(point.x + m) for k, m in enumerate(moves)}
        negligible = max(_NEGLIGIBLE * float(standard_error(draws_of(point))), rounding(point))
        while ends:
            size = min(size, point.size)
            ends = {k: end.on(size) for k, end in ends.items()}
            values_of(list(ends.values()))
            for k, end in list(ends.items()):
                found[k] = draws_of(end) - self._centre(size)
                rise, error = float(found[k].mean()), float(standard_error(found[k]))
                self.largest_change = max(self.largest_change, abs(rise))
                needed = max(self._significant * error * math.sqrt(size / point.size), negligible)
                if not -math.inf < rise < (size < point.size) * _CLEAR * error - needed:
                    del ends[k]
            if size == point.size and ends:
                self.lower = min(ends.values(), key=lambda end: end.value)
                break
            size *= _GROWTH
        return found

    def _centre(self, size: int) -> Array:
        if size not in self._centres:
            self._centres[size] = draws_of(self._point.on(size))
        return self._centres[size]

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
    return np.asarray(np.where(room < 1e3 * sizes, room / 2, sizes))
