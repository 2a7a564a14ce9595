"""Parts of a large sample that stand for all of it. Rows that matter more are drawn more often."""

import math

import numpy as np

from vssframe._geometry.terms import Terms
from vssframe._kernel.arrays import Array


def chances(rate: float, boosts: Array) -> Array:
    """Return each draw's of being in a part: `rate` times its boost, to a power of two above."""
    return np.minimum(rate * np.exp2(np.ceil(np.log2(np.maximum(boosts, 1.0)))), 1.0)


def drawn(whole: Terms, rate: float, boosts: Array | None = None) -> Terms:
    """Return the part, which is the same every time. Those of equal chance keep their total."""
    rng, size = np.random.default_rng(0), whole.size
    is_boosted = np.zeros(size, bool) if boosts is None else boosts > 1
    boosted = np.flatnonzero(is_boosted)
    usual = rng.choice(size, min(math.ceil(rate * size), size), replace=False, shuffle=False)
    usual = usual[~is_boosted[usual]]
    strata = [(usual if usual.size else np.flatnonzero(~is_boosted), size - boosted.size)]
    levels = np.empty(0) if boosts is None else chances(rate, boosts[boosted])
    for chance in np.unique(levels).tolist():
        members = boosted[levels == chance]
        chosen = rng.choice(members, math.ceil(chance * members.size), replace=False, shuffle=False)
        strata.append((chosen, members.size))
    draws = np.concatenate([np.sort(chosen) for chosen, _ in strata])
    shares = [count / max(chosen.size, 1) / size for chosen, count in strata]
    return whole.part(draws, np.repeat(shares, [chosen.size for chosen, _ in strata]))
