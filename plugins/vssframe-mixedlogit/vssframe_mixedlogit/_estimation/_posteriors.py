"""Placing each person's draws at their posterior: the tastes that their choices make likely.

The peak and its curvature come first. A skewed or two-peaked posterior has its mass elsewhere, so a
trial then corrects the mean and the covariance, as far as its effective size supports. It also
shows how the posterior moves with the parameters. The trial's draws are its own, so it adds no
bias, and the result depends only on the data, the parameters and the seed.
"""

import attrs
import numpy as np

from vssframe.plugin import Array, on_cores
from vssframe_mixedlogit._data._choices import Choices
from vssframe_mixedlogit._data._standardising import Standard
from vssframe_mixedlogit._draws._placement import Placement
from vssframe_mixedlogit._draws._streams import Draws
from vssframe_mixedlogit._estimation._simulator import MANY_PEOPLE, Simulator
from vssframe_mixedlogit._kernels._likelihood import (
    GRADIENT,
    SCORES,
    SHAPE,
    SQUARE,
    WEIGHT,
    scratch_lanes,
)
from vssframe_mixedlogit._kernels._modes import find_modes
from vssframe_mixedlogit._kernels._threads import in_parallel, thread_count
from vssframe_mixedlogit._specification._distributions import LINEAR, NORMAL
from vssframe_mixedlogit._specification._links import of_people
from vssframe_mixedlogit._specification._terms import Terms
from vssframe_mixedlogit._specification._units import Units

_SLAB = 2048  # People who are placed together. NumPy's part too then runs on all cores.
_SCOUTS = 256
_SCOUT_STREAM, _TRIAL_STREAM, _NOISE_STREAM = range(2**16, 2**16 + 3)  # Beyond the replicates.
_WORK_OF_A_MODE = 256  # In draws.
# How much the prior holds the draws back. 1 gives the least noise in the gradient of a normal
# posterior. A scale without bound makes edges too sharp for a trial to find, which need less.
_RESISTANCE, _RESISTANCE_AT_EDGES = 1.0, 0.2
_RIDGE = 0.01
_LEAST_EFFECTIVE = 4  # Plain draws are cheaper, and do if a trial's are worth so many to everyone.


