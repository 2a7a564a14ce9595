"""The symmetric rank-one model, which can show negative curvature to a trust region.

Reference: Nocedal and Wright, *Numerical Optimization*, 2nd edition, section 6.2.
"""

import math
from typing import ClassVar

import attrs
import numpy as np

from vssframe import InputError
from vssframe.plugin import Array, Direction, Feature, Heading, Point, Run, Step, option
from vssframe_btrda._conjugate_gradients import truncated_cg

_MOST_VARIABLES = 10_000


@attrs.define
class _Model:
    hessian: Array | None = None


@attrs.frozen
class SymmetricRankOne(Direction):
    """A dense SR1 Hessian; for a line search, Newton's step up to any negative curvature."""

    needs: ClassVar[frozenset[Feature]] = frozenset({Feature.GRADIENT, Feature.REPLAY})
    provides: ClassVar[frozenset[Feature]] = frozenset({Feature.MODEL})

    skip_below: float = option(
        1e-8,
        "Skip an update whose denominator is under this share of its largest value.",
        gt=0,
        lt=1,
    )

    def start(self, run: Run) -> _Model:
        """Return an empty model."""
        if run.dimension > _MOST_VARIABLES:
            raise InputError(
                f"direction 'sr1' keeps a dense matrix, for up to {_MOST_VARIABLES:,} variables. "
                f"For {run.dimension:,}, use 'lbfgs'."
            )
        return _Model()

    def propose(self, point: Point, state: _Model) -> Heading:
        """Offer the model, and a heading that descends."""
        scale = max(point.gradient_norm, 1.0)
        if state.hessian is None:
            return Heading(-point.gradient / scale, lambda vector: scale * vector)
        vector = truncated_cg(point.gradient, state.hessian.dot, math.inf)
        descends = point.gradient @ vector < 0
        return Heading(vector if descends else -point.gradient / scale, state.hessian.dot)

    def observe(self, step: Step, arrived: Point, state: _Model) -> None:
        """Update the Hessian from gradients on common draws."""
        if not step.accepted:
            return
        common = min(step.start.sample, step.end.sample, key=lambda sample: sample.size)
        s = step.end.x - step.start.x
        y = step.end.on(common).gradient - step.start.on(common).gradient
        if not np.isfinite(y).all():
            return
        if state.hessian is None:
            state.hessian = np.eye(s.size) * (np.linalg.norm(y) / np.linalg.norm(s))
        error = y - state.hessian @ s
        if abs(error @ s) > self.skip_below * np.linalg.norm(error) * np.linalg.norm(s):
            state.hessian = state.hessian + np.outer(error, error / (error @ s))

    def forget(self, state: _Model) -> bool:
        """Drop the Hessian."""
        had_one, state.hessian = state.hessian is not None, None
        return had_one
