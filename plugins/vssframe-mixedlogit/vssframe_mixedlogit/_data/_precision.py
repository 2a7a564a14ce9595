"""Numbers in the type that their column has, for comparisons that doubles would get wrong.

As a double, a single-precision 0.1 exceeds 0.1, and identifiers of 17 digits equal their
neighbours. So types combine as they do in pandas, except that whole numbers never overflow.
"""

from collections.abc import Callable, Sequence
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vssframe.plugin import Array
from vssframe_mixedlogit._data._columns import distinct

#: From here on, doubles skip whole numbers.
LONG = 2**53

_DOUBLE = np.dtype(np.float64)
_as_integers = np.frompyfunc(lambda x: int(x) if x == x else x, 1, 1)


class Typed(NamedTuple):
    """The type of some numbers, and the numbers themselves if their doubles misstate them.

    Attributes
    ----------
    dtype
        None for a number in an expression, which takes the type of what it meets.
    exact
        Narrow floats, or Python's integers. They mean nothing where the doubles are NaN.
    """

    dtype: np.dtype[Any] | None = _DOUBLE
    whole: bool = False
    exact: Any = None


#: Doubles, and what they stand for.
Operand = tuple[Any, Typed]

TRUTH = Typed(np.dtype(bool), whole=True)


def of_literal(number: float) -> Operand:
    """Return a number of an expression."""
    whole = isinstance(number, int)
    exact = np.array(number, object) if whole and abs(number) >= LONG else None
    return np.float64(number), Typed(None, whole, exact)


def of_column(cells: pd.Series, doubles: Array) -> Typed:
    """Return the type of a column. Texts and objects are integers if all of them are whole."""
    held: Any = cells.cat.categories.dtype if cells.dtype == "category" else cells.dtype
    held = getattr(held, "numpy_dtype", getattr(held, "subtype", held))  # Nullable, or sparse.
    if held.kind == "f":
        return Typed(held, exact=doubles.astype(held) if held.itemsize < 8 else None)
    if held.kind not in "iub":
        if (doubles % 1 > 0).any():
            return Typed()
        held = np.dtype(np.int64)
    if not (long := np.abs(doubles) >= LONG).any():
        return Typed(held, whole=True)
    codes, values = distinct(cells[long])
    texts = (str(value).replace("\N{MINUS SIGN}", "-") for value in values.tolist())
    exact = _as_integers(doubles)
    exact[long] = np.array([int(Decimal(text)) for text in texts], dtype=object)[codes]
    return Typed(held, whole=True, exact=exact)


def compared(comparison: Callable[[Any, Any], Any], a: Operand, b: Operand) -> Any:
    """Return 1 or 0, or NaN where either side is not known."""
    return comparison(*_in_type(_common([a, b], whole=True), [a, b])) + 0 * a[0] + 0 * b[0]


def among(operand: Operand, members: Sequence[float]) -> Any:
    """Return where `compared` would find the operand equal to one of the members."""
    found = np.zeros(np.shape(operand[0]), dtype=bool)
    for kind in (int, float):
        if literals := [of_literal(member) for member in members if isinstance(member, kind)]:
            operands = [operand, *literals]
            values, *listed = _in_type(_common(operands, whole=True), operands)
            found |= np.isin(values, np.array(listed, np.asarray(values).dtype))
    return found & ~np.isnan(operand[0])


def calculated(
    function: Callable[..., Any], operands: Sequence[Operand], doubles: Any, keeps_whole: bool
) -> Operand:
    """Return a function's result, given the `doubles` that it makes of the operands' doubles."""
    typed = _common(operands, keeps_whole)
    if not typed.whole:
        is_narrow = typed.dtype is not None and typed.dtype.itemsize < 8
        exact = np.asarray(function(*_in_type(typed, operands)), typed.dtype) if is_narrow else None
        return doubles, typed._replace(exact=exact)
    if all(own.exact is None for _, own in operands) and not (np.abs(doubles) >= LONG).any():
        return doubles, typed
    rows = np.isfinite(2 * doubles)  # Python would raise on the others.
    exact = np.full(np.shape(doubles), np.nan, dtype=object)
    exact[rows] = function(*(np.broadcast_to(_integers(o), rows.shape)[rows] for o in operands))
    return exact.astype(np.float64), typed._replace(exact=exact)


def _common(operands: Sequence[Operand], whole: bool) -> Typed:
    whole = whole and all(typed.whole for _, typed in operands)
    dtypes = [typed.dtype for _, typed in operands if typed.dtype is not None]
    if not dtypes:
        return Typed(None, whole)
    dtype = np.result_type(*dtypes)
    return Typed(dtype if whole or dtype.kind == "f" else _DOUBLE, whole)


def _in_type(typed: Typed, operands: Sequence[Operand]) -> list[Any]:
    if typed.whole:
        is_long = any(own.exact is not None for _, own in operands)
        return [_integers(operand) if is_long else operand[0] for operand in operands]
    return [
        np.asarray(
            doubles if own.exact is None else own.exact,
            _DOUBLE if typed.dtype is None else typed.dtype,
        )
        for doubles, own in operands
    ]


def _integers(operand: Operand) -> Any:
    doubles, typed = operand
    return np.asarray(_as_integers(doubles), object) if typed.exact is None else typed.exact
