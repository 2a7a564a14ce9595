"""The values of expressions on whole columns, with their derivatives by those columns.

NaN stands for what is not known: a blank, a text, or a result that is not finite. It spreads
through every operation but those that need not look at it, such as ``0 and x``.
"""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np
import pandas as pd

from vssframe.plugin import Array, BoolArray
from vssframe_mixedlogit._data._columns import blanks, text_codes
from vssframe_mixedlogit._data._precision import (
    TRUTH,
    Operand,
    Typed,
    among,
    calculated,
    compared,
    of_literal,
)
from vssframe_mixedlogit._specification._expressions import Node


class Key(NamedTuple):
    """A column by its name in the model, and in wide data the alternative that it describes."""

    name: str
    alternative: str | None


@attrs.frozen(eq=False)
class Value:
    """A column or a part of an expression. A single number stands for all rows.

    Attributes
    ----------
    slopes
        The derivatives by each column that is read, directly or not.
    applies
        False where no column that is read applies to the row's alternative.
    inputs
        The table's columns that are read, by their headers.
    cells
        The column as it stands in the table, if this is one.
    typed
        What comparisons go by, since `numbers` are always doubles.
    """

    numbers: Any
    slopes: dict[Key, Any] = attrs.Factory(dict)
    applies: BoolArray | bool = False
    inputs: dict[str, tuple[pd.Series, Array]] = attrs.Factory(dict)
    cells: pd.Series | None = None
    typed: Typed = attrs.Factory(Typed)

    @property
    def operand(self) -> Operand:
        """The numbers with their type."""
        return self.numbers, self.typed

    def applying(self, rows: BoolArray | bool) -> "Value":
        """Return the value with 0 in the other rows."""
        if np.all(rows):
            return attrs.evolve(self, applies=rows)
        exact = self.typed.exact
        typed = self.typed._replace(exact=None if exact is None else np.where(rows, exact, 0))
        numbers = np.where(rows, self.numbers, 0.0)
        return attrs.evolve(self, numbers=numbers, applies=rows, typed=typed)


_Rule = tuple[Callable[..., Any], Callable[..., Sequence[Any]]]


@np.errstate(all="ignore")
def product(a: Any, b: Any) -> Any:
    """Multiply, where a zero outweighs whatever is not finite."""
    result = np.multiply(a, b)
    return result if np.isfinite(result).all() else np.where((a == 0) | (b == 0), 0.0, result)


def _extreme(pick: Callable[..., Any]) -> _Rule:
    def slopes(result: Any, *operands: Any) -> list[Any]:
        ties = sum(operand == result for operand in operands)
        return [(operand == result) / ties for operand in operands]

    return lambda *operands: functools.reduce(pick, operands), slopes


def _logical(decisive: bool) -> _Rule:
    def function(*operands: Any) -> Any:
        decided, unknown = False, False
        for operand in operands:
            decided |= np.abs(operand) > 0 if decisive else operand == 0
            unknown |= np.isnan(operand)
        return np.where(decided, decisive, np.where(unknown, np.nan, not decisive))

    return function, lambda *_: ()


def _choose(condition: Any, then: Any, otherwise: Any) -> Any:
    return np.where(np.isnan(condition), np.nan, np.where(condition == 0, otherwise, then))


