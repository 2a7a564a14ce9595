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

from vssframe.plugin import Array, BoolArray
from vssframe_mixedlogit._estimation._covariance import largest_entries
from vssframe_mixedlogit._estimation._maximum import Maximum
from vssframe_mixedlogit._estimation._simulator import Simulator

_DEGREES_OF_FREEDOM = 600
_MOST_REPLICATES = 15
_GROUPS = 4
_NOISY_SHARE = 0.1  # Of the variance of people's scores.
_CLEAR = 4.0  # Standard deviations of the curvature over sets of draws.
_STEP = 1e-3


@attrs.frozen(eq=False)
class SimulationError:
    """The log-likelihood's standard deviation and bias, and its gradient's covariance and bias."""

    deviation: float
    bias: float
    of_gradient: Array
    gradient_bias: Array


def simulation_error(maximum: Maximum) -> SimulationError:
    """Measure the error at the maximum. It is NaN for an array of one draw."""
    simulator, theta = maximum.simulator, maximum.theta
    count, weights = simulator.draws.count, simulator.choices.weights
    if not simulator.terms.random:
        return SimulationError(0.0, 0.0, np.zeros((theta.size,) * 2), np.zeros(theta.size))
    if simulator.draws.name != "given":
        streams = range(1, 1 + min(-(-_DEGREES_OF_FREEDOM // weights.size), _MOST_REPLICATES))
        copies = [
            maximum.contributions,
            *(simulator.contributions(theta, range(count), s) for s in streams),
        ]
        values = np.array([np.column_stack((each.logs, each.scores)) for each in copies])
        values -= values.mean(axis=0)
        freedom = len(copies) - 1
    elif count == 1:
        unknown = np.full_like(maximum.information, np.nan)
        return SimulationError(np.nan, np.nan, unknown, unknown[0])
    else:
        values = _linearised_groups(maximum, min(_GROUPS, count))
        freedom = len(values) * (len(values) - 1)
    variances = np.einsum("cp,cp->p", values[..., 0], values[..., 0]) / freedom
    gradients = weights[:, None] * values[..., 1:]
    return SimulationError(
        float(np.sqrt((weights**2 * variances).sum())),
        -float((weights * variances).sum()) / 2,
        np.einsum("cpj,cpk->jk", gradients, gradients) / freedom,
        -np.einsum("cp,cpk->k", values[..., 0], gradients) / freedom,
    )


def noisy_directions(maximum: Maximum, error: SimulationError) -> BoolArray:
    """Mark the parameters along which the simulated likelihood may bend by noise alone.

    Along a ridge of the exact likelihood, people's scores are all noise. So they are at a deviation
    of zero, but there the curvature is real, and other draws find it again.
    """
    simulator, free = maximum.simulator, maximum.simulator.terms.is_free
    noisy = np.zeros(free.size, dtype=bool)
    other = simulator.using(source="pseudo") if simulator.draws.name == "given" else simulator
    weights, draws = simulator.choices.weights, range(maximum.size)

    def bends(source: Simulator, stream: int, direction: Array) -> Array:
        ends = (maximum.theta + step * direction for step in (_STEP, -_STEP))
        ahead, behind = (source.contributions(at, draws, stream).scores for at in ends)
        return np.asarray(weights * np.einsum("pk,k->p", behind - ahead, direction))

    axes = simulator.axes[:, free]
    for direction in (axes @ np.linalg.eigh(axes.T @ maximum.information @ axes)[1]).T:
        scores = weights * np.einsum("pk,k->p", maximum.contributions.scores, direction)
        if direction @ error.of_gradient @ direction > _NOISY_SHARE * np.square(scores).sum():
            own, again = bends(simulator, 0, direction), bends(other, 1, direction)
            if not again.sum() > _CLEAR * np.sqrt(np.square(own - again).sum() / 2):
                noisy[largest_entries(direction)] = True
    return noisy


def _linearised_groups(maximum: Maximum, groups: int) -> Array:
    """Return each group's first-order effect on a person's log-likelihood and gradient."""
    simulator, whole, effects = maximum.simulator, maximum.contributions, []
    cuts = np.arange(groups + 1) * simulator.draws.count // groups
    for start, stop in itertools.pairwise(cuts.tolist()):
        part = simulator.contributions(maximum.theta, range(start, stop))
        ratio = np.exp(part.logs - whole.logs)
        effects.append(np.column_stack((ratio - 1, ratio[:, None] * (part.scores - whole.scores))))
    return np.array(effects)
