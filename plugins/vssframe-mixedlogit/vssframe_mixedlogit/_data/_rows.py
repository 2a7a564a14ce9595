"""Long and wide tables, seen alike as one row for each alternative of each situation."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from vssframe import InputError
from vssframe.plugin import Array, BoolArray, IntArray
from vssframe_mixedlogit._data._columns import column, flags, labels, refuse_rows
from vssframe_mixedlogit._data._counts import counts_in
from vssframe_mixedlogit._data._files import table_of
from vssframe_mixedlogit._data._header import Header
from vssframe_mixedlogit._data._misspellings import refuse_misspelling
from vssframe_mixedlogit._data._scopes import Scope
from vssframe_mixedlogit._data._situations import holds_labels, selected, situations_of
from vssframe_mixedlogit._specification._arguments import Specification
from vssframe_mixedlogit._specification._names import folded
from vssframe_mixedlogit._specification._survey import Survey


class Rows(ABC):
    """The structure of a table. People and situations are numbered in the order of their labels.

    Attributes
    ----------
    table
        The rows that `where` keeps.
    origin, person, situation, alternative, available
        For each row: its position in the table, three codes, and whether it could be chosen.
    cut
        For each row of the table, whether `where` left out others of its situation.
    people, labels, alternatives
        The people's and the alternatives' labels behind those codes, and the latter as text.
        Without a panel, each situation is a person.
    scopes, whole
        Where the attributes are read, each scope with its rows; and where all else is read.
    absent
        For each column read so far, the alternatives that it does not apply to. With a `survey`,
        only those that it did not apply to there.
    """

    origin: IntArray
    alternative: IntArray
    labels: pd.Index
    alternatives: list[str]
    available: BoolArray
    scopes: list[tuple[Scope, slice]]

    def __init__(self, header: Header, cut: BoolArray, survey: Survey | None) -> None:
        self.header, self.table, self.model, self.cut = header, header.table, header.model, cut
        self.whole, self._survey = Scope(header), survey
        self.absent: dict[str, list[str]] = {}
        self.origin = np.repeat(np.arange(len(self.table)), len(self.model.alternatives) or 1)
        situation, people = situations_of(self.table, self.model)
        self.situation, self.situations = situation[self.origin], int(situation.max()) + 1
        self.person = people.codes[self.origin]
        self.people = people.values.rename(self.model.panel or self.model.situation)

    @property
    def unit(self) -> str:
        """What a message calls the rows of one person."""
        return "situation" if self.model.panel is None else "person's rows"

    @abstractmethod
    def chosen(self) -> BoolArray:
        """Return the rows that are marked as chosen."""

    @abstractmethod
    def answers(self) -> list[pd.Series]:
        """Return the column of ranks or counts for each of the `scopes`."""

    @cached_property
    def counts(self) -> Array | None:
        """Each row's count or share of choosers, if the answers are such."""
        model = self.model
        is_wide = self.header.find(model.choice, None) is None and self.has(model.choice)
        if model.ranks or (model.alternatives and not is_wide):
            return None
        cut, notes = self.cut[self.origin], self.header.notes
        return counts_in(self.answers(), self.situation, self.available, cut, notes, is_wide)

    def gathered(self, parts: Iterable[Any]) -> Any:
        """Join the arrays or single numbers of the `scopes` into one entry for each row."""
        whole = [np.broadcast_to(part, len(self.table)) for part in parts]
        return whole[0] if len(whole) == 1 else np.stack(whole, axis=1).ravel()

    def attribute(self, name: str) -> Array:
        """Return an attribute in every row. It is finite where the row is available."""
        parts = (scope.numbers(name, self.available[own]) for scope, own in self.scopes)
        return np.asarray(self.gathered(parts))

    def has(self, name: str) -> bool:
        """Whether the table has a column, or some alternative's, for a name."""
        owners = (None, *self.model.alternatives)
        return name in self.model.derived or any(
            self.header.find(name, owner) is not None for owner in owners
        )

    def of_alternative(self, label: str) -> BoolArray:
        """Mark an alternative's rows, if it has any."""
        return np.array([name == label for name in self.alternatives])[self.alternative]

    def offered(self) -> list[str]:
        """Return the alternatives that are ever available."""
        codes = np.flatnonzero(np.bincount(self.alternative, self.available))
        return [self.alternatives[code] for code in codes]

    def needed(self) -> BoolArray:
        """Mark the rows of the table that have an available alternative."""
        return np.bincount(self.origin, self.available, len(self.table)) > 0

    def _absence(self, own: slice, name: str, blank: BoolArray) -> BoolArray:
        alternative, available = self.alternative[own], self.available[own]
        count = len(self.alternatives)
        filled = np.bincount(alternative, available & ~blank, count) > 0
        sizes = np.bincount(alternative, available, count)
        for code in np.flatnonzero(~filled & (sizes > 0)):
            label, survey = self.alternatives[code], self._survey
            # A single blank is as likely to be a mistake.
            if sizes[code] > 1 if survey is None else label in survey.absent.get(name, ()):
                if survey is None and self.model.alternatives:
                    refuse_misspelling(self.header, name, label)
                self.absent.setdefault(name, []).append(label)
            else:
                filled[code] = True
        return np.asarray(~filled[alternative])

    def name_situation(self, row: int) -> str:
        """Name a row's situation, to begin a message."""
        at = self.origin[row]
        keys = dict.fromkeys(filter(None, (self.model.panel, self.model.situation)))
        known = " and ".join(f"{key} = {column(self.table, key).iloc[at]}" for key in keys)
        if self.model.situation is None:
            return f"The situation in row {self.table.index[at]}"
        return f"The situation with {known}"

    def number_per_group(self, name: str, group: IntArray, unit: str) -> Array:
        """Return the one number that the available rows of each group have in a column."""
        return self.per_group(name, self.whole.numbers(name, self.needed()), group, unit)

    def per_group(self, name: str, values: Array | IntArray, group: IntArray, unit: str) -> Array:
        """Reduce one value per table row to one per group, or say where they differ."""
        rows = np.flatnonzero(self.available)
        reference = np.zeros(group.max() + 1, dtype=np.int64)
        reference[group[rows[::-1]]] = self.origin[rows[::-1]]
        others, mine = reference[group[rows]], self.origin[rows]
        if (wrong := np.flatnonzero(values[mine] != values[others])).size:
            found = self.whole.cells(name, needed=False).iloc[[others[wrong[0]], mine[wrong[0]]]]
            both = " and ".join(f"row {row} has {value}" for row, value in found.items())
            raise InputError(f"Column {name!r} must be the same throughout a {unit}, but {both}.")
        return values[reference].astype(np.float64)

    def appearance(self) -> IntArray:
        """Return each person's position in the order of first appearance."""
        return np.argsort(pd.unique(self.person))

    def in_order(self, kept: BoolArray) -> IntArray:
        """Return the `kept` rows, sorted by person, situation and alternative."""
        rows = np.flatnonzero(kept)
        return rows[np.argsort(self._keys()[rows], kind="stable")]

    def _keys(self) -> IntArray:
        return self.situation * len(self.alternatives) + self.alternative

    def _first_repeat(self) -> int | None:
        repeated = np.flatnonzero(pd.Index(self._keys()).duplicated())
        return int(repeated[0]) if repeated.size else None

    def _alternatives_named(
        self, choice: pd.Series, codes: dict[str, int], expected: str
    ) -> IntArray:
        """Return the alternative that each entry of a column of labels names."""
        given = labels(choice)
        loose = {folded(name): code for name, code in codes.items()}
        if len(loose) < len(codes):
            loose = {}
        found = np.array([codes.get(text, loose.get(folded(text), -1)) for text in given.texts()])
        refuse_rows(choice, found[given.codes] < 0, expected)
        return np.asarray(found[given.codes])


