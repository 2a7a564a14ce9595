"""Where to put the draws of each unit of a simulated likelihood, and how many it gets.

Most draws are ``centre + inverse(root.T) @ offset``, with independent logistic offsets, whose tails
are heavier than a posterior's under a normal prior. The others are spread like the population, so
that no importance weight can be large (Hesterberg, Technometrics 37 (1995) 185-194).
"""

import math
from typing import ClassVar, Self

import attrs
import numpy as np

from vssframe._kernel.arrays import Array, IntArray

# Too narrow costs far more than too wide, but the waste of a wide placement grows with dimension.
_MARGIN = 0.7
_LOG_WEIGHT = 3.0  # Of the log-likelihood, whose error adds up over units instead of averaging.
_ORDINARY_NOISE = 0.08  # The relative variance, on a part of the trial, that earns no extra draws.
_MOST_MEAN_FACTOR = 16
_MOST_DOUBLINGS, _MOST_AT_ONCE = 16, 3
_ERROR_RATE = 0.75  # Simulation error falls as draws to minus this power, between 0.5 and 1.


@attrs.frozen(eq=False)
class Placement:
    """Each unit's centre and the lower Cholesky factor of its precision, with the rules for them.

    Attributes
    ----------
    SPREAD, DEFENSIVE
        The scale of the logistic offsets, which makes them most like standard normal ones, and the
        share of the draws that are spread like the population.
    PARTS, PART, TRIAL
        A trial has so many parts of so many draws, and so many draws in all.
    LEAST_GAIN
        The rise of the log-likelihood that is worth placing the draws anew.
    LIKELIHOOD_SCALE
        What counts as the log-likelihood's standard error, when its simulation error is judged.
    """

    SPREAD: ClassVar[float] = 0.59
    DEFENSIVE: ClassVar[float] = 1 / 8
    PARTS: ClassVar[int] = 4
    PART: ClassVar[int] = 32
    TRIAL: ClassVar[int] = PARTS * PART
    LEAST_GAIN: ClassVar[float] = 0.5
    LIKELIHOOD_SCALE: ClassVar[float] = 4.0

    centres: Array
    roots: Array

    @property
    def _margin(self) -> float:
        return 1 + _MARGIN / math.sqrt(self.centres.shape[1])

    def widened(self) -> Self:
        """Return the placement of the draws for posteriors that have these moments."""
        return attrs.evolve(self, roots=self.roots / self._margin)

    def corrected(self, means: Array, covariances: Array, sizes: Array) -> Self:
        """Return this widened placement, moved to the moments that a trial gave its offsets.

        They count by the trial's effective `sizes`, against the number of unknowns.
        """
        count = self.centres.shape[1]
        trust = (sizes / (sizes + count * (count + 3) / 2))[:, None, None]
        before = np.eye(count) / self._margin**2 + trust * means[:, :, None] * means[:, None, :]
        mixed, means = trust * covariances + (1 - trust) * before, trust[:, 0] * means
        shifts = np.linalg.solve(self.roots.transpose(0, 2, 1), means[..., None])[..., 0]
        roots = self.roots @ np.linalg.cholesky(np.linalg.inv(mixed))
        return attrs.evolve(self, centres=self.centres + shifts, roots=roots).widened()

    @staticmethod
    def counts(least: int, logs: Array, scores: Array) -> IntArray:
        """Return each unit's draws, from the log-likelihoods and scores of a trial's parts.

        The scores are in units of their spread over the units. For a given cost the error is least
        if draws are in proportion to their noise (Neyman's allocation). Those who get more than the
        `least` have a power of two, since such a prefix of Sobol points is the most even.
        """
        noise = scores.var(axis=0, ddof=1).sum(axis=1) / max(scores.shape[2], 1)
        noise = noise + _LOG_WEIGHT * logs.var(axis=0, ddof=1)
        noise = np.where(np.isfinite(noise), noise, 0.0)
        factors = np.sqrt(noise * noise.mean()) / _ORDINARY_NOISE
        factors /= max(factors.mean() / _MOST_MEAN_FACTOR, 1)
        doublings = np.log2(least * np.maximum(factors, 1)).round().clip(max=_MOST_DOUBLINGS)
        return np.where(factors > 1, np.maximum(1 << doublings.astype(np.int64), least), least)

    @staticmethod
    def doublings(excess: float) -> int:
        """Return how often to double the draws, if their error is `excess` times too large."""
        return max(math.ceil(min(math.log2(excess) / _ERROR_RATE, _MOST_AT_ONCE)), 1)
