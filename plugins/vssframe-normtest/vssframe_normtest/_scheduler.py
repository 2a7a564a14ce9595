"""Before each step, grow the sample until its gradient passes a test of variance.

With g the mean of the draws' gradients and C the covariance of that mean, each test bounds a part
of C by a multiple of g. C falls as 1 / N, so the ratio of the two sides says how far to grow.
"""

import math
from abc import abstractmethod
from typing import ClassVar

import attrs
import numpy as np

from vssframe import plugin


@attrs.frozen
class _VarianceTest(plugin.SampleScheduler):
    initial: int = plugin.option(32, "The first size.", ge=2)
    max_growth: float = plugin.option(
        10.0, "The most that the size is multiplied by before the test is made again.", ge=1.001
    )

    @abstractmethod
    def _excess(self, point: plugin.Point, free: plugin.BoolArray) -> float:
        """Return the test's left side over its right side, for the `free` variables."""

    def first_sample(self, run: plugin.Run, state: None) -> int:
        """Start on `initial` draws."""
        return self.initial

    def next_sample(self, step: plugin.Step, state: None) -> int:
        """Keep the size, which the next point's test may raise."""
        return step.end.size

    def before_step(self, point: plugin.Point, state: None) -> plugin.Point:
        """Return `point` if it passes, and otherwise the same x on more draws."""
        if point.is_full or point.gradient_norm <= point.run.tol:
            return super().before_step(point, state)
        free = np.ones(point.x.size, bool)
        if (box := point.run.box) is not None:  # Only variables that can move are tested.
            free = box.projected_gradient(point.x, point.gradient) != 0
        excess = self._excess(point, free)
        if excess <= 1:
            return point
        growth = excess if excess < self.max_growth else self.max_growth
        return point.on(max(math.ceil(growth * point.size), point.size + 1))


@attrs.frozen
class NormTest(_VarianceTest):
    """Grow until the gradient's variance is a small share of its squared norm."""

    needs: ClassVar[frozenset[plugin.Feature]] = frozenset({plugin.Feature.VARIANCES})

    noise_ratio: float = plugin.option(0.5, "theta in tr Var(g_i) / N <= theta^2 |g|^2.", gt=0)

    def _excess(self, point: plugin.Point, free: plugin.BoolArray) -> float:
        gradient, trace = point.gradient[free], point.gradient_variances[free].sum()
        return float(trace / (np.square(self.noise_ratio) * (gradient @ gradient)))


@attrs.frozen
class InnerProductTest(_VarianceTest):
    """Grow until the gradient is likely to descend, allowing more variance across it."""

    needs: ClassVar[frozenset[plugin.Feature]] = frozenset({plugin.Feature.COVARIANCE})

    noise_ratio: float = plugin.option(0.9, "theta in Var(g_i . g) / N <= theta^2 |g|^4.", gt=0)
    orthogonal_ratio: float = plugin.option(
        5.84, "nu: the mean square of the parts orthogonal to g, over N, is <= nu^2 |g|^2.", gt=0
    )

    def _excess(self, point: plugin.Point, free: plugin.BoolArray) -> float:
        gradient, covariance = point.gradient * free, point.gradient_covariance
        squared = gradient @ gradient
        along = gradient @ covariance @ gradient / squared
        across = covariance.diagonal()[free].sum() - along
        allowed = np.square([self.noise_ratio, self.orthogonal_ratio])
        return float(max(along / allowed[0], across / allowed[1]) / squared)
