"""Giving a point its plan, and measuring the error of the integration under it.

A fixed rule's error is its difference from the next, and adds up over the units. That of draws is
measured on independent scramblings, and many units give many degrees of freedom with one more.
"""

import math
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from vssframe.plugin import Array, Feature, Placement, Point, Sample, Smoothness
from vssframe_moments._likelihood._integrand import Integrand
from vssframe_moments._likelihood._nodes import Rule
from vssframe_moments._likelihood._objective import Likelihood, covariance_over_units, for_nodes
from vssframe_moments._likelihood._peaks import moves_of, stencil
from vssframe_moments._likelihood._planning import finer, planned

NEGLIGIBLE, NOTICEABLE = 0.02, 0.1  # In standard errors.

_DEGREES_OF_FREEDOM, _MOST_MORE = 128, 7
_BLOCKED = 1e-6
_FEW_DRAWS = 32


def own(point: Point) -> Likelihood:
    """Return the likelihood behind a point, through any problem that wraps it."""
    found = point.stated.evaluation
    assert isinstance(found, Likelihood)
    return found


def observations(point: Point) -> float:
    """Return how many units the data stand for."""
    records = own(point).objective.records
    return float(records.size if records.counts is None else records.in_use(records.counts).sum())


def replanned(point: Point, effort: int) -> Point:
    """Return `point` under a plan for its x. Draws stay still if moving them makes jumps."""
    objective, x = own(point).objective, point.stated.variables
    plan = planned(objective.integrate, objective.plain(x, 0), objective.n_max, effort)
    points, integrate = stencil(len(plan.frames)), objective.integrate

    def heights(near: Point) -> Array:
        return integrate(Integrand.heights, attrs.evolve(plan, x=near.stated.x), points=points)

    if _is_fenced(point):
        slopes = _through_points(point, heights)
    else:
        how = for_nodes(objective.difference_steps), objective.box
        slopes = integrate(Integrand.height_slopes, plan, *how, points=points)
    plan = attrs.evolve(plan, moves=(moves := moves_of(plan, slopes)))
    if (plan.is_tracked & ~(is_fixed := plan.rules == Rule.FIXED)).any():
        objective.plan = attrs.evolve(plan, is_tracked=np.zeros_like(is_fixed))
        if point.run.geometry.smoothness(point.revised().on(_FEW_DRAWS)) is Smoothness.JUMPS:
            plan = attrs.evolve(plan, is_tracked=is_fixed, moves=moves * is_fixed)
    objective.plan = plan
    return point.revised()


def _is_fenced(point: Point) -> bool:
    """Return whether differences must go through a wrapping problem, which keeps x feasible."""
    is_differenced = own(point).objective.difference_steps is not None
    return is_differenced and Feature.COVARIANCE not in point.run.problem.provides


def _slopes_at(point: Point) -> Array:
    """Return `Likelihood.slopes`."""
    if not _is_fenced(point):
        return own(point).slopes(point.size)
    return _through_points(point, lambda near: own(near).values(near.size))


def _through_points(point: Point, read: Callable[[Point], Array]) -> Array:
    """Fit the slopes to the moves that the wrapping problem lets happen."""
    x, centre, steps = point.stated.x, read(point), for_nodes(own(point).objective.difference_steps)
    assert steps is not None
    widths = steps.relative * steps.sizes(x)
    ends = [point.moved(x + side * move) for move in np.diag(widths) for side in (1, -1)]
    made = np.array([end.stated.x - x for end in ends]) / widths
    inverse = np.linalg.pinv(made, _BLOCKED) / widths[:, None]
    return np.tensordot(inverse, np.array([read(end) - centre for end in ends]), 1)


@attrs.frozen(eq=False)
class Errors:
    """Those of minus the mean log-likelihood, which comes first, and of its gradient.

    Attributes
    ----------
    bias, covariance
        The mean of the errors, and their spread. The latter includes what fixed rules miss.
    moved
        By how many standard errors they move x.
    scores
        Each unit's, as a row. Without them, the errors are those of the value alone.
    """

    bias: Array
    covariance: Array
    moved: float
    scores: Array | None

    @classmethod
    def at(cls, point: Point, with_scores: bool = True) -> "Errors":
        """Measure them on the full sample."""
        objective, nodes = own(point).objective, own(point).nodes(point.size)
        masses, plan = objective.records.masses, objective.plan
        is_drawn, more = nodes.rules[nodes.firsts] != Rule.FIXED, 1
        if is_drawn.any():
            more = min(math.ceil(_DEGREES_OF_FREEDOM / is_drawn.sum()), _MOST_MORE)
        slopes = _slopes_at(point) if with_scores else None
        objective.plan = plan and finer(plan)
        try:
            others = [point.on(Sample(point.size, own(point).stream + k + 1)) for k in range(more)]
            rest = [_contributions(one, _slopes_at(one) if with_scores else None) for one in others]
        finally:
            objective.plan = plan
        copies = np.array([_contributions(point, slopes), *rest])
        missed = (masses * ~is_drawn) @ (copies[1] - copies[0]) / masses.size
        gaps = (copies - copies.mean(axis=0))[:, is_drawn]
        # Biases go by the weights, and variances by their squares.
        bias, noise = (
            np.einsum("u,cui,cuj->ij", masses[is_drawn] ** power, gaps, gaps, optimize=True)
            / (more * masses.size**power)
            for power in (1, 2)
        )
        bias = missed + bias[0] * np.where(np.arange(len(bias)), 1, 0.5)
        covariance = noise + np.outer(missed, missed)
        if slopes is None:
            return cls(bias, covariance, 0.0, None)
        return cls(bias, covariance, _moved(point, slopes, bias[1:], noise[1:, 1:]), slopes[:, 0].T)

    def excess(self, count: float) -> float:
        """Return how many times too large they are, for so many observations."""
        of_total = count * math.sqrt(self.covariance[0, 0]) / Placement.LIKELIHOOD_SCALE
        return max(self.moved, of_total) / NEGLIGIBLE

    def complaint(self) -> str:
        """Return a sentence if they move x noticeably."""
        if self.moved < NOTICEABLE:
            return ""
        by = f"about {self.moved:.2g}" if math.isfinite(self.moved) else "an unknown number of"
        return f"The simulation moves x by {by} standard errors. Raise n_max."


def _contributions(point: Point, slopes: Array | None) -> Array:
    logs = own(point).terms(point.size)[:, None]
    return logs if slopes is None else np.hstack([logs, slopes[:, 0].T])


def _moved(point: Point, slopes: Array, bias: Array, noise: Array) -> float:
    masses = own(point).objective.records.masses
    spread = covariance_over_units(slopes, masses) * masses.size / observations(point)
    if not (np.isfinite(noise).all() and np.isfinite(spread).all()):
        return math.inf
    sizes: Any = np.sqrt(np.diag(spread)) + 1e-150
    inverse = np.linalg.pinv(spread / sizes / sizes[:, None], 1e-10) / sizes / sizes[:, None]
    return math.sqrt(abs(bias @ inverse @ bias + np.trace(inverse @ noise) / len(sizes)))
