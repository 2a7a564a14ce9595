"""The integrals over the nodes of a chunk of units, and their derivatives in x."""

import numpy as np

from vssframe.plugin import Array, Box, DifferenceSteps, Placement, derivative
from vssframe_moments._likelihood import _rules
from vssframe_moments._likelihood._densities import Chunk, Densities
from vssframe_moments._likelihood._nodes import Nodes, Rule, log_volumes, weighted

_LEAST = np.finfo(float).min
_SHIFT = 1e-6  # For the slopes in z, in the posterior's deviations.


class Integrand:
    """A chunk of units that have one rule, or else share some `points` u."""

    def __init__(self, densities: Densities, nodes: Nodes, points: Array | None) -> None:
        self.nodes, count = nodes, int(nodes.counts[0])
        self._chunk = Chunk(densities, nodes.units, count)
        if points is not None:
            u, logs = points, np.zeros(count)
        elif nodes.rules[0] == Rule.FIXED:
            u, logs = _rules.fixed_rule(densities.dimension, count)
        else:
            u, logs = _drawn(nodes, (densities.dimension, count, densities.records.size))
        self._basis = np.concatenate([np.ones((1, *u.shape[1:])), u])
        self._log_weights = logs.reshape(count, -1)
        self._z = self._placed(nodes.frames) if nodes.frames.size else u
        self._known: Array | None = None

    def heights(self) -> Array:
        """Return the log of the density times the prior's, up to a constant, at each node."""
        if self._known is None:
            self._known = self._heights_of(self.nodes.x, self._z)
        return self._known

    def height_slopes(self, steps: DifferenceSteps | None, box: Box | None) -> Array:
        """Return their derivatives in x, as the nodes move, with the variables on a first axis."""
        x, frames, moves = self.nodes.x, self.nodes.frames, self.nodes.moves
        if steps is not None:
            found = derivative(lambda y: self._heights_at(y).ravel(), x, box, steps)
            return found.T.reshape(x.size, -1, frames.shape[-1])
        found = self._chunk.gradients(x, self._z)
        for i, row in enumerate(() if moves is None else moves.transpose(1, 0, 2, 3)):
            shifted = self._z.copy()
            shifted[i] += _SHIFT * frames[i, i + 1]
            rises = (self._heights_of(x, shifted) - self.heights()) / (shifted[i] - self._z[i])
            found += rises * self._placed(row)
        return found

    def moments(self) -> Array:
        """Return each unit's log-likelihood, and its posterior means of u and of its products."""
        logs, weights = self._posterior()
        products = self._basis[:, None] * self._basis[1:]
        return np.vstack([logs, _means(products.reshape(-1, *products.shape[2:]), weights)])

    def spreads(self) -> Array:
        """Return each unit's log-likelihood, and its posterior means of z and of its squares."""
        logs, weights = self._posterior()
        return np.vstack([logs, _means(self._z, weights), _means(self._z**2, weights)])

    def effective_draws(self) -> Array:
        """Return how many equal weights each unit's are worth."""
        return np.asarray(1 / np.square(self._posterior()[1]).sum(axis=0))

    def values(self) -> Array:
        """Return each unit's log-likelihood and its posterior mean of z."""
        logs, weights = self._posterior()
        return np.vstack([logs, _means(self._z, weights)])

    def slopes(self, steps: DifferenceSteps | None, box: Box | None) -> Array:
        """Return the derivatives of those in x."""
        weights, frames, moves = self._posterior()[1], self.nodes.frames, self.nodes.moves
        products = weighted(weights, self.height_slopes(steps, box))
        gaps = self._z - _means(self._z, weights)[:, None]
        scores, of_means = products.sum(axis=1), np.einsum("nku,iku->niu", products, gaps)
        if moves is not None:
            scores += np.einsum("nkku,kku->nu", moves[:, :, 1:], 1 / frames[:, 1:])
            of_means += np.einsum("niju,ju->niu", moves, _means(self._basis, weights))
        return np.concatenate([scores[:, None], of_means], axis=1)

    def _placed(self, frames: Array) -> Array:
        if self._basis.ndim == 2:
            return np.asarray(self._basis.T @ frames)
        return (frames.transpose(2, 0, 1) @ self._basis.transpose(2, 0, 1)).transpose(1, 2, 0)

    def _heights_at(self, x: Array) -> Array:
        if self.nodes.moves is None:
            return self._chunk.logs(x, self._z)  # The prior's part does not change.
        return self._heights_of(x, self._placed(self.nodes.frames_at(x)))

    def _heights_of(self, x: Array, z: Array) -> Array:
        return np.asarray(self._chunk.logs(x, z) - np.einsum("iku,iku->ku", z, z) / 2)

    def _posterior(self) -> tuple[Array, Array]:
        """Return the log-likelihoods, and the nodes' shares of them."""
        terms = self.heights() + self._log_weights
        terms -= (top := np.maximum(terms.max(axis=0), _LEAST))
        terms /= (total := np.exp(terms, out=terms).sum(axis=0))
        return top + np.log(total) + log_volumes(self.nodes.frames), terms


def _drawn(nodes: Nodes, shape: tuple[int, int, int]) -> tuple[Array, Array]:
    """Return a rule of draws, in terms of the frames for which they were placed."""
    if nodes.mixtures is None or nodes.anchors is None or nodes.rules[0] == Rule.POPULATION:
        return _rules.population(_rules.uniforms(nodes.key, shape, nodes.units))
    fractions = _rules.uniforms(nodes.key, shape, nodes.units, even=True)
    own, anchors = nodes.mixtures.transpose(2, 0, 1), nodes.anchors.transpose(2, 0, 1)
    z, logs = _rules.mixture(fractions, Placement(own[..., 0], own[..., 1:]))
    u = np.linalg.inv(anchors[..., 1:]) @ (z.transpose(2, 0, 1) - anchors[..., :1])
    return u.transpose(1, 2, 0), logs - log_volumes(nodes.anchors)


def _means(numbers: Array, weights: Array) -> Array:
    return numbers @ weights if numbers.ndim == 2 else np.einsum("iku,ku->iu", numbers, weights)
