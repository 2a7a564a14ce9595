"""The questions that can be asked of the objective near a point, as ``run.geometry``."""

import enum
from collections.abc import Callable, Sequence
from typing import Protocol, TypeVar

import attrs
import numpy as np

from vssframe._kernel.arrays import Array

P = TypeVar("P")


class Smoothness(enum.Enum):
    """What the sample average looks like."""

    SMOOTH = "is smooth"
    KINKS = "has kinks"
    JUMPS = "has jumps"
    FLAT = "is constant"


@attrs.frozen(eq=False)
class Scales:
    """The units of a problem. The arrays are read-only.

    Attributes
    ----------
    change
        A large change in one draw's value: about the value itself, unless that is mostly constant.
    lengths
        How far each variable moves before the few draws that it affects most change so much.
    metric
        How far before the mean does. Variables divided by it have like curvatures.
    scale
        The least size of each variable. It is below the length where the variable itself is.
    """

    change: float
    lengths: Array
    metric: Array
    scale: Array

    def sizes(self, x: Array) -> Array:
        """Return the size of each variable at `x`: its absolute value, and at least its scale."""
        return np.maximum(np.abs(x), self.scale)


class Neighbours(Protocol[P]):
    """What values alone show around a point.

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

    lower: P | None
    idle: list[int]
    is_constant: bool
    at_edge: bool
    largest_change: float


class Geometry(Protocol[P]):
    """Answers them for the points of one run. What it evaluates is charged to that run."""

    @property
    def has_jumps(self) -> bool:
        """Whether the run's finite differences have met jumps, and so give only the trend."""

    def scales(self, point: P, anew: bool = False) -> Scales:
        """Return the units. They are measured at the first point, and again with `anew`."""

    def typical_moves(self, point: P, otherwise: Array | float = 1.0) -> Array:
        """Guess a fair move of each variable from x and the bounds, or `otherwise` from a size."""

    def smoothness(self, point: P, sizes: Array | None = None) -> Smoothness:
        """Classify the objective on the first draws, for variables of these or measured `sizes`."""

    def jacobian(self, point: P, read: Callable[[P], Array], effects: Array | None = None) -> Array:
        """Difference the vector that is `read` from a point.

        Among jumps, give the matrix that turns its change into independent standard errors as
        `effects`. The differences then span several of those, and give the trend.
        """

    def hessian_products(self, point: P, moves: Array) -> tuple[Array, Array]:
        """Return the rows of `moves`, turned where a bound needs it, and the Hessian times each."""

    def gradient_noise(self, point: P, draws: int, batches: int) -> Array:
        """Return rows whose outer products sum to the gradient's covariance, from some draws."""

    def inverse_hessian(self, point: P, draws: int, reach: Array | None) -> Array | None:
        """Measure it on the first `draws`, over about `reach`. None means that it bends down."""

    def flat_directions(self, rows: Array, norms: Array) -> Array:
        """Return those that `rows` hardly see, among the variables with one of these `norms`."""

    def draws(self, point: P) -> Array:
        """Return each draw's value. If the objective is no mean, a few batches stand in."""

    def standard_error(self, draws: Array) -> Array:
        """Return that of the mean along the last axis; 0 for a single draw."""

    def rounding(self, point: P) -> float:
        """Return a change of the value that rounding alone does not make."""

    def negligible(self, point: P) -> float:
        """Return a change of the value that counts as none, also beside the draws' spread."""

    def noise(self, point: P, enough: float = 0.0) -> float:
        """Measure the value's rounding error. A bound from few draws will do if small `enough`."""

    def is_real(self, change: float, point: P) -> bool:
        """Return whether a change of the value exceeds its rounding error, which is measured."""

    def steepness(self, point: P) -> float:
        """Return the norm of the gradient's free part, in the units of `scales`."""

    def is_level(self, point: P) -> bool:
        """Return whether the gradient is within a stated tol, or else small in those units."""

    def descend(self, point: P, move: Array) -> tuple[P, P]:
        """Double `move` while that descends. Return the lowest point, and the one past it.

        The lowest is `point` itself unless it is clearly lower.
        """

    def race(self, point: P, ends: Sequence[P], errors: float = 2.0) -> P | None:
        """Return the lowest of the `ends` that are below `point` by so many standard `errors`."""

    def neighbours(self, point: P, oblique: bool = False) -> Neighbours[P]:
        """Look along each variable at every distance, and if `oblique` along Newton's step."""

    def before_gradient(self, point: P) -> None:
        """Fit any finite differences, since the run's first gradient is about to be taken."""

    def is_too_short(self, start: P, vector: Array) -> bool:
        """Return whether a step could only find the nearest kink or jump."""

    def first_lengths(self) -> Array | float:
        """Return `Scales.lengths` as they were first measured; 0 until then."""
