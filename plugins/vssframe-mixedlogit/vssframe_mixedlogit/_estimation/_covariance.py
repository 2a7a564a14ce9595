"""The covariance of the estimates, and the signs that a stationary point is no proper maximum."""

import functools

import attrs
import numpy as np

from vssframe.plugin import Array, BoolArray
from vssframe_mixedlogit._estimation._maximum import Maximum
from vssframe_mixedlogit._specification._terms import Terms

_FLAT = 1e-7
_HUGE_VARIANCE = 100.0
# At a maximum, a further Newton step moves no utility. Under separation it moves some by about 1.
_UTILITY_STILL_MOVING = 0.3


@attrs.frozen(eq=False)
class Curvature:
    """A `root` of the inverse of the log-likelihood's information, or the `fault` that prevents it.

    The root is zero for the parameters that are not `known`. Products are formed through it, since
    those with the inverse round away what nearly collinear parameters determine together.
    """

    root: Array
    known: BoolArray
    fault: str | None = None

    @classmethod
    def failed(cls, fault: str, terms: Terms) -> "Curvature":
        """Return that of a point which is no proper maximum."""
        return cls(np.zeros((len(terms.names),) * 2), np.zeros_like(terms.is_free), fault)

    def covariance(self, of_gradient: Array | None = None) -> Array:
        """Return the inverse, or the sandwich around a covariance of the gradient.

        It is NaN for the parameters that are not `known`.
        """
        root = self.root
        matrix = (root if of_gradient is None else root @ (root.T @ of_gradient @ root)) @ root.T
        return np.where(np.outer(self.known, self.known), matrix, np.nan)


def inspect_maximum(maximum: Maximum) -> Curvature:
    """Invert the information, unless the point is not a strict maximum."""
    simulator, terms = maximum.simulator, maximum.simulator.terms
    failure = functools.partial(Curvature.failed, terms=terms)
    if not maximum.result.success:
        return failure(maximum.result.message)
    if not np.isfinite(information := maximum.information).all():
        return failure("The Hessian is not finite. Try other starting values.")
    moving = terms.is_free & ~maximum.at_zero
    if (flat := _flat_direction(maximum, moving)) is not None:
        return failure(
            "The Hessian is singular or not definite, mainly along "
            f"{_main_parameters(maximum, flat)}. The data may not identify these parameters, or "
            "may separate the choices perfectly." + _sign_hint(maximum, flat)
        )
    newton = _newton_step(maximum, moving)
    locations = terms.links.values(newton, np.eye(1, 1 + len(terms.traits)))
    moves = np.array([np.abs(simulator.choices.times(row)).max() for row in locations])
    lengths = np.abs(np.linalg.solve(simulator.axes, newton))
    if max(moves.max(), lengths.max()) > _UTILITY_STILL_MOVING:
        return failure(
            f"The likelihood still rises along {_main_parameters(maximum, newton)}. If tol is not "
            "loose, this is separation: some choices are predicted perfectly, so no maximum exists."
            + _sign_hint(maximum, newton)
        )
    # A deviation of zero has a standard error only if the likelihood bends down from there.
    known = terms.is_free if _flat_direction(maximum, terms.is_free) is None else moving
    axes = simulator.axes[:, known]
    values, vectors = np.linalg.eigh(axes.T @ information @ axes)
    return Curvature(axes @ vectors / np.sqrt(values * simulator.total_weight), known)


def _newton_step(maximum: Maximum, moving: BoolArray) -> Array:
    simulator, step = maximum.simulator, np.zeros(moving.size)
    inverse = np.linalg.inv(maximum.information[np.ix_(moving, moving)])
    step[moving] = inverse @ simulator.mean(maximum.contributions.scores)[moving]
    terms = simulator.terms
    if not terms.is_kinked.any():
        return step
    # On a kink the gradient need not vanish, so there a step counts only with a huge variance.
    # For a fixed coefficient, that is the variance of the largest utility that it gives.
    variances, largest = np.zeros(moving.size), simulator.choices.largest(len(terms.columns))
    variances[moving] = np.diag(inverse) / simulator.choices.people
    variances *= np.where(
        terms.is_location & (terms.owner < terms.fixed), largest[terms.owner] ** 2, 1
    )
    return step if variances.max() > _HUGE_VARIANCE else 0 * step


def _flat_direction(maximum: Maximum, among: BoolArray) -> Array | None:
    axes = maximum.simulator.axes[:, among]
    values, vectors = np.linalg.eigh(axes.T @ maximum.information @ axes)
    if not values.size or values[0] > _FLAT * max(values[-1], 1e-2):
        return None
    return np.asarray(axes @ vectors[:, 0])


def largest_entries(vector: Array) -> list[int]:
    """Return the parameters that a direction mainly lies along."""
    return [int(p) for p in np.flatnonzero(np.abs(vector) >= 0.3 * np.abs(vector).max())]


def _main_parameters(maximum: Maximum, vector: Array) -> str:
    return maximum.simulator.terms.listed(largest_entries(vector))


def _sign_hint(maximum: Maximum, vector: Array) -> str:
    terms = maximum.simulator.terms
    for k in terms.location_of(np.array(largest_entries(vector))).tolist():
        distribution = terms.distributions[terms.owner[k]]
        if (distribution.is_logarithmic or terms.is_kinked[k]) and maximum.theta[k] < -1:
            side = "negative" if distribution.sign < 0 else "positive"
            return (
                f" The coefficient of {terms.names[k]!r} tends to zero: its distribution allows "
                f"only {side} values, and the data may want the other sign. Try 'normal', which "
                "allows both."
            )
    return ""
