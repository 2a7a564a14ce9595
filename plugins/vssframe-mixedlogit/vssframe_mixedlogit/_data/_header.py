"""Finding and reading a table's columns, once for all of its scopes."""

import re

import pandas as pd

from vssframe import InputError
from vssframe.plugin import Array, suggest
from vssframe_mixedlogit._data._arithmetic import Key, known
from vssframe_mixedlogit._data._columns import Names, numbers, text_codes
from vssframe_mixedlogit._specification._arguments import Specification
from vssframe_mixedlogit._specification._names import spellings

#: In an expression, the row's alternative.
ALTERNATIVE = "alternative"


class UnknownColumnError(InputError):
    """The innermost expression that names the column adds the place."""


class Header:
    """What the scopes of one table share.

    Attributes
    ----------
    used
        The derived columns that were read.
    """

    def __init__(self, table: pd.DataFrame, model: Specification, notes: list[str]) -> None:
        self.table, self.model, self.notes = table, model, notes
        self.derived = {name: i for i, name in enumerate(model.derived)}
        self.used: set[str] = set()
        self._names = Names(table.columns.tolist())
        self._read: dict[int, tuple[pd.Series, Array, Key]] = {}

    def find(self, name: str, alternative: str | None) -> int | None:
        """Return the position of the one column with a name, or with an alternative's attribute."""
        if alternative is None:
            return self._names.position(name)
        found = self._names.positions(spellings(name, alternative))
        if len(found) > 1:
            listed = " and ".join(repr(self._names.cells[i]) for i in found)
            raise InputError(
                f"Columns {listed} could each be {name!r} of the alternative {alternative!r}. "
                "Rename or remove all but one."
            )
        return found[0] if found else None

    def read(self, position: int, key: Key) -> tuple[pd.Series, Array, Key]:
        """Return a column, its numbers, and the key under which it was first asked for."""
        if position not in self._read:
            cells = self.table.iloc[:, position]
            self._read[position] = cells, known(numbers(cells)), key
        return self._read[position]

    def key_of(self, name: str) -> Key:
        """Return the key of a column that is named in full, such as ``time_car``."""
        for alternative in self.model.alternatives:
            label = re.escape(alternative)
            joint = r"[\s_.\-]" + ("*" if alternative.isdecimal() else "+")
            pattern = rf"{label}{joint}(\D.*)|(.*?\D){joint}{label}"
            if match := re.fullmatch(pattern, name, re.IGNORECASE):
                return Key(match[1] or match[2], alternative)
        return Key(name, None)

    def note_unmet(self, cells: pd.Series, text: str) -> None:
        """Say that a column is compared with a text that it never has."""
        texts = list(self.model.alternatives) if cells.name == ALTERNATIVE else []
        texts = texts or text_codes(cells)[1]
        if text not in texts and texts:
            hint = suggest(text, texts[:1000])
            self.notes.append(f"Column {cells.name!r} never has the text {text!r}. {hint}")

    def no_column(self, name: str, alternative: str | None) -> InputError:
        """Return the error for a name that means nothing."""
        problem = f"The data has no column {name!r}."
        if alternative is not None:
            problem = (
                f"The data has no column for {name!r} of the alternative {alternative!r}, such as "
                f"{spellings(name, alternative)[0]!r}."
            )
        hint = suggest(name, filter(None, (*self._names.cells, *self.derived)))
        if name in self.derived:
            hint = "A derived column can read only those that are defined before it."
        elif name.startswith("asc.") and not self.model.constants:
            hint = "If it is an alternative's constant, the model needs constants too."
        elif name == self.model.available and alternative is not None:
            hint = f"If it is always available, derive {spellings(name, alternative)[0]!r} as '1'."
        return UnknownColumnError(f"{problem} {hint}")
