"""How many draws each person gets.

The estimates' simulation error is a sum over people, and most of it often comes from a few. For a
given cost, it is least if each person's draws are in proportion to the noise in their gradient
(Neyman's allocation). Noise counts here against the gradient's spread over people, since that ratio
becomes the simulation error over the standard error.
"""

import numpy as np

from vssframe.plugin import Array
from vssframe_mixedlogit._estimation._simulator import Simulator

_PARTS, _PART = 4, 32
_STREAM = 2**16 + 2  # The next after those of the trials in `_posteriors`.
_LOG_WEIGHT = 3.0  # Of the log-likelihood, whose error adds up over people instead of averaging.
_ORDINARY_NOISE = 0.08  # The relative variance, on a part of the trial, that earns no extra draws.
_MOST_MEAN_FACTOR = 16
_MOST_DOUBLINGS = 16


def shared_out(simulator: Simulator, theta: Array) -> Simulator:
    """Return the placed simulator with more draws for those who are noisy in a trial.

    Nobody has fewer than were asked for. The others have a power of two, since such a prefix of
    Sobol points is the most even.
    """
    count, noise = simulator.draws.count, _noise(simulator, theta)
    factors = np.sqrt(noise * noise.mean()) / _ORDINARY_NOISE
    factors /= max(factors.mean() / _MOST_MEAN_FACTOR, 1)
    doublings = np.log2(count * np.maximum(factors, 1)).round().clip(max=_MOST_DOUBLINGS)
    more = np.maximum(1 << doublings.astype(np.int64), count)
    return simulator.using(counts=np.where(factors > 1, more, count))


def _noise(simulator: Simulator, theta: Array) -> Array:
    """Return each person's variance over the parts of a trial."""
    people, trial = simulator.choices.people, simulator.using(count=_PARTS * _PART, source="sobol")
    starts = range(0, trial.draws.count, _PART)
    parts = [trial.contributions(theta, range(at, at + _PART), _STREAM) for at in starts]
    scores = simulator.standardised(np.array([part.scores for part in parts]))
    logs = np.array([part.logs for part in parts]) * (people * simulator.weight_shares)
    of_scores = scores.var(axis=0, ddof=1).sum(axis=1) / max(scores.shape[2], 1)
    noise = of_scores + _LOG_WEIGHT * logs.var(axis=0, ddof=1)
    return np.where(np.isfinite(noise), noise, 0.0)
