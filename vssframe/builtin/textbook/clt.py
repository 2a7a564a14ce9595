"""The normal confidence interval."""

from statistics import NormalDist

import attrs
import numpy as np

from vssframe.plugin import Array, PrecisionEstimator, Run, Uncertainty, option


@attrs.frozen
class CentralLimit(PrecisionEstimator):
    """A normal quantile times the standard error of the estimate."""

    confidence: float = option(0.95, "The interval's two-sided coverage.", gt=0, lt=1)

    def start(self, run: Run) -> float:
        """Return the quantile."""
        return -NormalDist().inv_cdf((1 - self.confidence) / 2)

    def radius(self, uncertainty: Uncertainty, state: float) -> Array:
        """Return the interval's half-width."""
        return state * np.sqrt(uncertainty.variance)
