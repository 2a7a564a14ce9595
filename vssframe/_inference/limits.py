"""The bounds and constraints that x is on, and the steps that they leave it.

An inequality holds x only if x presses on it far beyond the noise. Any other might not be active in
another sample, so the errors are found without it.
"""

import attrs
import numpy as np

from vssframe._geometry.lines import Lines, Walls
from vssframe._geometry.step_lengths import Steps
from vssframe._geometry.terms import Terms
from vssframe._inference.appraisal import Appraisal, XError
from vssframe._inference.dependence import Dependence
from vssframe._inference.scores import Scores
from vssframe._kernel.arrays import Array, BoolArray

_DEPENDENT = 1e-9
_FIRST = 1e-3


@attrs.frozen(eq=False)
class Limits:
    """The `steps` keep to what holds x, and span all else. x presses on the `walls` by `forces`.

    Multipliers have `absorbed` a part of the gradient, which the forces include.
    """

    steps: Array
    walls: Walls
    forces: Array
    absorbed: Array

    @property
    def pressure(self) -> Array:
        """The part of the objective's gradient that the walls take up."""
        return -self.forces @ self.walls.normals - self.absorbed

    @classmethod
    def at(cls, terms: Terms, sizes: Array, known: Appraisal, dependence: Dependence) -> "Limits":
        """Judge each by the slope away from it, which `terms` need only give the noise of."""
        x, box, n = terms.point.x, terms.point.run.box, sizes.size
        is_free, sides = np.ones(n, bool), np.zeros(n)
        if box is not None:
            is_free, sides = box.lower < box.upper, 1.0 * (x == box.upper) - (x == box.lower)
        exact, loose = (np.empty((0, n)) if a is None else a for a in (known.normals, known.limits))
        bounds = np.diag(sides)[sides != 0]
        loose = np.vstack([bounds, loose])
        steps = tangent(np.diag(sizes)[is_free], exact)[0]
        _, walls, is_own = tangent(steps, loose)
        absorbed = np.zeros(n) if known.absorbed is None else known.absorbed
        forces, is_firm = _forces(Lines(terms, walls), sizes, dependence, absorbed)
        is_free &= ~walls.normals[is_firm & (np.flatnonzero(is_own) < len(bounds))].any(axis=0)
        steps = tangent(np.diag(sizes)[is_free], np.vstack([exact, walls.normals[is_firm]]))[0]
        _, left, is_left = tangent(steps, walls.normals[~is_firm])
        return cls(steps, left, forces[~is_firm][is_left], absorbed)


def tangent(steps: Array, normals: Array) -> tuple[Array, Walls, BoolArray]:
    """Combine the steps so that they keep to the `normals`. The longest make up for the others.

    Return too the walls of those normals that the steps and the earlier ones leave something to.
    """
    releases, is_own = steps[:0], np.zeros(len(normals), bool)
    for i, normal in enumerate(normals):
        slopes = steps @ normal
        if np.abs(slopes).max(initial=0.0) > _DEPENDENT * np.abs(steps * normal).max(initial=0.0):
            pivot, is_own[i] = int(np.abs(slopes).argmax()), True
            release = -steps[pivot] / slopes[pivot]
            steps = np.delete(steps + np.outer(slopes, release), pivot, 0)
            releases = np.vstack([releases + np.outer(releases @ normal, release), release])
    return steps, Walls(normals[is_own], releases), is_own


def _forces(
    lines: Lines, sizes: Array, dependence: Dependence, absorbed: Array
) -> tuple[Array, BoolArray]:
    """Return how hard x presses on each wall, and whether that is beyond doubt."""
    terms, releases = lines.terms, lines.walls.releases
    vectors = _FIRST * releases / np.abs(releases / sizes).max(axis=1, keepdims=True, initial=0.0)
    slopes, variances = np.zeros((2, len(vectors)))
    if len(vectors) and terms.has_rows:
        vectors *= _FIRST
        scores = Scores.along(lines, vectors, np.ones(len(vectors), bool), dependence)
        variances = np.diag(scores.covariance)
    else:
        for i, line in enumerate(map(Steps(lines).sloping, vectors)):
            vectors[i] = line.vector if line else np.nan
            if line:
                scores = Scores.along(lines, line.vector[None], np.ones(1, bool), dependence)
                variances[i] = scores.covariance[0, 0]
                slopes[i] = scores.slopes[0] - line.curvature  # Its centre is one step inside.
    slopes = vectors @ terms.gradient if terms.has_jac and len(vectors) else slopes
    slopes += vectors @ absorbed
    forces = np.maximum(slopes, 0.0) / -np.einsum("ij,ij->i", vectors, lines.walls.normals)
    return np.nan_to_num(forces), slopes > XError.FIRMLY * np.abs(variances) ** 0.5
