"""The weighted distance between a mean and its target, opened for a run."""

import math
from collections.abc import Callable, Hashable

import attrs
import numpy as np

from vssframe import InputError
from vssframe.plugin import (
    Array,
    Evaluation,
    IntArray,
    Objective,
    Point,
    Uncertainty,
    VectorEvaluation,
    Wrapper,
)


@attrs.frozen(eq=False)
class Form:
    """A target, with its covariance unless it is exact, and the `weights`.

    Those are a root of the weighting matrix, None for the identity, or a function that gives the
    root when it is first needed. If x `is_fitted` to these very draws, their noise does not raise
    the criterion.
    """

    target: Array
    target_covariance: Array | None
    weights: Array | Callable[[], Array] | None
    is_fitted: bool = False

    def require_width(self, width: int) -> None:
        """Raise unless the arguments suit so many moments."""
        sides = {"target": self.target, "target_covariance": self.target_covariance}
        for name, given in (sides | {"weighting": self.weights}).items():
            if isinstance(given, np.ndarray) and given.ndim and len(given) != width:
                raise InputError(f"{name} is for {len(given)} moments, but inner returns {width}.")

    def weighted(self, columns: Array) -> Array:
        """Multiply by the root."""
        root = self.weights() if callable(self.weights) else self.weights
        return columns if root is None else root @ columns


class Criterion(Wrapper):
    """The objective. Its `form` changes with the weights."""

    def __init__(self, inner: Objective, form: Form) -> None:
        super().__init__(inner)
        self.form = self.stated = form

    def revision(self) -> Hashable:
        """Return the form, once it has changed."""
        return None if self.form is self.stated else self.form

    def at(self, x: Array, stream: int, smoothing: float) -> Evaluation:
        """Return the lazy evaluation at `x`."""
        means = self.inner.at(x, stream, smoothing)
        assert isinstance(means, VectorEvaluation)
        return Distance(self, self.form, x, means)

    def inner_of(self, evaluation: Evaluation) -> Evaluation:
        """Return the means."""
        assert isinstance(evaluation, Distance)
        return evaluation.means


@attrs.frozen(eq=False)
class Distance(Evaluation):
    """The criterion at one x."""

    criterion: Criterion
    form: Form
    x: Array
    means: VectorEvaluation

    def gaps(self, size: int) -> Array:
        """Return the means less their targets."""
        mean = self.means.mean(size)
        self.form.require_width(mean.size)
        return mean - self.form.target

    def value(self, size: int) -> float:
        """Return the squared length of the weighted gaps."""
        residuals = self.form.weighted(self.gaps(size))
        return float(residuals @ residuals)

    def gradient(self, size: int) -> Array:
        """Return its gradient."""
        weighted = self.form.weighted
        return 2 * weighted(self.gaps(size)) @ weighted(self.means.jacobian(size))

    def curvature(self, size: int) -> Array:
        """Return Gauss-Newton's."""
        return math.sqrt(2) * self.form.weighted(self.means.jacobian(size))

    def uncertainty(self, sizes: IntArray) -> Uncertainty:
        """Go to the second order, since the first vanishes where the means meet their targets."""
        last, form = int(sizes[-1]), self.form
        residuals = form.weighted(self.gaps(last))
        slopes = 2 * residuals @ form.weighted(np.eye(residuals.size))
        first = self.means.linearised(sizes, float(residuals @ residuals), slopes)
        spread = form.weighted(form.weighted(self.means.covariance(last)).T)
        second = 2 * np.square(spread).sum() / sizes.astype(float) ** 2
        variance = np.fmax(first.variance - second, second)  # The first has twice it by chance.
        bias = 0.0 if form.is_fitted else np.trace(spread) / sizes
        return attrs.evolve(first, variance=variance, bias=bias)

    def unrevised(self, size: int) -> dict[str, tuple[Array, Array]]:
        """Return the means."""
        errors = np.sqrt(np.diag(self.means.covariance(size)) / size)
        return {"moments": (self.means.mean(size), errors)}

    def revised(self) -> Evaluation:
        """Return the same means under the present form."""
        return attrs.evolve(self, form=self.criterion.form)


def distance_at(point: Point) -> Distance:
    """Return the criterion behind a point, also if another problem wraps it."""
    found = point.stated.evaluation
    assert isinstance(found, Distance)
    return found


def gaps_at(point: Point) -> Array:
    """Return the means less their targets, on the sample of `point`."""
    return distance_at(point).gaps(point.size)