@np.errstate(all="ignore")
def placed_at(simulator: Simulator, theta: Array) -> Simulator:
    """Return the simulator with its draws placed and shared out for `theta`, if it places them."""
    draws = simulator.draws
    if not draws.follows_posteriors:
        return simulator
    if draws.placement is not None and np.array_equal(draws.placement.theta, theta):
        return simulator if draws.counts is not None else _shared_out(simulator, draws.placement)
    everyone = np.arange(simulator.choices.people)
    slabs = np.array_split(everyone, max(everyone.size // _SLAB, 1))
    parts = on_cores(lambda some: _placement(simulator.among(some), theta), slabs, thread_count())
    return _shared_out(simulator, Placement.joined(parts))


def _placement(simulator: Simulator, theta: Array) -> Placement:
    random, first = simulator.terms.random, _at_peaks(simulator, theta).widened()
    means, covariances, size = _trial(simulator, first, Placement.TRIAL, _TRIAL_STREAM)
    placement = first.corrected(means, covariances[:, :random, :random], size)
    return attrs.evolve(
        placement, moves=_moves(simulator.terms, first, covariances), effective=size
    )


@np.errstate(all="ignore")
def needs_placing(simulator: Simulator, theta: Array) -> bool:
    """Return whether plain draws would serve anyone badly at `theta`.

    Several choices narrow a person's tastes. Of single ones, a trial shows it.
    """
    choices = simulator.choices
    if choices.situations > choices.people:
        return True
    plain = simulator.using(count=Placement.TRIAL, source="sobol", placement=None, counts=None)
    effective = plain.contributions(theta, range(Placement.TRIAL), _NOISE_STREAM).effective
    return not (effective[choices.weights > 0] >= _LEAST_EFFECTIVE).all()


def placed_in_any_units(
    choices: Choices, terms: Terms, draws: Draws, seed: int, params: Array
) -> tuple[Simulator, Array, Units]:
    """Return the simulator that a fit has at the user's `params`, those in its units, and these."""
    units = Standard.made_of(choices, terms).units
    simulator, theta = Simulator(choices, terms, draws, seed), units.scaled(params)
    if draws.follows_posteriors is None:
        simulator = simulator.using(follows_posteriors=needs_placing(simulator, theta))
    return placed_at(simulator, theta), theta, units


def _shared_out(simulator: Simulator, placement: Placement) -> Simulator:
    """Return the placed simulator with more draws for those who are noisy in a second trial.

    Of very many people, it takes those who did worst in the first, for their weight.
    """
    part, people, draws = Placement.PART, simulator.choices.people, simulator.draws
    worst = placement.effective.reshape(people, -1).min(axis=1) / simulator.weight_shares**2
    tried = np.sort(np.argsort(worst, kind="stable")[:MANY_PEOPLE])
    trial = simulator.using(placement=placement, counts=None, count=Placement.TRIAL, source="sobol")
    trial, starts = trial.among(tried), range(0, Placement.TRIAL, part)
    parts = [
        trial.contributions(placement.theta, range(at, at + part), _NOISE_STREAM) for at in starts
    ]
    scores = trial.standardised(np.array([one.scores for one in parts]))
    logs = np.array([one.logs for one in parts]) * (people * simulator.weight_shares[tried])
    counts = np.full(people, draws.count)
    counts[tried] = Placement.counts(draws.count, logs, scores)
    return simulator.using(placement=placement, counts=simulator.of_members(counts))


def _is_linear(terms: Terms) -> bool:
    """Whether utilities are linear in the variates, which makes every posterior log-concave."""
    return terms.price < terms.fixed and all(d.shape == LINEAR for d in terms.distributions)


def _at_peaks(simulator: Simulator, theta: Array) -> Placement:
    choices, terms = simulator.choices, simulator.terms
    found = Placement.of_population(terms, theta, choices.traits)
    centres, roots = found.centres, found.roots
    if not _is_linear(terms):  # There may be several peaks, so start near the mass.
        centres[:] = _trial(simulator, found, _SCOUTS, _SCOUT_STREAM)[0]

    def run(some: range) -> None:
        own, form = slice(some.start, some.stop), simulator.form._replace(drawn=False)
        scratch = np.empty(scratch_lanes(GRADIENT, simulator.most_rows, simulator.model))
        find_modes(
            form, choices.table, simulator.model, simulator.spans[own],
            of_people(found.values, some), scratch, centres[own], roots[own],
        )  # fmt: skip

    in_parallel(run, simulator.work_before * _WORK_OF_A_MODE)
    lost = ~np.isfinite(roots.sum(axis=(1, 2)) * np.einsum("pkk->pk", roots).prod(axis=1))
    centres[lost], roots[lost] = 0.0, np.eye(terms.random)
    return found


def _trial(
    simulator: Simulator, placement: Placement, count: int, stream: int
) -> tuple[Array, Array, Array]:
    """Return posterior moments for each person, and the effective number of draws behind them.

    They are the offsets' means, and the covariances that the task `SHAPE` describes. All are zero
    for a person whose likelihood is out of range.
    """
    terms, random = simulator.terms, simulator.terms.random
    trial = simulator.using(count=count, counts=None, source="sobol", placement=placement)
    sums = trial.sums(placement.values, range(count), stream, SHAPE)
    moments = sums[:, SCORES:] / sums[:, [WEIGHT]]
    size = sums[:, WEIGHT] ** 2 / sums[:, SQUARE]
    lost = ~(np.abs(moments).max(axis=1) < 1e10)
    moments[lost], size[lost] = 0.0, 0.0
    scores, offsets, products = np.hsplit(moments, terms.links.slots + np.array([0, terms.random]))
    means = np.hstack((offsets, scores[:, : len(terms.columns)]))
    varying = np.delete(means, slice(random, random + terms.fixed), axis=1)
    covariances = (
        products.reshape(len(means), 2 * random, -1) - varying[:, :, None] * means[:, None]
    )
    return offsets, covariances, size


def _moves(terms: Terms, trial: Placement, covariances: Array) -> Array:
    """Return the shifts of the variates that best keep each person's likelihood as it is.

    The prior resists them, so draws stay where the choices say little. A bounded variate cannot
    shift, and that of a censored coefficient would carry its kink into every parameter.
    """
    movable = terms.variates == NORMAL
    movable[terms.factor[terms.is_kinked & (terms.factor < terms.random)]] = False
    random, (owner, factor) = terms.random, terms.structure[:, len(terms.columns) :]
    # The slope of the log-posterior by the variates, in terms of the offsets and the scores.
    slopes = np.zeros((len(covariances), random + 1, 2 * random))
    resistance = _RESISTANCE if _is_linear(terms) else _RESISTANCE_AT_EDGES
    slopes[:, :random, :random] = -resistance * np.linalg.inv(trial.roots).transpose(0, 2, 1)
    slopes[:, factor, owner - terms.fixed + random] = trial.values[:, len(terms.columns) :]
    slopes *= np.append(movable, False)[:, None]
    mixed = slopes @ covariances
    normal = np.delete(mixed, slice(random, random + terms.fixed), axis=2) @ slopes.transpose(
        0, 2, 1
    )
    ridge = _RIDGE + 1e-10 * np.einsum("pkk->p", normal)[:, None, None]
    return -np.linalg.solve(normal + ridge * np.eye(random + 1), mixed[:, :, random:])
