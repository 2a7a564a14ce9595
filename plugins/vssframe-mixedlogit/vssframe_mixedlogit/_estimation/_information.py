"""Minus the Hessian of the mean log-likelihood.

It is exact, with two exceptions that are differenced from the exact gradient. One is a model with
nests or a factor on utility. The other is a censored coefficient: part of its curvature lies in the
kinks, which only a step across many of them can see.
"""

import functools
import math

import numpy as np

from vssframe.plugin import Array
from vssframe_mixedlogit._estimation._simulator import Contributions, Simulator
from vssframe_mixedlogit._kernels._likelihood import HESSIAN, SCORES, WEIGHT

_SLAB = 2**22  # The most numbers of people's Hessians that are held at once.
_STEP = 1e-6
_STEP_OVER_KINKS = 0.08


def derivatives(simulator: Simulator, theta: Array, size: int) -> tuple[Contributions, Array]:
    """Return the contributions and the information, on the first `size` draws."""
    compute = functools.partial(_derivatives, simulator, theta, range(size))
    each, information = simulator.of_everyone(("information", theta), size, compute)
    return Contributions(*each), information


def information_at(simulator: Simulator, theta: Array, size: int) -> Array:
    """Return the information alone."""
    return derivatives(simulator, theta, size)[1]


def _derivatives(simulator: Simulator, theta: Array, draws: range) -> tuple[Contributions, Array]:
    terms, axes = simulator.terms, simulator.axes

    def gradient(shift: Array) -> Array:
        return simulator.mean(simulator.evaluated(theta + axes @ shift, draws).scores) @ axes

    def central(shift: Array) -> Array:
        return np.asarray((gradient(shift) - gradient(-shift)) / (2 * shift.sum()))

    back = np.linalg.inv(axes)
    steps = np.diag(np.maximum(np.abs(back @ theta), 1.0))
    if simulator.form.is_linear:
        each, hessian = _exact_hessian(simulator, theta, draws)
        hessian = axes.T @ hessian @ axes
    else:
        each = simulator.evaluated(theta, draws)
        centre = simulator.mean(each.scores) @ axes
        # Without draws, both sides cost little, and no noise hides a direction that is flat.
        rows = [
            (gradient(h) - centre) / h.sum() if terms.random else central(h) for h in _STEP * steps
        ]
        hessian = (np.array(rows) + np.transpose(rows)) / 2
    for p in np.flatnonzero(terms.is_kinked):
        hessian[p] = hessian[:, p] = central(_STEP_OVER_KINKS * steps[p])
    return each, -back.T @ hessian @ back


def _exact_hessian(simulator: Simulator, theta: Array, draws: range) -> tuple[Contributions, Array]:
    terms, people, values = simulator.terms, simulator.choices.people, simulator.values(theta)
    size = max(_SLAB // (terms.classes * math.comb(terms.links.slots + 1, 2)), 1)
    hessian, parts = np.zeros((theta.size,) * 2), []
    for first in range(0, people, size):
        own = slice(first, min(first + size, people))
        members = range(own.start * terms.classes, own.stop * terms.classes)
        sums = simulator.sums(values, draws, task=HESSIAN, members=members)
        traits, weights = simulator.choices.traits[own], simulator.weight_shares[own]
        mixture = simulator.mixture(sums, values, len(draws), own)
        parts.append(simulator.reduced(sums, mixture, traits))
        moments = sums[:, SCORES:] * (mixture.posteriors / sums[:, WEIGHT])[:, None]
        hessian += mixture.hessian(moments, parts[-1].scores, weights, traits)
    return Contributions(*map(np.concatenate, zip(*parts, strict=True))), hessian
