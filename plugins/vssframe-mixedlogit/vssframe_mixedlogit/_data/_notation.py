"""Numbers that are written as text, with decimal points or commas and perhaps grouped thousands.

``1,234`` and ``1.234`` can each be read in two ways. Another number in the model's columns, such as
``0,5`` or ``1.234,5``, usually settles it. If none does, semicolons between the fields imply
decimal commas, and anything else decimal points. That custom is trusted only where a mistake would
do no more than change a column's unit. So ``1.200`` beside ``950`` is refused.
"""

import numpy as np
import pandas as pd

from vssframe import InputError
from vssframe_mixedlogit._data._columns import distinct
from vssframe_mixedlogit._specification._arguments import Specification
from vssframe_mixedlogit._specification._names import folded

_SIGN = "[-+\N{MINUS SIGN}]?"
_AMBIGUOUS = _SIGN + r"[1-9]\d{0,2}[.,]\d{3}"
_WHOLE = _SIGN + r"0*[1-9]\d*"  # Not zero, which is the same in any unit.
_SPACES = "[ \u00a0\u202f']"
_OTHER = {".": ",", ",": "."}


def _pattern(point: str, group: str) -> str:
    whole = rf"(?:\d*|[1-9]\d{{0,2}}(?:(?:[{group}]|{_SPACES})\d{{3}})+)"
    return rf"{_SIGN}{whole}(?:[{point}]\d+)?(?:[eE][-+]?\d+)?"


_STYLES = {point: _pattern(point, group) for point, group in _OTHER.items()}


def with_decimal_points(
    table: pd.DataFrame, model: Specification, usual: str | None = None
) -> pd.DataFrame:
    """Rewrite the numbers that are text with a decimal point and no grouping.

    `usual` is the decimal sign that is customary in this kind of file. None is a table with types
    of its own, where text is rewritten only if the model states a sign.
    """
    quantities = _quantities(table, model)
    used = sorted({k for columns in quantities for k in columns})
    if all(table.dtypes.iloc[k].kind in "iufb" for k in used):
        return table
    columns = {k: distinct(table.iloc[:, k]) for k in used if table.dtypes.iloc[k].kind not in "fb"}
    cells = pd.concat({k: _spellings(values) for k, (_, values) in columns.items()})
    fits = {point: cells.str.fullmatch(pattern) for point, pattern in _STYLES.items()}
    proof = {point: fits[point] & ~fits[other] for point, other in _OTHER.items()}
    if (point := model.decimal_sign) is None:
        point = "." if usual is None else _inferred(table, cells, proof, usual)
        for quantity in quantities:
            own = cells.index.isin(quantity, level=0)
            if not proof[point][own].any():
                _refuse_two_units(table, cells[own], point, bool(proof[point].any()))
        if usual is None:
            return table
    elif (wrong := proof[_OTHER[point]]).any():
        raise InputError(
            f"The decimal sign is given as {point!r}, but {_example(table, cells[wrong])}. Correct "
            "that number, or decimal and thousands."
        )
    plain = cells.str.replace(f"{_SPACES}|[{_OTHER[point]}]", "", regex=True).str.replace(",", ".")
    changed, table = plain[fits[point] & (plain != cells)], table.copy(deep=False)
    for k in changed.index.unique(level=0):
        (codes, values), texts = columns[k], changed.xs(k)
        rewritten = np.append(values.to_numpy(object), np.nan)
        rewritten[texts.index] = texts.to_numpy(object)
        table.isetitem(k, rewritten[codes])
    return table


def _quantities(table: pd.DataFrame, model: Specification) -> list[list[int]]:
    """Return the columns of each quantity. Wide data has one for each alternative."""
    header = pd.Index([folded(name) for name in table.columns])
    spelled = (list(map(folded, model.spelled([name]))) for name in model.quantities())
    return [np.flatnonzero(header.isin(names)).tolist() for names in spelled]


def _spellings(values: pd.Index) -> "pd.Series[str]":
    """Return the texts and the whole numbers among a column's distinct values, by position."""
    is_written = np.array([isinstance(value, str | int) for value in values.tolist()], dtype=bool)
    return pd.Series(values)[is_written].astype(str).str.strip()


def _inferred(
    table: pd.DataFrame,
    cells: "pd.Series[str]",
    proof: dict[str, "pd.Series[bool]"],
    usual: str,
) -> str:
    proven = [point for point in proof if proof[point].any()]
    if len(proven) > 1:
        point, comma = (_example(table, cells[proof[sign]]) for sign in proven)
        raise InputError(
            f"The data mixes decimal points and commas: {point}, but {comma}. Write them all one "
            "way."
        )
    if proven:
        return proven[0]
    doubtful = cells[cells.str.fullmatch(_AMBIGUOUS)]
    if len(unusual := doubtful[~doubtful.str.contains(usual, regex=False)]):
        raise _ambiguous(table, unusual)
    return usual


def _refuse_two_units(
    table: pd.DataFrame, cells: "pd.Series[str]", point: str, proven_elsewhere: bool
) -> None:
    """Refuse a quantity whose whole numbers stand beside decimals that may be thousands."""
    doubtful = cells[cells.str.fullmatch(_AMBIGUOUS) & cells.str.contains(point, regex=False)]
    if proven_elsewhere:  # Whoever writes 950 for 950.000 writes 1.2 for 1.200.
        doubtful = doubtful[doubtful.str.endswith("0")]
    if len(doubtful) and cells.str.fullmatch(_WHOLE).any():
        raise _ambiguous(table, doubtful)


def _ambiguous(table: pd.DataFrame, cells: "pd.Series[str]") -> InputError:
    text = cells.iloc[0]
    sign = text[-4]
    return InputError(
        f"The data's numbers are ambiguous: {_example(table, cells)}. If that is "
        f"{text.replace(sign, '')}, give the model thousands={sign!r}; if it is a decimal, "
        f"decimal={sign!r} (in the command, --thousands {sign} or --decimal {sign})."
    )


def _example(table: pd.DataFrame, cells: "pd.Series[str]") -> str:
    k, code = cells.index[0]
    row = table.index[distinct(table.iloc[:, k])[0] == code][0]
    return f"column {table.columns[k]!r} has {cells.iloc[0]!r} in row {row}"
