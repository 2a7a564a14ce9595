"""How far the results would move with other draws.

Each person has draws of their own, so the variance of a sum over people is the sum of their
variances. Those are measured by evaluating everyone again on independent scramblings, which is
valid for quasi-random draws too. With many people, one further scrambling gives many degrees of
freedom. The covariance of the gradient becomes that of the estimates through the Hessian.

A given array cannot be scrambled, so its draws are split into groups, as if independent.
"""

import itertools

import attrs
import numpy as np

from vssframe.plugin import Array, IntArray
from vssframe_mixedlogit._estimation._simulator import MANY_PEOPLE, Contributions, Simulator

_DEGREES_OF_FREEDOM = 600
_MOST_REPLICATES = 15
_GROUPS = 4


@attrs.frozen(eq=False)
class SimulationError:
    """The log-likelihood's standard deviation and bias, and its gradient's covariance and bias."""

    deviation: float
    bias: float
    of_gradient: Array
    gradient_bias: Array


def simulation_error(
    simulator: Simulator, theta: Array, count: int, own: Contributions | None = None
) -> SimulationError:
    """Measure the error of `count` draws, whose `own` contributions may be known.

    It is NaN for an array of one draw.
    """
    if not simulator.terms.random:
        return SimulationError(0.0, 0.0, np.zeros((theta.size,) * 2), np.zeros(theta.size))
    stands_for = np.ones(simulator.choices.people)
    if simulator.choices.people > 2 * MANY_PEOPLE and own is not None:
        some, stands_for = _witnesses(simulator, own)
        simulator, own = simulator.among(some), Contributions(*(part[some] for part in own))
    own, weights = own or simulator.contributions(theta, range(count)), simulator.choices.weights
    if simulator.draws.name != "given":
        streams = range(1, 1 + min(-(-_DEGREES_OF_FREEDOM // weights.size), _MOST_REPLICATES))
        copies = [own, *(simulator.contributions(theta, range(count), s) for s in streams)]
        values = np.array([np.column_stack((each.logs, each.scores)) for each in copies])
        values -= values.mean(axis=0)
        freedom = len(copies) - 1
    elif count == 1:
        unknown = np.full((theta.size,) * 2, np.nan)
        return SimulationError(np.nan, np.nan, unknown, unknown[0])
    else:
        values = _linearised_groups(simulator, theta, count, own)
        freedom = len(values) * (len(values) - 1)
    values *= np.sqrt(stands_for / freedom)[:, None]
    variances = np.einsum("cp,cp->p", values[..., 0], values[..., 0])
    gradients = weights[:, None] * values[..., 1:]
    return SimulationError(
        float(np.sqrt((weights**2 * variances).sum())),
        -float((weights * variances).sum()) / 2,
        np.einsum("cpj,cpk->jk", gradients, gradients),
        -np.einsum("cp,cpk->k", values[..., 0], gradients),
    )


def _witnesses(simulator: Simulator, own: Contributions) -> tuple[IntArray, Array]:
    """Sample people by their likely noise. Return them, and how many each stands for."""
    noise = np.nan_to_num(
        simulator.weight_shares**2 * (1 + np.square(own.scores).sum(axis=1)) / own.effective
    )
    chances = np.minimum(MANY_PEOPLE * noise / (noise.sum() or 1.0), 1.0)
    some = np.flatnonzero(np.random.default_rng([simulator.seed, 3]).random(chances.size) < chances)
    return (some, 1 / chances[some]) if some.size else (np.arange(1), np.full(1, np.nan))


def _linearised_groups(
    simulator: Simulator, theta: Array, count: int, whole: Contributions
) -> Array:
    """Return each group's first-order effect on a person's log-likelihood and gradient."""
    groups, effects = min(_GROUPS, count), []
    cuts = np.arange(groups + 1) * count // groups
    for start, stop in itertools.pairwise(cuts.tolist()):
        part = simulator.contributions(theta, range(start, stop))
        ratio = np.exp(part.logs - whole.logs)
        effects.append(np.column_stack((ratio - 1, ratio[:, None] * (part.scores - whole.scores))))
    return np.array(effects)
