"""The expressions of `where` and `derived`, parsed into trees. Nothing here is ever executed.

Python's parser sees only a skeleton of the text, in which every name, text and number is blanked
out. So a column may have any name, and positions stay those of the user's characters.
"""

import ast
import math
import re
from collections.abc import Iterator
from typing import Any

import attrs

from vssframe import InputError
from vssframe.plugin import suggest
from vssframe_mixedlogit._specification._names import text_of

_LONGEST, _DEEPEST = 10_000, 100
_SHOWN = 30  # The characters that a message quotes on each side of a fault.

_TOKEN = re.compile(
    r"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?(?![\w.]))"""
    r"""|(?P<sign>(?:and|or|not|in|if|else|True|False)(?![\w.])|[=!<>]=|[-+*/%<>()\[\],])"""
    r"""|(?P<name>[^\W\d][\w.]*|`[^`]+`)|(?P<text>'[^']*'|"[^"]*")|(?P<space>\s)|(?s:.)"""
)
_HINTS = {"&": "Write 'and'.", "|": "Write 'or'.", "~": "Write 'not'.", "!": "Write 'not'."}
_HINTS |= {"=": "Write '==' to compare.", "^": "Write '**' for a power."}
_HINTS |= dict.fromkeys("'\"`", "This quotation mark is never closed.")
_BACKTICKS = "This is not allowed. If it is part of a column's name, put that in `backticks`."

_SIGNS: dict[type, str] = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}
_SIGNS |= {ast.FloorDiv: "//", ast.Mod: "%", ast.And: "and", ast.Or: "or", ast.Not: "not"}
_SIGNS |= {ast.USub: "negative", ast.UAdd: "positive", ast.Eq: "==", ast.NotEq: "!="}
_SIGNS |= {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">="}
#: The least and the most arguments of each function.
_FUNCTIONS = dict.fromkeys(("abs", "exp", "log", "log1p", "missing", "sqrt"), (1, 1))
_FUNCTIONS |= dict.fromkeys(("max", "min"), (2, _LONGEST))


@attrs.frozen
class Node:
    """An operation, and the position of its first character.

    Attributes
    ----------
    kind
        A sign, a function, ``if``, ``in``, ``compare``, ``number``, ``text`` or ``name``.
    value
        For the last five: the members, the signs of a chain, or the thing itself.
    """

    kind: str
    at: int
    operands: tuple["Node", ...] = ()
    value: Any = None

    def walk(self) -> Iterator["Node"]:
        """Yield this node and all below it."""
        yield self
        for operand in self.operands:
            yield from operand.walk()

    def names(self) -> list[str]:
        """Return the columns that are read."""
        return [node.value for node in self.walk() if node.kind == "name"]

    def texts(self) -> list[str]:
        """Return the texts that this node itself compares with."""
        given = self.value if self.kind == "in" else [o.value for o in self.operands if o.is_text]
        return [member for member in given if isinstance(member, str)]

    @property
    def is_text(self) -> bool:
        """Whether this is a text in quotation marks."""
        return self.kind == "text"