class _Long(Rows):
    def __init__(self, header: Header, cut: BoolArray, survey: Survey | None) -> None:
        super().__init__(header, cut, survey)
        table, model = self.table, self.model
        if model.alternative is None:
            alternative = labels(pd.Series(self.situation).groupby(self.situation).cumcount() + 1)
        else:
            alternative = labels(column(table, model.alternative))
        self.alternative, self.alternatives = alternative.codes, alternative.texts()
        self.labels = alternative.values.rename(model.alternative)
        self.available = np.ones(len(table), dtype=bool)
        if model.available is not None:
            self.available = flags(self.whole.cells(model.available))
        self.scopes = [(Scope(header, None, partial(self._absence, slice(None))), slice(None))]
        if (row := self._first_repeat()) is not None:
            hint = " If situation labels restart for each person, name the panel column."
            raise InputError(
                f"{self.name_situation(row)} has {model.alternative} = "
                f"{self.alternatives[self.alternative[row]]} twice; the duplicate is row "
                f"{table.index[row]}.{'' if model.panel else hint}"
            )
        if model.is_labelled:
            self._refuse_misspellings()

    def answers(self) -> list[pd.Series]:
        return [column(self.table, self.model.choice)]

    def chosen(self) -> BoolArray:
        choice = column(self.table, self.model.choice)
        unnamed = self.model.alternative is None
        if unnamed or not holds_labels(choice, self.situation, self.alternatives):
            return flags(choice)
        codes = {name: code for code, name in enumerate(self.alternatives)}
        named = self._alternatives_named(
            choice, codes, f"a label from column {self.model.alternative!r}"
        )
        self.per_group(self.model.choice, named, self.situation, "situation")
        return np.asarray(named == self.alternative)

    def _refuse_misspellings(self) -> None:
        """Two spellings of one alternative would silently get a constant each."""
        seen: dict[str, int] = {}
        for code, name in enumerate(self.alternatives):
            other = seen.setdefault(folded(name).rstrip("."), code)
            if other == code:
                continue
            rare, usual = sorted(
                (np.flatnonzero(self.alternative == c) for c in (code, other)), key=len
            )
            if not np.isin(self.situation[rare], self.situation[usual]).any():
                raise InputError(
                    f"Column {self.model.alternative!r} has both {self.alternatives[other]!r} and "
                    f"{name!r}, as in row {self.table.index[rare[0]]}. If they are one "
                    "alternative, spell them alike; if not, give them more distinct labels."
                )


