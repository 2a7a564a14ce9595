"""The trust region: an ellipsoid that takes the shape of the objective, cut by the bounds."""

import math

import attrs
import numpy as np

from vssframe.builtin.derivative_free.model import Model
from vssframe.plugin import Array, BoolArray, Point

_TOWARDS_EDGE = 0.8
_AT_EDGE = 0.25
_LEAST_AT_BOUND = 0.15
_LEAST_AXIS = 1e-9
_RESHAPE_RATE, _MOST_RESHAPE = 0.25, 1.4


def rooms(point: Point) -> tuple[Array, Array]:
    """Return how far each variable is above its lower bound, and below its upper one."""
    x, box = point.x, point.run.box
    if box is None:
        return np.full(x.size, np.inf), np.full(x.size, np.inf)
    return x - box.lower, box.upper - x


def limits(point: Point, widths: Array) -> tuple[Array, Array]:
    """Return the least and the greatest move of each variable.

    Many functions have a pole at a bound, or else at zero. So only a variable that is near such an
    edge, beside its width, goes all the way.
    """

    def allowed(room: Array, to_zero: Array) -> Array:
        edge = np.where(np.isinf(room) & (to_zero > 0), to_zero, room)
        return np.where(edge > _AT_EDGE * widths, _TOWARDS_EDGE * edge, room)

    below, above = rooms(point)
    return -allowed(below, point.x), allowed(above, -point.x)


@attrs.define(eq=False)
class Region:
    """The moves ``axes @ s`` with ``|s| <= 1``.

    `first` has each variable's width at the start, which is 0 if its bounds fix it. `least` has
    what it may keep however near a bound it is.
    """

    axes: Array
    first: Array
    least: Array

    @classmethod
    def around(cls, point: Point, widths: Array) -> "Region":
        """Return the region whose axes are the variables that can move."""
        starts_at_bound = np.minimum(*rooms(point)) <= _AT_EDGE * widths
        least = np.where(starts_at_bound, widths, _LEAST_AT_BOUND * widths)
        return cls(np.diag(widths)[:, widths > 0], widths, least)

    @property
    def dimension(self) -> int:
        """The number of variables that can move."""
        return int(self.axes.shape[1])

    @property
    def widths(self) -> Array:
        """How far each variable can move."""
        return np.asarray(np.linalg.norm(self.axes, axis=1))

    def inverse(self) -> Array:
        """Return the matrix that turns a move into its s."""
        widths = np.where(self.first > 0, self.widths, 1.0)
        return np.asarray(np.linalg.pinv(self.axes / widths[:, None], rcond=1e-15) / widths)

    def extent(self, x: Array) -> float:
        """Return the largest width, as a share of its variable's size."""
        return float((self.widths / np.maximum(np.abs(x), self.first))[self.first > 0].max())

    def scale(self, factor: float, point: Point) -> None:
        """Multiply the radius. No width outgrows its variable's size, or the room to a bound."""
        below, above = rooms(point)
        near_bound = np.maximum(0.7 * np.minimum(below, above), self.least)
        own = np.maximum(2 * np.abs(point.x), 8 * self.first)
        most = np.min([own, near_bound, (below + above) / 2], axis=0)[:, None]
        shares = np.divide(self.axes, most, out=np.zeros_like(self.axes), where=most > 0)
        directions, lengths, _ = np.linalg.svd(factor * shares, full_matrices=False)
        self.axes = most * directions * lengths.clip(_LEAST_AXIS * lengths[0], 1)

    def widen(self, point: Point) -> bool:
        """Double the radius to rise above noise, even near a bound. Return whether it has grown."""
        before = self.widths
        self.least = np.clip(2 * before, self.least, self.first)
        self.scale(2.0, point)
        return bool((self.widths > 1.2 * before).any())

    def narrow(self, move: Array, factor: float) -> None:
        """Shorten the region along `move` alone."""
        step = self.inverse() @ move
        self.axes = self.axes + (factor - 1) * np.outer(move, step) / (step @ step)

    def reshape(self, model: Model, point: Point) -> None:
        """Lengthen the axes along which the model bends little, and shorten the others."""
        bends, vectors = np.linalg.eigh(model.hessian)
        slope = np.linalg.norm(model.gradient @ self._free(self._held(model, point)))
        effects = np.abs(bends) + (slope + model.misfit) / 2
        if effects.min() > 0:
            factors = (np.exp(np.log(effects).mean()) / effects) ** _RESHAPE_RATE
            self.axes = self.axes @ vectors * factors.clip(1 / _MOST_RESHAPE, _MOST_RESHAPE)
            self.scale(1.0, point)

    def best_move(self, model: Model, point: Point) -> Array:
        """Minimise the model, and hold each variable in turn at the limit that it runs into."""
        widths, move = self.widths, np.zeros(point.x.size)
        (low, high), held = limits(point, widths), self._held(model, point)
        while (free := self._free(held)).size:
            rows = held & (self.first > 0)
            wanted = self.axes[rows] / widths[rows, None], move[rows] / widths[rows]
            base = np.linalg.lstsq(*wanted, rcond=None)[0]
            if (left := 1 - base @ base) <= 0:
                break
            slope = (model.gradient + model.hessian @ base) @ free
            step = base + free @ _in_ball(slope, free.T @ model.hessian @ free, math.sqrt(left))
            onward = np.where(held, 0.0, self.axes @ step - move)
            ends = np.where(onward > 0, high, low)
            shares = np.where(onward != 0, (ends - move) / onward, np.inf)
            if shares[first := int(shares.argmin())] >= 1:
                return np.asarray(move + onward)
            move += max(shares[first], 0.0) * onward
            move[first], held[first] = ends[first], True
        return move

    def _held(self, model: Model, point: Point) -> BoolArray:
        if (box := point.run.box) is None:
            return np.zeros(point.x.size, dtype=bool)
        return box.holds(point.x, model.gradient @ self.inverse())

    def _free(self, held: BoolArray) -> Array:
        """Return an orthonormal basis of the s that move no `held` variable."""
        if not (rows := held & (self.first > 0)).any():
            return np.eye(self.dimension)
        basis = np.linalg.svd(self.axes[rows] / self.widths[rows, None])[2]
        return np.asarray(basis[rows.sum() :].T)


def _in_ball(gradient: Array, hessian: Array, radius: float) -> Array:
    """Return about the minimiser of a quadratic within `radius`, from a grid of multipliers."""
    bends, vectors = np.linalg.eigh(hessian)
    slopes = gradient @ vectors
    if not (unit := max(np.abs(slopes).max() / radius, np.abs(bends).max())):
        return np.zeros(gradient.size)
    multipliers = np.geomspace(1e-14, 2 * math.sqrt(slopes.size), 1000)[:, None]
    steps = -slopes / unit / ((bends - min(bends[0], 0.0)) / unit + multipliers)
    step = steps[np.argmax(np.linalg.norm(steps, axis=1) <= radius)]
    if bends[0] < 0:
        step[0] = math.copysign(math.sqrt(max(radius**2 - step[1:] @ step[1:], 0.0)), step[0])
    return np.asarray(vectors @ step)
