"""BFGS in the coordinates of a problem's own stand-in for the Hessian, such as Gauss-Newton's.

Where the stand-in is exact the first step is Newton's, on any sample and in any units. Where it is
not, BFGS learns the difference, and keeps that while the stand-in changes little.
"""

import attrs
import numpy as np

from vssframe.builtin.auto import tuning
from vssframe.builtin.auto.parts import free_variables
from vssframe.builtin.textbook.curvature import DenseCurvature
from vssframe.plugin import Array, Point, scales_of


@attrs.define
class GaussNewton:
    """The stand-in's triangular `root` at the last point, and what was `learnt` beyond it."""

    root: Array | None = None
    learnt: DenseCurvature = attrs.Factory(lambda: DenseCurvature(scaled=False))
    is_trusted: bool = True

    def inverse(self, point: Point) -> Array | None:
        """Return the inverse Hessian to step with, or None if the last one led nowhere."""
        self.root = _root(point) if self.is_trusted else None
        if self.root is None:
            return None
        if (damped := _damped(self.root, point)) is not self.root:
            self.root = damped
            self.learnt.clear()
        back = _inverse(self.root)
        return np.asarray(back @ (self.learnt.solve(back.T, None) if self.learnt else back.T))

    def observe(self, before: Point, after: Point) -> None:
        """Learn from a step's two ends, which are on one sample."""
        self.is_trusted, root = True, _root(after)
        if self.root is None or root is None:
            return
        if np.abs(self.root @ _inverse(root) - np.eye(len(root))).max() > tuning.STAND_IN_MOVED:
            self.learnt.clear()
            return
        middle = (self.root + root) / 2
        change = (after.gradient - before.gradient) @ _inverse(middle)
        self.learnt.add(middle @ (after.x - before.x), change)

    def forget(self) -> None:
        """Leave the next step to the gradient alone."""
        self.is_trusted = False
        self.learnt.clear()


def _inverse(root: Array) -> Array:
    return np.asarray(np.linalg.inv(root), np.float64)


def _damped(root: Array, point: Point) -> Array:
    """Add the least curvature that keeps the step within reach, as Levenberg and Marquardt do.

    Merely shortening it would let a variable with next to no effect hold all the others back.
    """
    free = free_variables(point)
    sizes = np.maximum(np.abs(point.x), scales_of(point).lengths)
    _, strengths, axes = np.linalg.svd((root * sizes)[:, free], full_matrices=False)
    slopes = axes @ (point.gradient * sizes)[free]
    most = float(np.linalg.norm(slopes)) / tuning.LONGEST_UNDAMPED
    for damping in (0.0, *(most / 2.0 ** np.arange(60, -1, -1))):
        if (
            np.abs(slopes / (strengths**2 + damping) @ axes).max(initial=0.0)
            <= tuning.LONGEST_UNDAMPED
        ):
            break
    return _triangle(root, damping**0.5 / sizes) if damping else root


def _triangle(rows: Array, floor: Array) -> Array:
    root = np.linalg.qr(np.vstack([rows, np.diag(floor)]), mode="r")
    return np.asarray(root * np.sign(np.diag(root))[:, None])


def _root(point: Point) -> Array | None:
    rows, scales = point.curvature, scales_of(point)
    if not np.isfinite(rows).all():
        return None
    own = np.hypot.reduce(rows, axis=0, initial=0.0)
    floor = np.where(
        own > 0, tuning.DAMPING * own, tuning.UNSEEN_CURVATURE * scales.change**0.5 / scales.metric
    )
    return _triangle(rows, floor)
