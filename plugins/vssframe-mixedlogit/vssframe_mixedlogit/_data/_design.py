"""The column of each coefficient, and the traits of each person."""

import functools
import itertools
import shlex
from collections.abc import Iterator

import numpy as np
import pandas as pd

from vssframe import InputError
from vssframe.plugin import Array, BoolArray, IntArray, suggest
from vssframe_mixedlogit._data._columns import blanks, refuse_rows, text_codes
from vssframe_mixedlogit._data._rows import Rows
from vssframe_mixedlogit._data._scopes import Scope
from vssframe_mixedlogit._specification._coefficients import SCALE, Source
from vssframe_mixedlogit._specification._terms import Terms


def categories(rows: Rows, name: str, is_personal: bool) -> Iterator[tuple[pd.Series, BoolArray]]:
    """Yield each column that holds a categorical variable, and the rows where it counts."""
    scopes: list[tuple[Scope, BoolArray]] = [(rows.whole, rows.needed())]
    if not is_personal:
        scopes = [(scope, rows.available[own]) for scope, own in rows.scopes]
    for scope, available in scopes:
        cells, needed = scope.cells(name, available), available & scope.value(name).applies
        refuse_rows(cells, needed & blanks(cells), "a level")
        yield cells, needed


class Design:
    """A model's terms, read from some rows.

    Its `sources` are those of the terms, but for a column named like a coefficient of the base.
    """

    def __init__(self, rows: Rows, terms: Terms) -> None:
        self._rows, self._terms = rows, terms
        self._read = functools.lru_cache(1)(self._variable)  # Its coefficients are neighbours.
        self.sources = [self._checked(source) for source in terms.sources]

    def columns(self) -> Iterator[tuple[int, Array]]:
        """Yield the position and the column of each coefficient that has one."""
        self._check_alternatives()
        return ((k, self.column(s)) for k, s in enumerate(self.sources) if s.role is None)

    def column(self, source: Source) -> Array:
        """Return what a coefficient multiplies. It is finite where the row is available."""
        rows = self._rows
        values = self._at_level(source, self._read(source.variable, source.is_personal))
        if source.alternative is not None:
            values = np.where(rows.of_alternative(source.alternative), values, 0)
        return np.asarray(values, np.float64)

    def nests(self) -> IntArray:
        """Return each row's nest, or 0 if it stands alone."""
        nests = enumerate(self._terms.specification.nests.values(), start=1)
        of_label = {label: nest for nest, labels in nests for label in labels}
        return np.array([of_label.get(label, 0) for label in self._rows.alternatives])[
            self._rows.alternative
        ]

    def scales(self) -> IntArray:
        """Return the column that is each situation's scale, or -1."""
        rows, terms, name = self._rows, self._terms, self._terms.specification.scales
        if name is None:
            return np.full(rows.situations, -1)
        levels = next(self._levels(name, terms.survey.groups, is_personal=True))
        groups = rows.per_group(name, levels, rows.situation, "situation").astype(np.int64)
        return np.append(-1, np.flatnonzero(terms.roles == SCALE))[groups]

    def traits(self) -> Array:
        """Return a row for each person: 1, and then the variables that shift a coefficient."""
        rows = self._rows
        traits: list[Array | IntArray] = [np.ones(len(rows.people))]
        for name, own in itertools.groupby(self._terms.traits, lambda trait: str(trait.variable)):
            values = rows.per_group(name, self._personal(name), rows.person, rows.unit)
            traits += [self._at_level(trait, values) for trait in own]
        return np.stack(traits, axis=1)

    def _at_level(self, source: Source, values: Array | IntArray) -> Array | IntArray:
        if source.level is None:
            return values
        levels = self._terms.survey.levels[str(source.variable)]
        return np.asarray(values == levels.index(source.level))

    def _variable(self, name: str | None, is_personal: bool) -> Array | IntArray:
        """Return each row's number or, for a categorical variable, the position of its level."""
        rows = self._rows
        if name is None:
            return np.ones(rows.origin.size)
        if is_personal:
            values = rows.per_group(name, self._personal(name), rows.situation, "situation")
            return values[rows.situation]
        if levels := self._terms.survey.levels.get(name):
            return np.asarray(rows.gathered(self._levels(name, levels, is_personal=False)))
        return rows.attribute(name)

    def _personal(self, name: str) -> Array | IntArray:
        if levels := self._terms.survey.levels.get(name):
            return next(self._levels(name, levels, is_personal=True))
        return self._rows.whole.numbers(name, self._rows.needed())

    def _levels(self, name: str, levels: list[str], is_personal: bool) -> Iterator[IntArray]:
        position = {level: i for i, level in enumerate(levels)}
        for cells, needed in categories(self._rows, name, is_personal):
            codes, texts = text_codes(cells)
            found = np.array([*(position.get(text, -1) for text in texts), -1])[codes]
            if (unseen := needed & (found < 0)).any():
                hint = suggest(texts[codes[unseen.argmax()]], levels)
                refuse_rows(cells, unseen, "a level that the fit has seen", f" {hint}")
            yield np.where(needed, found, -1)

    def _check_alternatives(self) -> None:
        rows, known = self._rows, self._terms.survey.alternatives
        model = self._terms.specification
        for name in rows.offered() if model.has_base or model.specific else ():
            if name not in known:
                raise InputError(
                    f"The model has no coefficients for the alternative {name!r}, which was not "
                    f"in the data that it was fitted to. {suggest(name, known)}"
                )
        for source in self._terms.omitted:
            if self.column(source)[rows.available].any():
                raise InputError(
                    f"The model has no coefficient {source.name!r}, since {source.variable!r} was "
                    "blank or 0 for that alternative in the data that it was fitted to."
                )

    def _checked(self, source: Source) -> Source:
        """Refuse a constant or a person variable's coefficient for the base, unless it is held."""
        terms, name = self._terms, source.name
        if not source.is_personal or source.alternative != terms.base:
            return source
        if self._rows.has(name):
            return Source(name)
        model = terms.specification
        if name in model.held:
            return source
        named = {*model.fixed, *model.random, *model.held, *model.shifts}
        taken = {s.alternative for s in terms.sources if s.is_personal and s.name in named}
        free = [label for label in terms.survey.alternatives if label not in taken]
        advice = f"Choose another base, as with base={free[0]!r}. Or, to" if free else "To"
        advice += f" let it vary around 0, keep it in random and add held={{{name!r}: 0}}"
        advice += f" (in the command, --held {shlex.quote(f'{name}=0')})."
        raise InputError(
            f"{name!r} belongs to the base alternative, where it is 0. "
            + (advice if name in terms.kinds else "Leave it out, or choose another base.")
        )
