"""A stopping test that chooses the size of the full sample, by the accuracy wanted in x.

A sample is solved until its gradient is small beside that gradient's own standard error. The
sandwich formula then gives each variable's confidence radius. If one is too wide, the full sample
grows to the size that should suffice, and the solver goes on from where it is.

Reference: Chow and Robbins, Annals of Mathematical Statistics 36 (1965) 457-462.
"""

import math
from statistics import NormalDist
from typing import ClassVar

import attrs
import numpy as np

from vssframe import Status
from vssframe.plugin import Feature, Point, Run, StoppingTest, Verdict, option, x_error

_SOLVED = 0.2  # Of the gradient's standard error.
_SPARE = 1.25
_MOST_GROWTH = 16
_DOUBTS = 2


@attrs.define
class _Progress:
    size: int
    solved: float = _SOLVED
    doubts: int = 0


@attrs.frozen
class XAccuracy(StoppingTest):
    """Grow the sample until every variable is known to an accuracy; n_max is only a ceiling."""

    needs: ClassVar[frozenset[Feature]] = frozenset(
        {Feature.GRADIENT, Feature.REPLAY, Feature.COVARIANCE}
    )

    accuracy: float = option(0.01, "The most that each variable may be off the true one.", gt=0)
    relative: bool = option(False, "Take the accuracy as a share of each variable's size.")
    confidence: float = option(0.95, "The chance, for each variable, that it is met.", gt=0, lt=1)
    initial: int = option(200, "The first full size, raised to 20 draws per variable.", ge=2)

    def start(self, run: Run) -> _Progress:
        """Return the size that counts as full for now."""
        return _Progress(min(max(self.initial, 20 * run.dimension), run.problem.n_max))

    def full_size(self, run: Run, state: _Progress) -> int:
        """Return that size."""
        return state.size

    def check(self, point: Point, state: _Progress) -> Verdict | None:
        """Judge a full sample that is solved, and raise the size if it does not suffice."""
        if not (point.is_final and self._is_solved(point, state)):
            return None
        error, ceiling = x_error(point), point.run.problem.n_max
        if error.fault:
            state.doubts += 1
            if state.doubts > _DOUBTS or point.size == ceiling:
                return Verdict(Status.INACCURATE, f"The accuracy of x is unknown. {error.fault}")
            state.size = min(4 * point.size, ceiling)
            return None
        radii = NormalDist().inv_cdf((1 + self.confidence) / 2) * error.std_errors
        allowed = self.accuracy * (np.abs(point.x) if self.relative else 1.0) + math.ulp(0.0)
        wanted = f"accuracy = {self.accuracy:g}" + " of its size" * self.relative
        if (radii + np.abs(error.step) <= allowed).all():
            return Verdict(
                Status.CONVERGED,
                f"On {point.size:,} draws, each variable is within {wanted} of the true minimiser "
                f"with {100 * self.confidence:g}% confidence; the widest radius is "
                f"{radii.max():.2g}.",
            )
        needed = point.size * float(np.square((radii / allowed).max()))
        exact = (np.abs(error.step) <= 0.01 * radii).all()
        if _SPARE * needed <= point.size or (needed <= point.size == ceiling and not exact):
            state.solved /= 4  # The sample will do, once it is solved more closely.
        elif point.size < ceiling:
            growth = min(max(_SPARE * needed / point.size, _SPARE), _MOST_GROWTH)
            state.size, state.solved = min(math.ceil(growth * point.size), ceiling), _SOLVED
        else:
            return Verdict(
                Status.INACCURATE,
                f"All n_max = {ceiling:,} draws do not give x[{int((radii / allowed).argmax())}] "
                f"to {wanted}. That needs about {needed:,.0f} draws.",
            )
        return None

    def _is_solved(self, point: Point, state: _Progress) -> bool:
        box, gradient = point.run.box, point.gradient
        gradient = gradient if box is None else gradient * ~box.holds(point.x, gradient)
        noise = np.sqrt(np.diag(point.gradient_covariance))
        # Only a variable whose gradient has no noise to be measured against is held to tol.
        limits = np.where(noise > 1e-3 * self.tol, noise, self.tol / _SOLVED)
        return bool((np.abs(gradient) <= state.solved * limits).all())
