"""From a model's parameters to each person's locations and spreads, and back for derivatives.

The kernels know only locations and spreads, which are the slots here. A shift adds a parameter
times a person's trait to a location, and a zero-bounded distribution has its location as its
spread too. Both are linear, so the chain rule needs no second derivatives.

With latent classes, the kernels take each person once as a member of every class. Members are in
the order of people, and then of classes.
"""

from collections.abc import Sequence

import numpy as np

from vssframe.plugin import Array, IntArray


def of_people(values: Array, people: range) -> Array:
    """Return some members' rows of `Links.values`, where a single row stands for everyone."""
    return values if len(values) == 1 else values[people.start : people.stop]


class Links:
    """Each link adds a parameter times a column of `traits` to a slot of a class.

    They are in the order of their parameters. `traits` has a row for each person, and its first
    column is all ones.
    """

    def __init__(self, links: Sequence[tuple[int, int, int, int]]) -> None:
        self._parameter, self._trait, self._class, self._slot = np.array(links).T
        self.slots, self._classes = int(self._slot.max()) + 1, int(self._class.max()) + 1
        self._place = self._class * self.slots + self._slot
        self._firsts = np.flatnonzero(np.diff(self._parameter, prepend=-1))
        self._shifts = np.flatnonzero(self._trait).tolist()

    def values(self, theta: Array, traits: Array) -> Array:
        """Return a row of slots for each member, or a single one if they are all alike."""
        plain = np.where(self._trait == 0, theta[self._parameter], 0.0)
        values: Array = np.array([np.bincount(self._place, plain, self._classes * self.slots)])
        if self._shifts or self._classes > 1:
            values = np.repeat(values, len(traits), axis=0)
        for link in self._shifts:
            values[:, self._place[link]] += (
                theta[self._parameter[link]] * traits[:, self._trait[link]]
            )
        return values.reshape(-1, self.slots)

    def scores(self, by_slots: Array, traits: Array) -> Array:
        """Turn members' derivatives by the slots into each person's sum by the parameters."""
        parts = by_slots.reshape(len(traits), -1).take(self._place, axis=1)
        if self._shifts:
            parts[:, self._shifts] *= traits[:, self._trait[self._shifts]]
        is_single = self._firsts.size == self._place.size
        return parts if is_single else np.add.reduceat(parts, self._firsts, axis=1)

    def hessian(self, weights: Array, triangles: Array, traits: Array) -> Array:
        """Return the weighted sum by the parameters of members' packed Hessians by the slots."""
        packed, by_links = packed_positions(self.slots), np.zeros((self._place.size,) * 2)
        for klass in range(self._classes):
            own, members = np.flatnonzero(self._class == klass), slice(klass, None, self._classes)
            slots, shares, lower = self._slot[own], weights[members], triangles[members]
            by_links[np.ix_(own, own)] = np.einsum("p,pk->k", shares, lower)[
                packed[np.ix_(slots, slots)]
            ]
            for link in own[self._trait[own] > 0]:
                shifted, pairs = (
                    shares * traits[:, self._trait[link]],
                    lower[:, packed[self._slot[link], slots]],
                )
                row = np.einsum("p,pk,pk->k", shifted, traits[:, self._trait[own]], pairs)
                by_links[link, own] = by_links[own, link] = row
        return np.add.reduceat(np.add.reduceat(by_links, self._firsts), self._firsts, axis=1)


def packed_positions(size: int) -> IntArray:
    """Return where each entry of a symmetric matrix is in its lower triangle, packed by rows."""
    high, low = np.maximum.outer(*[np.arange(size)] * 2), np.minimum.outer(*[np.arange(size)] * 2)
    return np.asarray(high * (high + 1) // 2 + low)