class Expression:
    """A checked expression. `label` says in messages which one it is."""

    def __init__(self, text: object, label: str) -> None:
        if not isinstance(text, str) or not text.strip():
            raise InputError(f"{label} must be an expression as text, such as 'age > 17'.")
        self.text, self.label = text.strip(), label
        if len(self.text) > _LONGEST:
            raise self.fault(_LONGEST, f"An expression may have at most {_LONGEST:,} characters.")
        try:
            tree = ast.parse("".join(self._skeleton()), mode="eval")
        except SyntaxError as error:
            at = error.offset - 1 if error.offset else len(self.text)
            known = "never closed" in error.msg or "parenthes" in error.msg
            problem = error.msg.capitalize() if known else "Something is missing or out of place"
            raise self.fault(at, f"{problem}.") from None
        except (RecursionError, MemoryError):
            raise self._too_deep(0) from None
        self.root = self._node(tree.body, 0)

    def fault(self, at: int, problem: str) -> InputError:
        """Return an error that points at a character."""
        start, stop = max(at - _SHOWN, 0), at + _SHOWN
        before = "..." * (start > 0) + self.text[start:at]
        after = self.text[at:stop] + "..." * (stop < len(self.text))
        place = re.sub(r"\s", " ", f"{before}[here]{after}")
        return InputError(f'In {self.label}, at character {at + 1:,} ("{place}"): {problem}')

    def text_columns(self) -> list[str]:
        """Return the columns that are compared with a text."""
        return [name for node in self.root.walk() if node.texts() for name in node.names()]

    def _too_deep(self, at: int) -> InputError:
        problem = f"More than {_DEEPEST} operations are nested. Move parts to derived columns."
        return self.fault(at, problem)

    def _skeleton(self) -> Iterator[str]:
        for token in _TOKEN.finditer(self.text):
            size = len(token[0])
            if token.lastgroup is None:
                raise self.fault(token.start(), _HINTS.get(token[0], _BACKTICKS))
            blanked = {"name": "_" * size, "text": f"'{'_' * (size - 2)}'", "space": " "}
            blanked["number"] = "0.".ljust(size, "0")[:size]
            yield blanked.get(token.lastgroup, token[0])

    def _token(self, node: ast.expr) -> str:
        token = _TOKEN.match(self.text, node.col_offset)
        if token is None or token.end() != node.end_col_offset:
            raise self.fault(node.col_offset, "A comma or a sign is missing.")
        return token[0]

    def _node(self, node: ast.expr, depth: int, *, compared: bool = False) -> Node:
        at = node.col_offset
        if depth > _DEEPEST:
            raise self._too_deep(at)
        if isinstance(node, ast.Name):
            return Node("name", at, value=self._token(node).strip("`"))
        if isinstance(node, ast.Constant):
            return self._constant(node, compared)
        if isinstance(node, ast.Compare):
            return self._comparison(node, depth + 1)
        kind, operands = self._operation(node)
        return Node(kind, at, tuple(self._node(operand, depth + 1) for operand in operands))

    def _constant(self, node: ast.Constant, compared: bool) -> Node:
        at, token = node.col_offset, self._token(node)
        if isinstance(node.value, str):
            if not compared:
                raise self.fault(at, "A text can only be compared with a column, by ==, != or in.")
            return Node("text", at, value=text_of(token[1:-1]))
        number = float(node.value if isinstance(node.value, bool) else token)
        if not math.isfinite(number):
            raise self.fault(at, "This number is too large.")
        if token.isdecimal():  # A double would lose an identifier's last digits.
            return Node("number", at, value=int(token.lstrip("0") or 0))
        return Node("number", at, value=number)

    def _operation(self, node: ast.expr) -> tuple[str, list[ast.expr]]:
        match node:
            case ast.BinOp(left, sign, right) if type(sign) in _SIGNS:
                return _SIGNS[type(sign)], [left, right]
            case ast.UnaryOp(sign, operand):
                return _SIGNS[type(sign)], [operand]
            case ast.BoolOp(sign, operands):
                return _SIGNS[type(sign)], operands
            case ast.IfExp(condition, then, otherwise):
                return "if", [condition, then, otherwise]
            case ast.Call(ast.Name() as function, arguments, []):
                return self._function(function, len(arguments)), arguments
        problem = "Only arithmetic, comparisons and functions of columns are allowed."
        raise self.fault(node.col_offset, problem)

    def _function(self, node: ast.Name, count: int) -> str:
        name = self._token(node)
        if name not in _FUNCTIONS:
            problem = f"There is no function {name[:_SHOWN]!r}. {suggest(name, _FUNCTIONS)}"
            raise self.fault(node.col_offset, problem)
        least, most = _FUNCTIONS[name]
        if not least <= count <= most:
            wanted = "one argument" if most == 1 else "two or more arguments"
            raise self.fault(node.col_offset, f"{name} takes {wanted}.")
        return name

    def _comparison(self, node: ast.Compare, depth: int) -> Node:
        at, sides = node.col_offset, [node.left, *node.comparators]
        if all(type(sign) in _SIGNS for sign in node.ops):
            signs = [_SIGNS[type(sign)] for sign in node.ops]
            compared = signs in (["=="], ["!="]) and any(isinstance(s, ast.Name) for s in sides)
            operands = tuple(self._node(side, depth, compared=compared) for side in sides)
            return Node("compare", at, operands, tuple(signs))
        listed = sides[1:] if isinstance(sides[1], ast.Constant) else getattr(sides[1], "elts", [])
        if len(sides) > 2 or not listed:
            raise self.fault(sides[-1].col_offset, "'in' needs a list of values, such as (1, 3).")
        compared = isinstance(node.left, ast.Name)
        members = [self._member(member, depth, compared) for member in listed]
        found = Node("in", at, (self._node(node.left, depth),), tuple(members))
        return found if isinstance(node.ops[0], ast.In) else Node("not", at, (found,))

    def _member(self, node: ast.expr, depth: int, compared: bool) -> float | str:
        match self._node(node, depth, compared=compared):
            case Node("number" | "text", value=int() | float() | str() as value):
                return value
            case Node("negative", operands=(Node("number", value=int() | float() as number),)):
                return -number
        raise self.fault(node.col_offset, "This list may hold only numbers and 'quoted texts'.")
