"""The symmetric bootstrap-t interval, which covers better than the normal one on skewed values.

The values are resampled, and the normal quantile is replaced by that of the resamples' absolute t
statistics. The two agree to order 1 / N, so a large sample keeps the normal one and saves the work.

Reference: Hall, Journal of the Royal Statistical Society B 50 (1988) 35-45.
"""

from statistics import NormalDist

import attrs
import numpy as np

from vssframe.plugin import Array, PrecisionEstimator, Run, Uncertainty, option

_ENTRIES_AT_ONCE = 2**17


@attrs.frozen
class Bootstrap(PrecisionEstimator):
    """A resampled t quantile times the standard error; the normal one without the draws' values."""

    confidence: float = option(0.95, "The interval's two-sided coverage.", gt=0, lt=1)
    resamples: int = option(199, "B: how often the values are resampled.", ge=1, le=1e6)
    max_size: int = option(5000, "A larger sample than this takes the normal quantile.", ge=2)

    def start(self, run: Run) -> "np.random.Generator":
        """Return the generator of the resamples."""
        return run.generator("bootstrap")

    def radius(self, uncertainty: Uncertainty, state: "np.random.Generator") -> Array:
        """Return the half-widths, with the largest size's quantile for all of them."""
        quantile = -NormalDist().inv_cdf((1 - self.confidence) / 2)
        if uncertainty.size[-1] <= self.max_size and 0 < uncertainty.variance[-1] < np.inf:
            values = uncertainty.values()
            if values is not None and (statistics := self._t_statistics(values, state)).size:
                # A handful of values has too few different resamples to show the tails.
                resampled = np.quantile(statistics, self.confidence, method="weibull")
                quantile = max(quantile, float(resampled))
        return quantile * np.sqrt(uncertainty.variance)

    def _t_statistics(self, values: Array, rng: "np.random.Generator") -> Array:
        """Return the absolute t statistic of each resample whose values are not all equal."""
        size, centred, statistics = values.size, values - values.mean(), []
        together = max(_ENTRIES_AT_ONCE // size, 1)
        for done in range(0, self.resamples, together):
            picked = centred[rng.integers(size, size=(min(together, self.resamples - done), size))]
            picked = picked[np.ptp(picked, axis=1) > 0]
            statistics.append(np.abs(picked.mean(axis=1)) / picked.std(axis=1, ddof=1))
        return np.asarray(np.concatenate(statistics) * size**0.5)