class _Wide(Rows):
    def __init__(self, header: Header, cut: BoolArray, survey: Survey | None) -> None:
        super().__init__(header, cut, survey)
        table, model = self.table, self.model
        self.alternatives = list(model.alternatives)
        self.labels, count = pd.Index(self.alternatives), len(self.alternatives)
        self.alternative = np.tile(np.arange(count), len(table))
        self.available = np.ones(self.origin.size, dtype=bool)
        if model.available is not None:
            self.available = self.gathered(map(flags, self._columns(model.available)))
        parts = {name: slice(code, None, count) for code, name in enumerate(self.alternatives)}
        self.scopes = [
            (Scope(header, name, partial(self._absence, own)), own) for name, own in parts.items()
        ]
        if (row := self._first_repeat()) is not None:
            raise InputError(
                f"{self.name_situation(row)} appears twice, but wide data has one row for each; "
                f"the duplicate is row {table.index[self.origin[row]]}."
            )

    def _columns(self, name: str) -> list[pd.Series]:
        return [Scope(self.header, alternative).cells(name) for alternative in self.alternatives]

    def answers(self) -> list[pd.Series]:
        return self._columns(self.model.choice)

    def chosen(self) -> BoolArray:
        values = list(self.model.alternatives.values())
        codes = {value: code for code, value in enumerate(values)}
        # A value may repeat the column's name, as in choice1 and choice2.
        codes = {f"{self.model.choice}{value}": code for value, code in codes.items()} | codes
        named = self._alternatives_named(
            column(self.table, self.model.choice), codes, f"one of {values}"
        )
        return np.asarray(named[self.origin] == self.alternative)


def rows_of(data: object, model: Specification, survey: Survey | None = None) -> Rows:
    """Read and select rows, and check their structure. New data comes with the fit's `survey`."""
    notes: list[str] = []
    table = table_of(data, model, notes)
    if len(table) == 0:
        raise InputError("The data has no rows.")
    return (_Wide if model.alternatives else _Long)(*selected(Header(table, model, notes)), survey)
