"""From a model's parameters to each person's locations and spreads, and back for derivatives.

The kernels know only locations and spreads, which are the slots here. A shift adds a parameter
times a person's trait to a location, and a zero-bounded distribution has its location as its
spread too. Both are linear, so the chain rule needs no second derivatives.
"""

from collections.abc import Sequence

import numpy as np

from vssframe.plugin import Array, IntArray


def of_people(values: Array, people: range) -> Array:
    """Return some people's rows of `Links.values`, where a single row stands for everyone."""
    return values if len(values) == 1 else values[people.start : people.stop]


class Links:
    """Each link adds a parameter times a column of `traits` to a slot.

    `traits` has a row for each person, and its first column is all ones.
    """

    def __init__(self, links: Sequence[tuple[int, int, int]]) -> None:
        self._links = links
        self._parameter, self._trait, self._slot = np.array(links).T
        self.slots, self._parameters = int(self._slot.max()) + 1, int(self._parameter.max()) + 1
        self._is_identity = len(links) == self.slots == self._parameters

    def values(self, theta: Array, traits: Array) -> Array:
        """Return a row of slots for each person, or a single one if nothing is shifted."""
        if self._is_identity:
            return np.array([theta], dtype=np.float64)
        values = np.zeros((len(traits) if self._trait.any() else 1, self.slots))
        for parameter, trait, slot in self._links:
            values[:, slot] += theta[parameter] * traits[: len(values), trait]
        return values

    def scores(self, by_slots: Array, traits: Array) -> Array:
        """Turn each person's derivatives by the slots into those by the parameters."""
        if self._is_identity:
            return by_slots
        scores = np.zeros((len(by_slots), self._parameters))
        for parameter, trait, slot in self._links:
            scores[:, parameter] += by_slots[:, slot] * traits[:, trait]
        return scores

    def hessian(self, weights: Array, triangles: Array, traits: Array) -> Array:
        """Return the weighted sum by the parameters of people's packed Hessians by the slots."""
        packed = packed_positions(self.slots)
        if self._is_identity:
            return np.asarray(np.einsum("p,pk->k", weights, triangles)[packed])
        hessian, of_links = np.zeros((self._parameters,) * 2), traits[:, self._trait]
        for parameter, trait, slot in self._links:
            pairs = triangles[:, packed[slot, self._slot]]
            row = np.einsum("p,pk,pk->k", weights * traits[:, trait], of_links, pairs)
            hessian[parameter] += np.bincount(self._parameter, row)
        return (hessian + hessian.T) / 2


def packed_positions(size: int) -> IntArray:
    """Return where each entry of a symmetric matrix is in its lower triangle, packed by rows."""
    high, low = np.maximum.outer(*[np.arange(size)] * 2), np.minimum.outer(*[np.arange(size)] * 2)
    return np.asarray(high * (high + 1) // 2 + low)
