"""The weighted distance between a mean and its target, opened for a run."""

import functools
import math
from collections.abc import Callable, Hashable

import attrs
import numpy as np

from vssframe import InputError
from vssframe.plugin import (
    Array,
    Dependence,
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
    the criterion. Its uncertainty allows for any `dependence`.
    """

    target: Array
    target_covariance: Array | None
    weights: Array | Callable[[], Array] | None
    is_fitted: bool = False
    dependence: Dependence | None = None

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

    def __init__(self, inner: Objective, form: Form, read: Callable[[], Dependence]) -> None:
        super().__init__(inner)
        self.form = self.stated = form
        self._read = read

    @functools.cached_property
    def dependence(self) -> Dependence:
        """The problem's own, for the full sample. It needs the order of the rows in this run."""
        return self._read()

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
        if form.dependence is not None and sizes.tolist() == [form.dependence.size]:
            return _under(form.dependence, residuals, form.weighted(self.means.rows(last).T).T)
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


def _under(dependence: Dependence, residuals: Array, draws: Array) -> Uncertainty:
    """Do as `Distance.uncertainty`. The draws' values are stretched to have that variance too."""
    spread = dependence.of_mean(draws)
    second = 2 * np.square(spread * (1 - 1 / dependence.observations)).sum()
    variance = max(4 * residuals @ spread @ residuals - second, second)
    along = residuals if residuals.any() else residuals + 1
    stretch = math.sqrt(variance / (abs(along @ spread @ along) or 1.0))
    values = residuals @ residuals + (draws - draws.mean(axis=0)) @ along * stretch
    return Uncertainty(np.array([len(draws)]), np.array([variance]), values=lambda: values)


def unless_plain(dependence: Dependence) -> Dependence | None:
    """Return None if each draw is one independent observation."""
    return None if dependence.is_independent and dependence.counts is None else dependence


def observations_at(point: Point) -> float:
    """Return how many the sample stands for. Among jumps, x cannot be placed finer for counts."""
    if not point.is_full or point.run.problem.counts is None or point.run.geometry.has_jumps:
        return point.size
    return distance_at(point).criterion.dependence.observations


def distance_at(point: Point) -> Distance:
    """Return the criterion behind a point, also if another problem wraps it."""
    found = point.stated.evaluation
    assert isinstance(found, Distance)
    return found


def gaps_at(point: Point) -> Array:
    """Return the means less their targets, on the sample of `point`."""
    return distance_at(point).gaps(point.size)
