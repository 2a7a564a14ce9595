"""Placing each person's draws at their posterior: the tastes that their choices make likely.

The peak and its curvature come first. A skewed or two-peaked posterior has its mass elsewhere, so a
trial then corrects the mean and the covariance, as far as its effective size supports. It also
shows how the posterior moves with the parameters. The trial's draws are its own, so it adds no
bias, and the result depends only on the data, the parameters and the seed.
"""

import attrs
import numpy as np

from vssframe.plugin import Array
from vssframe_mixedlogit._data._choices import Choices, rescale
from vssframe_mixedlogit._draws._placement import Placement
from vssframe_mixedlogit._draws._streams import Draws
from vssframe_mixedlogit._estimation._simulator import Simulator
from vssframe_mixedlogit._kernels._likelihood import SCORES, SHAPE, SQUARE, WEIGHT
from vssframe_mixedlogit._kernels._modes import find_modes, scratch_shapes
from vssframe_mixedlogit._kernels._threads import in_parallel
from vssframe_mixedlogit._specification._distributions import LINEAR, NORMAL
from vssframe_mixedlogit._specification._links import of_people, packed_positions
from vssframe_mixedlogit._specification._terms import Terms
from vssframe_mixedlogit._specification._units import Units

_SCOUTS = 256
_SCOUT_STREAM, _TRIAL_STREAM, _NOISE_STREAM = range(2**16, 2**16 + 3)  # Beyond the replicates.
_WORK_OF_A_MODE = 256  # In draws.
# How much the prior holds the draws back. 1 gives the least noise in the gradient of a normal
# posterior. A scale without bound makes edges too sharp for a trial to find, which need less.
_RESISTANCE, _RESISTANCE_AT_EDGES = 1.0, 0.2
_RIDGE = 0.01


@np.errstate(all="ignore")
def placed_at(simulator: Simulator, theta: Array) -> Simulator:
    """Return the simulator with its draws placed and shared out for `theta`, if it places them."""
    draws = simulator.draws
    if not draws.follows_posteriors:
        return simulator
    if draws.placement is not None and np.array_equal(draws.placement.theta, theta):
        return simulator
    random, first = simulator.terms.random, _at_peaks(simulator, theta).widened()
    means, covariances, size = _trial(simulator, first, Placement.TRIAL, _TRIAL_STREAM)
    placement = first.corrected(means, covariances[:, :random, :random], size)
    placement = attrs.evolve(placement, moves=_moves(simulator.terms, first, covariances))
    return _shared_out(simulator.using(placement=placement, counts=None), theta)


def placed_in_any_units(
    choices: Choices, terms: Terms, draws: Draws, seed: int, params: Array
) -> tuple[Simulator, Array, Array]:
    """Return the simulator that a fit has at the user's `params`, and those in its units.

    The last result is what those units multiply each taste by.
    """
    columns = len(terms.columns)
    units = (
        rescale(choices, terms)[0]
        if draws.follows_posteriors
        else Units.of(terms, np.ones(columns))
    )
    theta, scales = units.scaled(params), (units.multiplier * np.exp(units.offset))[:columns]
    return placed_at(Simulator(choices, terms, draws, seed), theta), theta, scales


def _shared_out(simulator: Simulator, theta: Array) -> Simulator:
    """Return the placed simulator with more draws for those who are noisy in a second trial."""
    part, people = Placement.PART, simulator.choices.people
    trial = simulator.using(count=Placement.TRIAL, source="sobol")
    starts = range(0, trial.draws.count, part)
    parts = [trial.contributions(theta, range(at, at + part), _NOISE_STREAM) for at in starts]
    scores = simulator.standardised(np.array([one.scores for one in parts]))
    logs = np.array([one.logs for one in parts]) * (people * simulator.weight_shares)
    return simulator.using(counts=Placement.counts(simulator.draws.count, logs, scores))