#: Each operation, and its derivatives by its operands, given the result and those.
_RULES: dict[str, _Rule] = {
    "+": (np.add, lambda r, a, b: (1.0, 1.0)),
    "-": (np.subtract, lambda r, a, b: (1.0, -1.0)),
    "*": (np.multiply, lambda r, a, b: (b, a)),
    "/": (np.divide, lambda r, a, b: (1 / b, -r / b)),
    "//": (np.floor_divide, lambda *_: ()),
    "%": (np.mod, lambda r, a, b: (1.0, -(a // b))),
    "**": (
        lambda a, b: np.power(a, b) + 0 * a + 0 * b,  # NumPy has NaN ** 0 == 1 ** NaN == 1.
        lambda r, a, b: (product(b, np.power(a, b - 1)), product(r, np.log(a))),
    ),
    "negative": (np.negative, lambda r, a: (-1.0,)),
    "positive": (np.positive, lambda r, a: (1.0,)),
    "abs": (np.abs, lambda r, a: (np.sign(a),)),
    "exp": (np.exp, lambda r, a: (r,)),
    "log": (np.log, lambda r, a: (1 / a,)),
    "log1p": (np.log1p, lambda r, a: (1 / (1 + a),)),
    "sqrt": (np.sqrt, lambda r, a: (0.5 / r,)),
    "max": _extreme(np.maximum),
    "min": _extreme(np.minimum),
    "not": (lambda a: (a == 0) + 0 * a, lambda *_: ()),
    "and": _logical(decisive=False),
    "or": _logical(decisive=True),
    "if": (_choose, lambda r, condition, a, b: (0.0, condition != 0, condition == 0)),
}
_KEEP_WHOLE = {"+", "-", "*", "//", "%", "negative", "positive", "abs", "max", "min"}
_COMPARISONS = {"==": operator.eq, "!=": operator.ne, "<": operator.lt, "<=": operator.le}
_COMPARISONS |= {">": operator.gt, ">=": operator.ge}


@attrs.frozen
class Arithmetic:
    """`read` returns the column that a name means. `unmet` hears of each text that it lacks."""

    read: Callable[[Node], Value]
    unmet: Callable[[pd.Series, str], None]

    @np.errstate(all="ignore")
    def value(self, node: Node) -> Value:
        """Evaluate an expression."""
        if node.kind == "name":
            return self.read(node)
        if node.kind == "number":
            numbers, typed = of_literal(node.value)
            return Value(numbers, typed=typed)
        operands = [self.value(operand) for operand in node.operands if not operand.is_text]
        if node.kind == "missing":
            return _missing(operands[0])
        if node.kind in ("compare", "in"):
            return _combined((self._compared(node, operands), TRUTH), operands, ())
        function, slopes = _RULES[node.kind]
        numbers = [operand.numbers for operand in operands]
        result = _typed(node, [operand.operand for operand in operands], known(function(*numbers)))
        sloped = any(operand.slopes for operand in operands)
        return _combined(result, operands, slopes(result[0], *numbers) if sloped else ())

    def _compared(self, node: Node, operands: list[Value]) -> Any:
        first, negated = operands[0], node.value == ("!=",)
        if node.texts():
            equal = self._among(first, node.value if node.kind == "in" else node.texts())
        elif node.kind == "in":
            equal = among(first.operand, node.value) + 0 * first.numbers
        elif node.value in (("==",), ("!=",)) and _are_texts(operands):
            a, b = (np.array([*texts, ""], object)[codes] for codes, texts in map(_texts, operands))
            unknown = (a == "") & first.applies | (b == "") & operands[1].applies
            equal = np.where(unknown, np.nan, (a == b) & (a != ""))
        else:
            pairs = zip(node.value, operands, operands[1:], strict=False)
            links = (compared(_COMPARISONS[sign], a.operand, b.operand) for sign, a, b in pairs)
            return _RULES["and"][0](*links) if len(node.value) > 1 else next(links)
        return 1 - equal if negated else equal

    def _among(self, column: Value, members: Sequence[float | str]) -> Any:
        codes, texts = _texts(column)
        for member in members:
            if isinstance(member, str) and member not in texts and column.cells is not None:
                self.unmet(column.cells, member)
        found = np.array([*(text in members for text in texts), False])[codes]
        found |= among(column.operand, [m for m in members if not isinstance(m, str)])
        return np.where((codes < 0) & column.applies, np.nan, found)


def _typed(node: Node, operands: list[Operand], doubles: Any) -> Operand:
    if node.kind in ("not", "and", "or"):
        return doubles, TRUTH
    if node.kind == "if":
        return calculated(_picked, [(operands[0][0] != 0, TRUTH), *operands[1:]], doubles, True)
    is_natural_power = node.kind == "**" and bool(np.all(operands[1][0] >= 0))
    keeps_whole = is_natural_power or node.kind in _KEEP_WHOLE
    return calculated(_RULES[node.kind][0], operands, doubles, keeps_whole)


def _picked(condition: Any, then: Any, otherwise: Any) -> Any:
    return np.where(condition == 0, otherwise, then)


def known(numbers: Any) -> Any:
    """Return the numbers with NaN for infinity."""
    infinite = np.isinf(numbers)
    return np.where(infinite, np.nan, numbers) if infinite.any() else numbers


def _texts(column: Value) -> tuple[Any, list[str]]:
    return text_codes(pd.Series(column.numbers) if column.cells is None else column.cells)


def _are_texts(operands: list[Value]) -> bool:
    """Whether two of the table's columns are compared, and not both hold only numbers."""
    columns = [(np.isnan(o.numbers), o.cells) for o in operands if o.cells is not None]
    return len(columns) == 2 and any(
        unknown.any() and (unknown & ~blanks(cells)).any() for unknown, cells in columns
    )


def _missing(operand: Value) -> Value:
    empty = np.isnan(operand.numbers) if operand.cells is None else blanks(operand.cells)
    numbers = (empty | np.logical_not(operand.applies)).astype(np.float64)
    return Value(numbers, applies=True, typed=TRUTH)


def _combined(result: Operand, operands: list[Value], partials: Sequence[Any]) -> Value:
    slopes: dict[Key, Any] = {}
    for operand, partial in zip(operands, partials, strict=False):
        for key, slope in operand.slopes.items():
            part = product(partial, slope)
            slopes[key] = slopes[key] + part if key in slopes else part
    inputs = {header: pair for operand in operands for header, pair in operand.inputs.items()}
    applies = functools.reduce(operator.or_, (operand.applies for operand in operands))
    return Value(result[0], slopes, applies, inputs, typed=result[1])
