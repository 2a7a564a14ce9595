"""Latent classes: a person's likelihood is the mean of their members', weighted by the priors.

The priors are a logit of the classes' utilities, which are a slot that the kernels do not read. A
model without classes has one, whose prior and posterior are 1.
"""

import numpy as np

from vssframe.plugin import Array, IntArray
from vssframe_mixedlogit._specification._links import packed_positions
from vssframe_mixedlogit._specification._terms import Terms


def _normalised(logs: Array) -> tuple[Array, Array]:
    """Return the log of each row's sum of exponentials, and the entries' shares of it, flat."""
    columns = np.array(logs.T, order="C")  # NumPy is slow along a short last axis.
    top = columns.max(axis=0)
    odds = np.exp(columns - top)
    total = odds.sum(axis=0)
    return top + np.log(total), (odds / total).T.ravel()


def priors(terms: Terms, values: Array) -> Array:
    """Return each member's probability of being the person, before any choice is seen."""
    return _normalised(values[:, terms.membership].reshape(-1, terms.classes))[1]


def class_shares(terms: Terms, theta: Array, traits: Array, weights: Array) -> Array:
    """Return the mean of the people's priors."""
    each = priors(terms, terms.links.values(theta, traits)).reshape(-1, terms.classes)
    return np.asarray(np.average(each, axis=0, weights=weights))


class Mixture:
    """Some people's log-likelihoods, `logs`, and their members' `posteriors`."""

    def __init__(self, terms: Terms, of_members: Array, values: Array, people: slice) -> None:
        self._terms, self._slot = terms, terms.membership
        self.logs, self.posteriors = of_members, np.ones(1)
        if terms.classes > 1:
            utilities = values[:, self._slot].reshape(-1, terms.classes)[people]
            logsums, self._priors = _normalised(utilities)
            joint, self.posteriors = _normalised(utilities + of_members.reshape(utilities.shape))
            self.logs = joint - logsums

    def by_person(self, of_members: Array) -> Array:
        """Sum over the classes."""
        return np.asarray(np.einsum("pc->p", of_members.reshape(-1, self._terms.classes)))

    def with_scores(self, by_slots: Array) -> Array:
        """Add those of the classes' utilities to the members' scores times their posteriors."""
        if self._terms.classes > 1:
            by_slots[:, self._slot] = self.posteriors - self._priors
        return by_slots

    def hessian(self, moments: Array, scores: Array, weights: Array, traits: Array) -> Array:
        """Return the weighted sum of the people's Hessians, given their `scores`.

        A row of `moments` is the gradient and the packed Hessian of a member's likelihood by the
        slots, times its prior and over the person's likelihood.
        """
        links, classes = self._terms.links, self._terms.classes
        by_slots, triangles = np.hsplit(moments, [links.slots])
        hessian = np.zeros((scores.shape[1],) * 2)
        if classes > 1:
            triangles[:, packed_positions(links.slots)[self._slot]] = self.with_scores(by_slots)
            of_logsum = links.scores(
                np.outer(self._priors, np.eye(links.slots)[self._slot]), traits
            )
            scores, hessian = scores + of_logsum, _products(weights, of_logsum)
        of_members = links.hessian(np.repeat(weights, classes), triangles, traits)
        return hessian + of_members - _products(weights, scores)


def _products(weights: Array, rows: Array) -> Array:
    return np.asarray(np.einsum("pj,pk->jk", weights[:, None] * rows, rows))


def in_order_of_size(terms: Terms, theta: Array, traits: Array, weights: Array) -> Array:
    """Return the same model with the largest class first, among those that are held alike."""
    of_shares = terms.owner == terms.membership
    if terms.classes == 1 or not terms.is_free[of_shares].all():
        return theta

    def rows(which: Array) -> list[IntArray]:
        return [np.flatnonzero(which & (terms.klass == klass)) for klass in range(terms.classes)]

    tastes, utilities = np.array(rows(~of_shares)), np.array(rows(of_shares)[1:])
    kinds = np.unique(np.nan_to_num(terms.held[tastes], nan=np.inf), axis=0, return_inverse=True)[1]
    shares, order = class_shares(terms, theta, traits, weights), np.empty(terms.classes, np.int64)
    order[np.argsort(kinds.ravel(), kind="stable")] = np.lexsort((-shares, kinds.ravel()))
    ordered, every = theta.copy(), np.vstack((0 * utilities[0], theta[utilities]))[order]
    ordered[tastes], ordered[utilities] = theta[tastes[order]], every[1:] - every[0]
    return ordered