def _is_linear(terms: Terms) -> bool:
    """Whether utilities are linear in the variates, which makes every posterior log-concave."""
    return terms.price < terms.fixed and all(d.shape == LINEAR for d in terms.distributions)


def _at_peaks(simulator: Simulator, theta: Array) -> Placement:
    choices, terms = simulator.choices, simulator.terms
    found = Placement.of_population(terms, theta, choices.traits)
    centres, roots = found.centres, found.roots
    if not _is_linear(terms):  # There may be several peaks, so start near the mass.
        centres[:] = _trial(simulator, found, _SCOUTS, _SCOUT_STREAM)[0]

    def run(people: range) -> None:
        shapes = scratch_shapes(choices.most_rows, len(terms.columns), terms.random)
        tastes, utilities, vectors = map(np.empty, shapes)
        own = slice(people.start, people.stop)
        find_modes(
            choices.attributes, choices.situation_starts,
            choices.person_starts[people.start : people.stop + 1],
            terms.structure, of_people(found.values, people), terms.variates, terms.price,
            tastes, utilities, vectors, centres[own], roots[own],
        )  # fmt: skip

    in_parallel(run, choices.rows_before * _WORK_OF_A_MODE)
    lost = ~np.isfinite(roots.sum(axis=(1, 2)) * np.einsum("pkk->pk", roots).prod(axis=1))
    centres[lost], roots[lost] = 0.0, np.eye(terms.random)
    return found


def _trial(
    simulator: Simulator, placement: Placement, count: int, stream: int
) -> tuple[Array, Array, Array]:
    """Return posterior moments for each person, and the effective number of draws behind them.

    They are the offsets' means, and the covariance of the offsets and the latent scores. All are
    zero for a person whose likelihood is out of range.
    """
    terms, theta = simulator.terms, placement.theta
    trial = simulator.using(count=count, counts=None, source="sobol", placement=placement)
    sums = trial.sums(theta, range(count), stream, SHAPE)
    moments = sums[:, SCORES:] / sums[:, [WEIGHT]]
    size = sums[:, WEIGHT] ** 2 / sums[:, SQUARE]
    lost = ~(np.abs(moments).max(axis=1) < 1e10)
    moments[lost], size[lost] = 0.0, 0.0
    scores, offsets, products = np.hsplit(moments, terms.links.slots + np.array([0, terms.random]))
    means = np.hstack((offsets, scores[:, : len(terms.columns)]))
    products = products[:, packed_positions(means.shape[1])]
    covariances = products - means[:, :, None] * means[:, None, :]
    return offsets, covariances, size


def _moves(terms: Terms, trial: Placement, covariances: Array) -> Array:
    """Return the shifts of the variates that best keep each person's likelihood as it is.

    The prior resists them, so draws stay where the choices say little. A bounded variate cannot
    shift, and that of a censored coefficient would carry its kink into every parameter.
    """
    movable = terms.variates == NORMAL
    movable[terms.factor[terms.is_kinked & (terms.factor < terms.random)]] = False
    random = terms.random
    spreads = np.zeros((random + 1, len(terms.columns)))
    spreads[terms.structure[1], terms.structure[0]] = trial.values[0]  # People share the movable.
    # The slope of the log-posterior by the variates, in terms of the offsets and the scores.
    slopes = np.zeros((len(covariances), random + 1, covariances.shape[1]))
    resistance = _RESISTANCE if _is_linear(terms) else _RESISTANCE_AT_EDGES
    slopes[:, :random, :random] = -resistance * np.linalg.inv(trial.roots).transpose(0, 2, 1)
    slopes[:, :, random:] = spreads
    slopes *= np.append(movable, False)[:, None]
    mixed = slopes @ covariances
    normal = mixed @ slopes.transpose(0, 2, 1)
    ridge = _RIDGE + 1e-10 * np.einsum("pkk->p", normal)[:, None, None]
    return -np.linalg.solve(normal + ridge * np.eye(random + 1), mixed[:, :, random:])
