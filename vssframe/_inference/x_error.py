"""How far the minimiser of a sample average is from the true one: the sandwich formula.

Its covariance is ``inv(H) @ C @ inv(H)``, with H the Hessian of the objective and C the covariance
of the sample's gradient. Both are differenced on common draws, along the same steps.

Under constraints, the steps are tangent to those that are exact. One that is a mean moves x by its
own error as well.

Reference: Shapiro, Dentcheva and Ruszczynski, *Lectures on Stochastic Programming*, section 5.1.
"""

import itertools
from collections.abc import Sequence

import attrs
import numpy as np

from vssframe._geometry.hessian import Curvature, FlatError, JumpsError, Survey, gram, weakest
from vssframe._geometry.lines import Line, Lines
from vssframe._inference.appraisal import Appraisal, XError
from vssframe._inference.dependence import Dependence
from vssframe._kernel.arrays import Array, BoolArray
from vssframe._kernel.point import Point
from vssframe._kernel.problem import Feature

_FIRST_NARROW, _FIRST_WIDE = 1e-3, 0.05
_FIRMLY = 2.0
_INVOLVED = 1e-3
_MOST_NAMED = 12
_DEPENDENT = 1e-9


def x_error(point: Point) -> XError:
    """Estimate the sampling error of the minimiser on the sample of `point`, which is near it.

    For each of n variables it costs about ten values and two gradients, or n more values if the
    problem has no gradient of its own. Kinks and nearly collinear variables take a few times that.
    """
    return sandwich(point, [f"x[{i}]" for i in range(point.x.size)])


def least_cost(n: int, size: int, has_jac: bool) -> int:
    """Return what `x_error` costs for a smooth objective whose first steps nearly fit."""
    return n * size * (6 + (2 * n if has_jac else n))


def sandwich(
    point: Point,
    names: Sequence[str],
    clusters: Dependence | None = None,
    known: Appraisal | None = None,
) -> XError:
    """Do the work of `x_error`, for variables of these `names`."""
    n, provides = point.x.size, point.run.problem.provides
    if Feature.GRADIENT not in provides and not point.run.has_own_gradient:
        return XError.unknown(n, "Without jac or common random numbers, there is no gradient.")
    if point.size < 2:
        return XError.unknown(n, "The variance of the gradient is not finite on one draw.")
    survey = Survey(Lines(point, (lambda each: each) if clusters else None))
    guesses = np.diag(_FIRST_WIDE * np.maximum(np.abs(point.x), 1.0))
    if survey.lines.replays:
        guesses = np.diag(_FIRST_NARROW * np.where(point.x == 0, 1.0, np.abs(point.x)))
    known = known or Appraisal()
    normals = np.empty((0, n)) if known.normals is None else known.normals
    pressed, held = _at_bounds(survey, guesses, np.count_nonzero(normals, axis=0) > 0)
    try:
        while len(steps := _tangent(guesses[~held], normals)):
            found = survey.curvature(list(steps))
            error, beyond = _solved(survey, found, pressed, clusters, known)
            # A slope's own noise may be mostly such as the other variables would take up.
            is_firm = (pressed != 0) & ~held & (np.abs(beyond) > _FIRMLY * error.std_errors)
            if not is_firm.any():
                return error
            held, survey = held | is_firm, Survey(survey.lines)
        return XError(np.zeros((n, n)), np.zeros(n))
    except FlatError as error:
        return XError.unknown(n, _singular(error.vectors, names))
    except JumpsError:
        return XError.unknown(
            n, "The sample average has jumps, so the usual theory does not apply."
        )


def _tangent(steps: Array, normals: Array) -> Array:
    """Combine the steps so that they keep to the `normals`. The longest make up for the others."""
    for normal in normals:
        slopes = steps @ normal
        if np.abs(slopes).max(initial=0.0) > _DEPENDENT * np.abs(steps * normal).max(initial=0.0):
            pivot = int(np.abs(slopes).argmax())
            steps = np.delete(steps - np.outer(slopes / slopes[pivot], steps[pivot]), pivot, 0)
    return steps


