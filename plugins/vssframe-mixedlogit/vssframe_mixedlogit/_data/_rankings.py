"""What the answers say: which alternative was preferred to which others.

A ranking is a choice of the best, then of the best among the rest, and so on (Beggs, Cardell and
Hausman's exploded logit). A plain choice is a ranking with one place. Counts or shares are a
choice of each alternative that anybody took, which counts so often.
"""

import attrs
import numpy as np
import pandas as pd

from vssframe import InputError
from vssframe.plugin import Array, BoolArray, IntArray
from vssframe_mixedlogit._data._columns import blanks, numbers, refuse_rows
from vssframe_mixedlogit._data._rows import Rows

_WORST_RANK = 10**6


@attrs.frozen(eq=False)
class Comparisons:
    """Positions among the rows, in the order of people and situations.

    Attributes
    ----------
    choices, sizes
        The row that each choice picked, and the number of others that were on offer.
    others, preferred
        Those others, and beside each the row that was picked.
    counts
        How often each choice counts, or None for once.
    """

    choices: IntArray
    sizes: IntArray
    others: IntArray
    preferred: IntArray
    counts: Array | None


def comparisons(rows: Rows) -> Comparisons:
    """Check the answers, and break them into choices."""
    counts = rows.counts
    if counts is not None:
        ranks = (counts > 0).astype(np.int64)
    else:
        ranks = _ranks(rows) if rows.model.ranks else _one_choice(rows)
    if (wrong := np.flatnonzero((ranks > 0) & ~rows.available)).size:
        raise InputError(
            f"{rows.name_situation(wrong[0])} has a {'ranked' if rows.model.ranks else 'chosen'} "
            f"alternative that is unavailable: {rows.alternatives[rows.alternative[wrong[0]]]!r}."
        )
    order, last = rows.in_order(rows.available), ranks.max() + 1
    places = np.where(ranks[order] > 0, ranks[order], last)
    order = order[np.argsort(rows.situation[order] * (last + 1) + places, kind="stable")]
    situation, ranks = rows.situation[order], ranks[order]
    lengths, position = np.bincount(situation), np.arange(order.size)
    ends = np.cumsum(lengths)[situation]
    begins = ends - lengths[situation]
    first = position if counts is None else begins  # Of those that were on offer.
    picked = np.flatnonzero((ranks > 0) & ((ends - first > 1) | (position == begins)))
    sizes = (ends - first - 1)[picked]
    repeated = np.repeat(picked, sizes)
    others = first[repeated] + np.arange(repeated.size) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    others += others >= repeated
    counted = None if counts is None else counts[order[picked]]
    return Comparisons(order[picked], sizes, order[others], order[repeated], counted)


def _one_choice(rows: Rows) -> IntArray:
    chosen = rows.chosen()
    counts = np.bincount(rows.situation[chosen], minlength=rows.situations)
    if (wrong := np.flatnonzero(counts[rows.situation] != 1)).size:
        count = counts[rows.situation[wrong[0]]]
        found = f"{count} chosen alternatives" if count else "no chosen alternative"
        raise InputError(
            f"{rows.name_situation(wrong[0])} has {found}, but needs exactly one. Situations at "
            f"fault: {np.count_nonzero(counts != 1):,} of {counts.size:,}."
        )
    return chosen.astype(np.int64)


def _ranks(rows: Rows) -> IntArray:
    """Return each row's rank, or 0 if it has none or shares the last place."""
    ranks = rows.gathered(map(_read_ranks, rows.answers())).astype(np.int64)
    situation = rows.situation

    def count(marked: BoolArray) -> IntArray:
        return np.bincount(situation[marked], minlength=rows.situations)[situation]

    def refuse(wrong: BoolArray, problem: str) -> None:
        if wrong.any():
            row = int(wrong.argmax())
            listed = ", ".join(
                map(str, np.sort(ranks[(situation == situation[row]) & (ranks > 0)]))
            )
            raise InputError(
                f"{rows.name_situation(row)} has the ranks ({listed}). {problem} Situations at "
                f"fault: {np.unique(situation[wrong]).size:,} of {rows.situations:,}."
            )

    worst = np.zeros(rows.situations, np.int64)
    np.maximum.at(worst, situation, ranks)
    is_partial, is_worst = count(rows.available & (ranks == 0)) > 0, ranks == worst[situation]
    kept = np.where(is_worst & ~is_partial & (count(is_worst) > 1), 0, ranks)
    refuse(count(kept > 0) == 0, "It needs a best alternative, of rank 1.")
    keys = situation * (ranks.max() + 1) + kept
    _, inverse, times = np.unique(keys, return_inverse=True, return_counts=True)
    refuse((kept > 0) & (times[inverse] > 1), "Only the last place may be shared.")
    # An alternative without a rank could belong in a gap, unless `where` has made the gap.
    gaps = is_partial & (worst[situation] > count(ranks > 0)) & ~rows.cut[rows.origin]
    refuse(gaps, "A partial ranking must count from 1 without gaps.")
    return np.asarray(kept)


def _read_ranks(cells: pd.Series) -> Array:
    ranks = np.where(blanks(cells), 0.0, numbers(cells))
    is_rank = (ranks >= 0) & (ranks <= _WORST_RANK) & (ranks == ranks.round())
    refuse_rows(cells, ~is_rank, "a rank of 1, 2, 3 and so on, or for no rank a blank or 0")
    return ranks
