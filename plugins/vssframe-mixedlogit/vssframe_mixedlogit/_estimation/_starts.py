"""Starting values: the plain logit fit with modest spreads, and random ones around it."""

import numpy as np

from vssframe import compose
from vssframe.plugin import Array
from vssframe_mixedlogit._draws._streams import Draws
from vssframe_mixedlogit._estimation._information import information_at
from vssframe_mixedlogit._estimation._runs import Runs
from vssframe_mixedlogit._estimation._settings import AUTO
from vssframe_mixedlogit._estimation._simulator import Simulator
from vssframe_mixedlogit._specification._arguments import specify
from vssframe_mixedlogit._specification._coefficients import LAMBDA, SCALE
from vssframe_mixedlogit._specification._distributions import DEVIATIONS, LINEAR
from vssframe_mixedlogit._specification._survey import Survey
from vssframe_mixedlogit._specification._terms import COMMON, Terms
from vssframe_mixedlogit._specification._units import Units

_DEVIATION = 0.5  # Of utility, per typical difference in the attribute.
_LEAST_SIZE = 0.1
_SCATTER = 0.5  # Of a parameter's size.
_TOL = 1e-2
_STEPS = 100


def default_start(simulator: Simulator, given: Array) -> Array:
    """Fill in the parameters that are NaN in `given`. The classes are then all alike."""
    terms = simulator.terms
    locations, deviations = np.zeros(len(terms.columns)), np.full(len(terms.columns), _DEVIATION)
    is_plain = simulator.form.is_linear and not terms.is_mixed
    if not is_plain and np.isnan(given[terms.is_location]).any():
        locations = _plain_logit(simulator, given)
    if terms.price >= 0:
        # The scale cannot pass through zero, so it starts on the side that the data wants.
        size = max(abs(locations[terms.price]), _LEAST_SIZE)
        negative = locations[terms.price] > 0 and terms.shapes[terms.price] == LINEAR
        scale = -size if negative else size
        locations, deviations = locations / scale, deviations / size
        locations[terms.price], deviations[terms.price] = scale, _DEVIATION * size
    for k, distribution in enumerate(terms.distributions):
        if distribution.is_logarithmic:
            locations[k] = np.log(max(distribution.sign * locations[k], _LEAST_SIZE))
            deviations[k] = _DEVIATION
        elif distribution.shape != LINEAR:
            locations[k] = max(locations[k], 0.0)
        deviations[k] /= DEVIATIONS[distribution.variate]
    locations[np.isin(terms.roles, (LAMBDA, SCALE))] = 1.0
    theta = (
        terms.is_location * locations[terms.owner] + terms.is_deviation * deviations[terms.owner]
    )
    return np.where(np.isnan(given), theta, given)


def _plain_logit(simulator: Simulator, given: Array) -> Array:
    """Return a coefficient for each column, which is 0 if it has a role."""
    terms = simulator.terms
    held = {name: 0.0 for name, role in zip(terms.columns, terms.roles, strict=True) if role}
    # A held coefficient may be all that identifies another, so it is held here too.
    for p in np.flatnonzero(terms.is_location & ~terms.is_free & (terms.klass == COMMON)):
        if terms.shapes[terms.owner[p]] == LINEAR and terms.price < 0:
            held.setdefault(terms.columns[terms.owner[p]], given[p])
    plain = Terms(specify(choice="", situation="", fixed=terms.columns, held=held), Survey())
    draws = Draws(simulator.draws.appearance, 1, plain.variates, "pseudo")
    fitting, theta = Simulator(simulator.choices, plain, draws, 0), np.nan_to_num(plain.held)
    if not plain.is_free.any():
        return theta
    runs, information = (
        Runs(Units.of(plain, np.ones(theta.size))),
        information_at(fitting, theta, 1),
    )
    return runs.solve(fitting, 1, theta, compose(AUTO), _TOL, information, most_steps=_STEPS)[0]


def scattered(simulator: Simulator, theta: Array, count: int) -> Array:
    """Return starts as rows. The first is `theta`, unless its classes are alike, as on a saddle."""
    terms, axes = simulator.terms, simulator.axes
    noise = np.random.default_rng([simulator.seed, 1]).normal(size=(count, theta.size))
    own = (terms.klass != COMMON) & (terms.owner != terms.membership) & terms.is_location
    tastes = np.array([theta[own & (terms.klass == klass)] for klass in range(terms.classes)])
    if terms.classes == 1 or len(np.unique(tastes, axis=0)) == terms.classes:
        noise[0] = 0.0
    noise[:, (terms.owner == terms.membership) | ~terms.is_free] = 0.0
    shifted = (
        theta
        + noise * np.maximum(np.abs(np.linalg.solve(axes, theta)), _DEVIATION) * _SCATTER @ axes.T
    )
    is_factor = terms.is_deviation | np.isin(terms.roles[terms.owner], (LAMBDA, SCALE))
    return np.where(is_factor, theta * np.exp(0.75 * noise), shifted)