def _at_bounds(survey: Survey, guesses: Array, tied: BoolArray) -> tuple[Array, BoolArray]:
    """Return the slopes that press on a bound, and which do so beyond their noise.

    A variable that is `tied` to others has no slope of its own, and counts as held by its bound.
    """
    x, box = survey.lines.point.x, survey.lines.point.run.box
    pressed = np.zeros(x.size)
    if box is None:
        return pressed, np.zeros(x.size, bool)
    at_bound = (x == box.lower) | (x == box.upper)
    held = (box.lower == box.upper) | (at_bound & tied)
    for i in np.flatnonzero(at_bound & ~held):
        line = survey.steps.sloping(guesses[i])
        if line and (box.lower if line.slope > 0 else box.upper)[i] == x[i]:
            pressed[i] = line.slope / line.vector[i]
            held[i] = abs(line.slope) > _FIRMLY * line.noise
    return pressed, held


def _solved(
    survey: Survey, found: Curvature, pressed: Array, clusters: Dependence | None, known: Appraisal
) -> tuple[XError, Array]:
    """Return the error, and the step that the `pressed` slopes would add without the bounds."""
    point, basis = survey.lines.point, np.array([line.vector for line in found.lines])
    products = _products(survey.lines, found.lines, known.mean_draws)
    if clusters and survey.lines.per_draw:
        each = np.array([line.clustered for line in found.lines]).T * point.size
        each = each if known.mean_draws is None else np.c_[each, known.mean_draws]
        products = clusters.of_mean(each, len(basis))
    if not np.isfinite(products).all():
        fault = "The variance of the gradient is not finite on these draws."
        return XError.unknown(point.x.size, fault), 0 * pressed
    slopes = np.array([line.slope for line in found.lines])
    if not survey.smooth and survey.lines.replays:  # In a kink, both sides rise.
        slopes *= [abs(line.slope) > line.curvature / 2 for line in found.lines]
    elif survey.has_jac or point.known("gradient") is not None:
        slopes = basis @ point.gradient
    effects = inverse = np.linalg.solve(found.hessian, basis)
    if (normals := known.mean_normals) is not None:
        shifts = _shifts(basis.T @ inverse, normals)
        inverse = inverse - inverse @ normals.T @ shifts
        effects = np.vstack([inverse, shifts])
    step = -(slopes - basis @ pressed) @ inverse
    covariance = effects.T @ products @ effects
    covariance = (covariance + covariance.T) / 2
    np.fill_diagonal(covariance, np.abs(np.diag(covariance)))
    error = XError(covariance, step)
    if (data := known.data_covariance) is not None:
        error = attrs.evolve(error, data_covariance=inverse.T @ (basis @ data @ basis.T) @ inverse)
    if survey.smooth and len(basis) > 1 and (np.abs(step) <= error.std_errors).all():
        # Beside a curved valley there is curvature along it, which is gone at its floor.
        vector = weakest(found)
        floor = Lines(point.moved(point.x + step))
        if not floor.along(vector).curvature > survey.lines.along(vector).curvature / 2:
            raise survey.flat([vector])
    return error, basis @ pressed @ inverse


def _shifts(inverse_hessian: Array, normals: Array) -> Array:
    """Return, for each constraint, how the minimiser moves if that alone is to change by 1."""
    pulls = normals @ inverse_hessian
    sizes = np.sqrt(np.abs(np.diag(pulls @ normals.T)))[:, None] + 1e-150
    inverse = np.linalg.pinv(pulls @ normals.T / sizes / sizes.T, _DEPENDENT)
    return np.asarray(inverse @ (pulls / sizes) / sizes)


def _products(lines: Lines, basis: list[Line], mean_draws: Array | None) -> Array:
    """Return the covariance of the slopes along a basis, followed by the constraints' means."""
    slopes = [line.clustered for line in basis]
    if mean_draws is None:
        return gram(slopes)
    shares = (mean_draws - mean_draws.mean(axis=0)).T / len(mean_draws)
    means = [lines.scores(one)[1] for one in shares]
    if lines.per_draw:
        return gram(slopes + means)
    apart = np.zeros((len(slopes), len(means)))  # Nothing says how the two vary together.
    return np.block([[gram(slopes), apart], [apart.T, gram(means)]])


def _singular(vectors: list[Array], names: Sequence[str]) -> str:
    involved = np.any([np.abs(v) >= _INVOLVED * np.abs(v).max() for v in vectors], axis=0)
    listed = list(itertools.compress(names, involved))
    if len(listed) > _MOST_NAMED:
        listed[_MOST_NAMED:] = [f"{len(listed) - _MOST_NAMED} more"]
    return (
        f"The Hessian is singular or indefinite in {', '.join(listed)}: as far as rounding lets it "
        "be told, x is no isolated minimum on these draws."
    )
