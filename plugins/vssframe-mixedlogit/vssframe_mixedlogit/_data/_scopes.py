"""What a name in a model means: a column of the table, an alternative's column, or a derived one.

Long data is read in one scope. Wide data has a scope for each alternative, in which ``time`` means
``time_car``, and one more for what belongs to the whole row.
"""

from collections.abc import Callable
from functools import partial

import attrs
import numpy as np
import pandas as pd

from vssframe import InputError
from vssframe.plugin import Array, BoolArray
from vssframe_mixedlogit._data._arithmetic import Arithmetic, Key, Value, known
from vssframe_mixedlogit._data._columns import blanks, number, refuse_non_numbers
from vssframe_mixedlogit._data._header import ALTERNATIVE, Header, UnknownColumnError
from vssframe_mixedlogit._data._precision import of_column
from vssframe_mixedlogit._specification._expressions import Expression, Node
from vssframe_mixedlogit._specification._names import spellings

#: Given a column's name and its blanks, returns the rows that it does not apply to.
Absence = Callable[[str, BoolArray], BoolArray]


class Scope:
    """The columns as one alternative of wide data sees them or, without one, as they stand.

    Without `absence`, every column applies to every row.

    Attributes
    ----------
    seeds
        The value of each column that slopes are taken by.
    """

    def __init__(
        self, header: Header, alternative: str | None = None, absence: Absence | None = None
    ) -> None:
        self._header, self._alternative, self._absence = header, alternative, absence
        self._values: dict[tuple[str, str | None], Value] = {}
        self.seeds: dict[Key, Value] = {}

    def value(self, name: str) -> Value:
        """Return the column that a name means."""
        return self._guarded(lambda: self._resolved(name, len(self._header.derived)))

    def condition(self, expression: Expression, node: Node) -> Value:
        """Return the value of a part of `where`."""
        return self._guarded(lambda: self._evaluated(expression, node, len(self._header.derived)))

    def cells(self, name: str, needed: BoolArray | bool = True) -> pd.Series:
        """Return the column as it stands or, if it is derived, its numbers."""
        value = self.value(name)
        if value.cells is not None:
            return value.cells
        signless = self.numbers(name, needed) + 0.0  # As a level, -0 is 0.
        return pd.Series(signless, self._header.table.index, name=name)

    def numbers(self, name: str, needed: BoolArray | bool) -> Array:
        """Return a column's numbers, which must be finite in the rows that are `needed`."""
        value = self.value(name)
        if (bad := needed & np.isnan(value.numbers)).any():
            self.refuse(value, bad, f"Derived column {name!r}")
        return np.asarray(value.numbers)

    def refuse(self, value: Value, bad: BoolArray, what: str, advice: str = "") -> None:
        """Raise for the first `bad` row, blaming a column of the table if one is at fault."""
        row = int(bad.argmax())
        for cells, read in value.inputs.values():
            if np.isnan(read[row]):
                refuse_non_numbers(cells, bad & np.isnan(read), advice)
        given = [f"{header} is {read[row]:g}" for header, (_, read) in value.inputs.items()]
        own = "" if self._alternative is None else f" for {self._alternative!r}"
        raise InputError(
            f"{what} is not a finite number{own} in row {self._header.table.index[row]}"
            f"{', where ' * bool(given)}{' and '.join(given[:5])}. Rows at fault: {bad.sum():,} of "
            f"{bad.size:,}. Give those rows another value, as in 'log(x) if x > 0 else 0'."
        )

    @staticmethod
    def _guarded(find: Callable[[], Value]) -> Value:
        try:
            return find()
        except RecursionError:
            raise InputError("Too many derived columns are made one from another.") from None

    def _resolved(self, name: str, before: int) -> Value:
        """Look among the derived columns `before` a position, and then in the table."""
        definition = self._definition(name, self._alternative, before)
        if (name, definition) not in self._values:
            self._values[name, definition] = (
                self._raw(name, before) if definition is None else self._derived(name, definition)
            )
        return self._values[name, definition]

    def _definition(self, name: str, alternative: str | None, before: int) -> str | None:
        derived = self._header.derived
        own = [] if alternative is None else spellings(name, alternative, ("_", ".", ""))
        found = [spelled for spelled in (name, *own) if derived.get(spelled, before) < before]
        return max(found, key=derived.__getitem__, default=None)

    def _evaluated(self, expression: Expression, node: Node, before: int) -> Value:
        read = partial(self._named, expression, before)
        value = Arithmetic(read, self._header.note_unmet).value(node)
        whole = np.broadcast_to(value.numbers, len(self._header.table))
        return attrs.evolve(value, numbers=whole)

    def _named(self, expression: Expression, before: int, node: Node) -> Value:
        try:
            return self._resolved(node.value, before)
        except UnknownColumnError as error:
            raise expression.fault(node.at, str(error)) from None

    def _derived(self, name: str, definition: str) -> Value:
        header, expression = self._header, self._header.model.definitions[definition]
        header.used.add(definition)
        value = self._evaluated(expression, expression.root, header.derived[definition])
        value = value.applying(value.applies if value.inputs else True)
        # A column that takes the name of a raw one leaves the slopes to that.
        key = Key(name, self._alternative)
        return value if key in self.seeds else self._seeded(value, key)

    def _raw(self, name: str, before: int) -> Value:
        header, own = self._header, self._alternative
        position, key = header.find(name, own), Key(name, own)
        if position is None and not self._is_attribute(name, before):
            position, key = header.find(name, None), header.key_of(name)
            if position is None:
                return self._own_label(name)
        if position is None and header.find(name, None) is not None:
            full = spellings(name, str(own))[0]
            raise InputError(
                f"For the alternative {own!r}, {name!r} could be the column of that name, or be "
                f"one that does not apply. If it does not apply, derive {full!r} as '0'. Otherwise "
                f"rename the column {name!r}, and derive {full!r} from the new name."
            )
        if position is None:
            nothing = np.full(len(header.table), np.nan)
            cells, read = pd.Series(nothing, header.table.index, name=name), nothing
        else:
            cells, read, key = header.read(position, key)
        applies: BoolArray | bool = True
        if self._absence is not None and np.isnan(read).any():
            applies = ~self._absence(name, blanks(cells))
        if position is None and np.any(applies):
            raise header.no_column(name, own)
        value = Value(read, cells=cells, typed=of_column(cells, read)).applying(applies)
        inputs = {str(cells.name): (cells, value.numbers)}
        return self._seeded(attrs.evolve(value, inputs=inputs), key)

    def _is_attribute(self, name: str, before: int) -> bool:
        """Whether some other alternative of wide data has a column for the name."""
        return self._alternative is not None and any(
            self._definition(name, other, before) or self._header.find(name, other) is not None
            for other in self._header.model.alternatives
        )

    def _own_label(self, name: str) -> Value:
        header, own = self._header, self._alternative
        if name == ALTERNATIVE and header.model.alternative not in (None, name):
            return self._resolved(str(header.model.alternative), 0)
        if name != ALTERNATIVE or own is None:
            raise header.no_column(name, own)
        labels = pd.Categorical.from_codes(np.zeros(len(header.table), np.int8), pd.Index([own]))
        cells = pd.Series(labels, header.table.index, name=name)
        read = np.full(len(cells), number(own))
        return Value(read, {}, True, {name: (cells, read)}, cells, of_column(cells, known(read)))

    def _seeded(self, value: Value, key: Key) -> Value:
        slope = 1.0 if np.all(value.applies) else np.asarray(value.applies, np.float64)
        self.seeds[key] = seeded = attrs.evolve(value, slopes=value.slopes | {key: slope})
        return seeded
