"""How the coefficients' columns respond to the columns that they are made of."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from vssframe import InputError
from vssframe.plugin import Array, BoolArray, IntArray, suggest
from vssframe_mixedlogit._data._arithmetic import Key, Value, product
from vssframe_mixedlogit._data._columns import positions
from vssframe_mixedlogit._data._design import Design
from vssframe_mixedlogit._data._rows import Rows
from vssframe_mixedlogit._data._weights import weights_if_given
from vssframe_mixedlogit._specification._survey import Averages
from vssframe_mixedlogit._specification._terms import Terms


class Slopes:
    """The derivatives of a model's numerical attributes, in some rows."""

    def __init__(self, rows: Rows, terms: Terms) -> None:
        self._rows, self._terms, self._design = rows, terms, Design(rows, terms)
        self._values: dict[int, list[Value]] = {}
        for k, source in enumerate(self._design.sources):
            if source.variable is not None and not source.is_personal and source.level is None:
                rows.attribute(source.variable)  # Checks it.
                self._values[k] = [scope.value(source.variable) for scope, _ in rows.scopes]
        #: For each column, the coefficients that it enters.
        self._reach: dict[str, set[int]] = {}
        for k, values in self._values.items():
            for key in (key for value in values for key in value.slopes):
                self._reach.setdefault(key.name, set()).add(k)

    def attributes(self) -> list[str]:
        """Return the `Survey.attributes`."""
        rows = self._rows
        order = rows.in_order(rows.available)
        neighbours = np.flatnonzero(np.diff(rows.situation[order]) == 0)
        pairs = order[neighbours], order[neighbours + 1]
        varying = [name for name in self._reach if self._differs(name, *pairs)]
        return [name for name in varying if not self._bypasses(name, varying)]

    def averages(self, attributes: list[str]) -> Averages:
        """Return the means of the traits, and of the slopes by the `attributes`."""
        rows, terms, averages = self._rows, self._terms, Averages()
        people = weights_if_given(rows)
        means = np.average(self._design.traits(), axis=0, weights=people)[1:]
        averages.traits.update(zip((t.name for t in terms.traits), means.tolist(), strict=True))
        weights = people[rows.person] * rows.available if attributes else people
        for name in attributes:
            for label, among, slopes in self._own_slopes(name):
                counted = np.flatnonzero(among & np.any([s != 0 for s in slopes.values()], axis=0))
                if not (shares := weights[counted]).any():
                    continue
                averages.slopes[label] = own = {}
                for k, every in slopes.items():
                    values = every[counted]
                    is_constant = values.min() == values.max()
                    mean = values[0] if is_constant else np.average(values, weights=shares)
                    own[terms.columns[k]] = float(mean)
                    if not is_constant and label not in averages.varying:
                        averages.varying.append(label)
        return averages

    def changes(self, attribute: str) -> tuple[pd.Index, Iterator[Iterator[tuple[int, Array]]]]:
        """Return whose attribute can change, and for each the columns that move with its log.

        What wide data holds in one column can change only for all alternatives.
        """
        rows, name = self._rows, self._attribute_named(attribute)
        keys = [Key(name, label) for label in rows.model.alternatives]
        if not keys:
            masks = (rows.alternative == code for code in range(len(rows.labels)))
            return rows.labels, (self._moves(Key(name, None), among) for among in masks)
        if any(key in scope.seeds for key in keys for scope, _ in rows.scopes):
            return rows.labels, map(self._moves, keys)
        return pd.Index(["all"]), map(self._moves, [Key(name, None)])

    def _moves(self, key: Key, among: BoolArray | bool = True) -> Iterator[tuple[int, Array]]:
        rows = self._rows
        sizes = [
            scope.seeds[key].numbers if key in scope.seeds else 0.0 for scope, _ in rows.scopes
        ]
        for k in sorted(self._reach[key.name]):
            slopes = (value.slopes.get(key, 0.0) for value in self._values[k])
            change = rows.gathered(map(product, slopes, sizes))
            change = np.where(among & rows.available & self._rows_of(k), change, 0.0)
            if change.any():
                yield k, change

    def _attribute_named(self, attribute: str) -> str:
        rows, model = self._rows, self._rows.model
        personal = {k.name for n in model.personal_columns() for k in rows.whole.value(n).slopes}
        names = [name for name in self._reach if name not in personal]
        found = [names[i] for i in positions(names, [attribute])]
        if len(found) != 1:
            raise InputError(f"{attribute!r} is not an attribute. {suggest(attribute, names)}")
        if raw := self._bypasses(found[0], self._terms.survey.attributes):
            raise InputError(
                f"{attribute!r} cannot change by itself: it is made of {raw!r}, which enters the "
                f"model in another way too. Ask for {raw!r}."
            )
        return found[0]

    def _seeds(self, name: str) -> Iterator[Value | None]:
        for (scope, _), own in zip(self._rows.scopes, self._own_labels(), strict=True):
            yield scope.seeds.get(Key(name, own)) or scope.seeds.get(Key(name, None))

    def _own_labels(self) -> list[str | None]:
        return [*self._rows.model.alternatives] or [None]

    def _bypasses(self, name: str, attributes: list[str]) -> str | None:
        """Return an attribute that a derived column is made of, and that also goes around it."""
        inputs = {key.name for seed in self._seeds(name) if seed for key in seed.slopes}
        around = (a for a in attributes if a in inputs and self._reach[a] - self._reach[name])
        return next(around, None)

    def _differs(self, name: str, these: IntArray, those: IntArray) -> bool:
        seeds = self._seeds(name)
        values = self._rows.gathered(0.0 if seed is None else seed.numbers for seed in seeds)
        return bool((np.abs(values[these] - values[those]) > 0).any())

    def _own_slopes(self, name: str) -> Iterator[tuple[str, BoolArray, dict[int, Array]]]:
        """Yield the slopes by an alternative's own attribute, for each if some are specific."""
        rows, sources = self._rows, self._design.sources
        slopes = {
            k: rows.gathered(
                sum(value.slopes.get(Key(name, label), 0.0) for label in {own, None})
                for value, own in zip(self._values[k], self._own_labels(), strict=True)
            )
            for k in sorted(self._reach.get(name, ()))
        }
        if not any(sources[k].alternative for k in slopes):
            yield name, rows.available, slopes
            return
        for code, label in enumerate(rows.alternatives):
            own = {k: s for k, s in slopes.items() if sources[k].alternative in (None, label)}
            yield f"{name}.{label}", rows.available & (rows.alternative == code), own

    def _rows_of(self, k: int) -> BoolArray | bool:
        label = self._design.sources[k].alternative
        return True if label is None else self._rows.of_alternative(label)
