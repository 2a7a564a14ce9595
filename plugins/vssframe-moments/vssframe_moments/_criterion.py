"""The weighted distance between a mean and its target, opened for a run."""

import math
from collections.abc import Hashable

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
class Tangent:
    """The `means` at `x` and their `jacobian`, which stand in for the means at any other x.

    If x `is_fitted` to these very draws, their noise does not raise the criterion.
    """

    x: Array
    means: VectorEvaluation
    jacobian: Array
    is_fitted: bool


@attrs.frozen(eq=False)
class Form:
    """The `root` of the weighting matrix, or None for the identity, and a `tangent` if one is used.

    `target_covariance` is None for a target that is exact.
    """

    target: Array
    target_covariance: Array | None
    root: Array | None
    tangent: Tangent | None = None

    def require_width(self, width: int) -> None:
        """Raise unless the arguments suit so many moments."""
        sides = {"target": self.target, "target_covariance": self.target_covariance}
        for name, given in (sides | {"weighting": self.root}).items():
            if given is not None and given.ndim and len(given) != width:
                raise InputError(f"{name} is for {len(given)} moments, but inner returns {width}.")

    def weighted(self, columns: Array) -> Array:
        """Multiply by the root."""
        return columns if self.root is None else self.root @ columns

    def pull(self, jacobian: Array) -> Array:
        """Return the matrix that turns the gaps into the criterion's gradient."""
        return 2 * self.weighted(jacobian).T @ self.weighted(np.eye(len(jacobian)))


class Criterion(Wrapper):
    """The objective. Its `form` changes at the second step, and for `validate`."""

    def __init__(self, inner: Objective, form: Form) -> None:
        super().__init__(inner)
        self.form = self._first = form

    def revision(self) -> Hashable:
        """Return the form, once it has changed."""
        return None if self.form is self._first else self.form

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
    _means: VectorEvaluation

    @property
    def means(self) -> VectorEvaluation:
        """The means that are read."""
        return self._means if self.form.tangent is None else self.form.tangent.means

    def gaps(self, size: int) -> Array:
        """Return the means less their targets."""
        mean, tangent = self.means.mean(size), self.form.tangent
        self.form.require_width(mean.size)
        gaps = mean - self.form.target
        return gaps if tangent is None else gaps + tangent.jacobian @ (self.x - tangent.x)

    def jacobian(self, size: int) -> Array:
        """Return that of the means."""
        tangent = self.form.tangent
        return self.means.jacobian(size) if tangent is None else tangent.jacobian

    def noise(self, size: int) -> Array:
        """Return the covariance of the gaps, the target's share included."""
        own, target = self.means.covariance(size) / size, self.form.target_covariance
        return own if target is None else own + target

    def value(self, size: int) -> float:
        """Return the squared length of the weighted gaps."""
        residuals = self.form.weighted(self.gaps(size))
        return float(residuals @ residuals)

    def gradient(self, size: int) -> Array:
        """Return its gradient."""
        return 2 * self.form.weighted(self.gaps(size)) @ self.form.weighted(self.jacobian(size))

    def curvature(self, size: int) -> Array:
        """Return Gauss-Newton's."""
        return math.sqrt(2) * self.form.weighted(self.jacobian(size))

    def uncertainty(self, sizes: IntArray) -> Uncertainty:
        """Go to the second order, since the first vanishes where the means meet their targets."""
        last, form = int(sizes[-1]), self.form
        residuals = form.weighted(self.gaps(last))
        slopes = 2 * (residuals if form.root is None else residuals @ form.root)
        first = self.means.linearised(sizes, float(residuals @ residuals), slopes)
        spread = form.weighted(form.weighted(self.means.covariance(last)).T)
        second = 2 * np.square(spread).sum() / sizes.astype(float) ** 2
        variance = np.fmax(first.variance - second, second)  # The first has twice it by chance.
        bias = 0.0 if form.tangent and form.tangent.is_fitted else np.trace(spread) / sizes
        return attrs.evolve(first, variance=variance, bias=bias)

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
