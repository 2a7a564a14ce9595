"""Starting values: the plain logit fit with modest spreads, and random ones around it."""

import numpy as np

from vssframe import compose
from vssframe.plugin import Array
from vssframe_mixedlogit._draws._streams import Draws
from vssframe_mixedlogit._estimation._runs import Runs
from vssframe_mixedlogit._estimation._settings import AUTO
from vssframe_mixedlogit._estimation._simulator import Simulator
from vssframe_mixedlogit._specification._arguments import specify
from vssframe_mixedlogit._specification._distributions import DEVIATIONS, LINEAR
from vssframe_mixedlogit._specification._survey import Survey
from vssframe_mixedlogit._specification._terms import Terms
from vssframe_mixedlogit._specification._units import Units

_DEVIATION = 0.5  # Of utility, per typical difference in the attribute.
_LEAST_SIZE = 0.1
_TOL = 1e-2
_STEPS = 100


def default_start(simulator: Simulator, given: Array) -> Array:
    """Fill in the parameters that are NaN in `given`."""
    terms = simulator.terms
    count = len(terms.columns)
    theta = np.zeros(given.size)
    if (terms.random or terms.price >= 0) and np.isnan(given[:count]).any():
        theta[:count] = _plain_logit(simulator, given[:count])
    deviations = np.full(count, _DEVIATION)
    if terms.price >= 0:
        # The scale cannot pass through zero, so it starts on the side that the data wants.
        size = max(abs(theta[terms.price]), _LEAST_SIZE)
        negative = theta[terms.price] > 0 and terms.distributions[terms.price].shape == LINEAR
        scale = -size if negative else size
        theta, deviations = theta / scale, deviations / size
        theta[terms.price], deviations[terms.price] = scale, _DEVIATION * size
    for k, distribution in enumerate(terms.distributions):
        if distribution.is_logarithmic:
            theta[k] = np.log(max(distribution.sign * theta[k], _LEAST_SIZE))
            deviations[k] = _DEVIATION
        elif distribution.shape != LINEAR:
            theta[k] = max(theta[k], 0.0)
        deviations[k] /= DEVIATIONS[distribution.variate]
    theta[terms.is_deviation] = deviations[terms.owner[terms.is_deviation]]
    return np.where(np.isnan(given), theta, given)


def _plain_logit(simulator: Simulator, given: Array) -> Array:
    terms = simulator.terms
    # A held coefficient may be all that identifies another, so it is held here too.
    linear = np.array([d.shape == LINEAR for d in terms.distributions]) & (terms.price < 0)
    is_held = ~terms.is_free[: given.size] & linear
    held = {terms.columns[k]: given[k] for k in np.flatnonzero(is_held).tolist()}
    plain = Terms(specify(choice="", situation="", fixed=terms.columns, held=held), Survey())
    draws = Draws(simulator.draws.appearance, 1, plain.variates, "pseudo")
    fitting = Simulator(simulator.choices, plain, draws, 0)
    theta = np.where(is_held, given, 0.0)
    information = fitting.information(theta, 1)[1]
    runs = Runs(Units.of(plain, np.ones(given.size)))
    return runs.solve(fitting, 1, theta, compose(AUTO), _TOL, information, most_steps=_STEPS)[0]


def random_starts(theta: Array, simulator: Simulator, count: int, seed: int) -> list[Array]:
    """Return `count` random starts around `theta`, which differ in the free parameters only."""
    rng, terms, axes = np.random.default_rng([seed, 1]), simulator.terms, simulator.axes
    noise = rng.normal(size=(count, theta.size))
    shifted = (
        theta + noise * np.maximum(np.abs(np.linalg.solve(axes, theta)), _DEVIATION) / 2 @ axes.T
    )
    starts = np.where(terms.is_deviation, 2 * np.abs(theta) * np.exp(noise * 0.75), shifted)
    return list(np.where(terms.is_free, starts, theta))
