"""Counts or shares of choosers as the answers, told from marks, labels and ranks."""

import numpy as np
import pandas as pd

from vssframe import InputError
from vssframe.plugin import Array, BoolArray, IntArray
from vssframe_mixedlogit._data._columns import blanks, numbers, refuse_rows

_ROUNDING = 0.03  # By how much rounded shares may miss their total.


def counts_in(
    answers: list[pd.Series],
    situation: IntArray,
    available: BoolArray,
    cut: BoolArray,
    notes: list[str],
    sure: bool,
) -> Array | None:
    """Return each row's count, or its share of 1. Unless it is `sure`, they may be something else.

    Most situations decide what a column is, so that a slip among marks is still refused as one.
    The shares of a situation that `where` has `cut` are taken among the rest.
    """
    values = np.stack([numbers(cells) for cells in answers], axis=1).ravel()
    if not sure and not seem_counted(values, situation):
        return None
    values = np.where(np.isnan(values) & ~available, 0.0, values)
    for cells, own in zip(answers, values.reshape(-1, len(answers)).T, strict=True):
        advice = " Write 0 where nobody chose it." * bool(blanks(cells).any())
        refuse_rows(cells, ~(own >= 0) | np.isinf(own), "a count or a share of 0 or more", advice)
    name, totals = repr(answers[0].name), np.bincount(situation, values)
    if not totals.any():
        raise InputError(f"Column {name} and its like say that nobody chose anything.")
    if (values == values.round()).all():
        _refuse_codes(values, situation, name)
        notes.append(f"Took the choices as counts, of {totals.sum():,.0f} in all.")
        return values
    whole = 1 if np.median(totals) < 2 else 100
    is_whole = (totals > 0) & (np.bincount(situation, cut) == 0)
    if (wrong := (np.abs(totals / whole - 1) > _ROUNDING) & is_whole).any():
        row = answers[0].index[int(wrong[situation].argmax()) // len(answers)]
        raise InputError(
            f"Column {name} holds fractions, so it is taken as shares, but in the situation of row "
            f"{row} they add up to {totals[wrong][0]:.4g}, and not to 1 or 100. If some chose "
            "none of these, add that as an alternative."
        )
    notes.append("Took the choices as shares. Each situation counts as one choice.")
    return np.asarray(values / np.where(totals > 0, totals, 1.0)[situation])


def seem_counted(values: Array, situation: IntArray) -> bool:
    """Tell counts from marks, which are 0 or 1, and from a label, which is repeated."""
    known = np.nan_to_num(values)
    if not (beyond := (known != 0) & (known != 1)).any():
        return False
    example = np.zeros(situation.max() + 1)
    example[situation] = known
    varies = np.bincount(situation, known != example[situation]) > 0
    marked = (np.bincount(situation, beyond) == 0) & (np.bincount(situation, known) == 1)
    return bool(varies.mean() > 0.5 and marked.mean() < 0.5)


def _refuse_codes(values: Array, situation: IntArray, name: str) -> None:
    """Raise if nearly all situations follow one pattern, as ranks and codes do."""
    ranked, highest = np.bincount(situation, values > 0), np.zeros(situation.max() + 1)
    np.maximum.at(highest, situation, values)
    if highest.max() <= 1 or ranked.size < 3:
        return
    has_best = np.bincount(situation, values == 1) == 1
    if (has_best & (highest <= ranked)).mean() > 0.9:
        raise InputError(
            f"Column {name} looks like ranks or codes, and not like counts. If 1 is the best or "
            "the chosen alternative, say ranks=True (in the command, --ranks)."
        )
    single = [
        (np.bincount(situation, values == v) == 1).all() for v in (values.min(), values.max())
    ]
    if np.unique(values).size == 2 and any(single):
        raise InputError(
            f"Column {name} needs 0/1, true/false or yes/no, but marks the choices with "
            f"{values.min():g} and {values.max():g}."
        )
