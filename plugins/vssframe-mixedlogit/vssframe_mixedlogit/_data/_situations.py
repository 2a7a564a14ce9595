"""The situations of a table, and the rows of them that `where` keeps."""

import numpy as np
import pandas as pd

from vssframe import InputError
from vssframe.plugin import BoolArray, IntArray
from vssframe_mixedlogit._data._columns import (
    Labels,
    column,
    flag_codes,
    labels,
    numbers,
    positions,
    text_codes,
)
from vssframe_mixedlogit._data._counts import seem_counted
from vssframe_mixedlogit._data._header import Header
from vssframe_mixedlogit._data._scopes import Scope
from vssframe_mixedlogit._specification._arguments import Specification
from vssframe_mixedlogit._specification._expressions import Expression, Node
from vssframe_mixedlogit._specification._names import folded

_BLANKS = " To leave such rows out, write where as 'not missing(COLUMN) and (...)'."


def situations_of(table: pd.DataFrame, model: Specification) -> tuple[IntArray, Labels]:
    """Return each row's situation, and its person. Without a panel, each situation is a person."""
    if model.situation is None:
        label = Labels(np.arange(len(table)), table.index)
    else:
        label = labels(column(table, model.situation))
    people = label if model.panel is None else labels(column(table, model.panel))
    # A situation belongs to its person, so its label may restart for each of them.
    return np.unique(people.codes * len(label.values) + label.codes, return_inverse=True)[1], people


def holds_labels(choice: pd.Series, situation: IntArray, alternatives: list[str]) -> bool:
    """Tell marks in long data, which vary within a situation, from a label, which is repeated."""
    marks, count = flag_codes(choice), situation.max() + 1
    lowest, highest = np.full(count, 1), np.full(count, -1)
    np.minimum.at(lowest, situation, marks)
    np.maximum.at(highest, situation, marks)
    if ((lowest == 0) & (highest == 1)).mean() > 0.5:
        return False
    values, known = set(map(folded, text_codes(choice)[1])), set(map(folded, alternatives))
    if (marks < 0).any():
        return bool(values & known)
    return bool((lowest == highest).all()) and values <= known


def selected(header: Header) -> tuple[Header, BoolArray]:
    """Return the rows that `where` keeps, and mark those whose situation lost other rows."""
    table, model = header.table, header.model
    if model.condition is None:
        return header, np.zeros(len(table), dtype=bool)
    kept, cut, emptied = _satisfied(header, model.condition), np.zeros(len(table), dtype=bool), 0
    if not model.alternatives and kept.any() and not kept.all():
        cut, lost, emptied = _cut_situations(table, model, kept)
        kept &= ~lost
    if not kept.any():
        raise InputError(" ".join([f"where leaves out all {len(table):,} rows.", *header.notes]))
    note = f"where left out {np.count_nonzero(~kept):,} of {len(table):,} rows"
    if emptied:
        note += ", counting the whole of each situation whose chosen alternative it left out"
        note += f" ({emptied:,})"
    header.notes.append(f"{note}.")
    chosen = Header(table[kept], model, header.notes)
    chosen.used = header.used
    return chosen, cut[kept]


def _satisfied(header: Header, condition: Expression) -> BoolArray:
    """Evaluate `where`. New data may have no choices, and is then spared the clauses on them."""
    model, root, scope = header.model, condition.root, Scope(header)
    answers = model.spelled([model.choice]) if model.ranks else [model.choice]
    if not positions(header.table.columns, answers):
        clauses = (c for c in _clauses(root) if not positions(c.names(), answers))
        root = Node("and", 0, (Node("number", 0, value=1.0), *clauses))
    value = scope.condition(condition, root)
    if (unknown := np.isnan(value.numbers)).any():
        scope.refuse(value, unknown, "The value of where", _BLANKS)
    return np.asarray(value.numbers != 0)


def _clauses(node: Node) -> list[Node]:
    return [c for part in node.operands for c in _clauses(part)] if node.kind == "and" else [node]


def _cut_situations(
    table: pd.DataFrame, model: Specification, kept: BoolArray
) -> tuple[BoolArray, BoolArray, int]:
    """Mark the situations that lose rows, and those that lose their choice. Count the latter.

    A row that is left out need not be valid, so nothing is refused here.
    """
    keys = [column(table, key) for key in (model.panel, model.situation) if key is not None]
    named = ~np.logical_or.reduce([_unlabelled(key) for key in keys])
    cut, lost = np.zeros((2, len(table)), dtype=bool)
    if not named.any():
        return cut, lost, 0
    table, kept = table[named], kept[named]
    situation = situations_of(table, model)[0]

    def have(rows: BoolArray) -> BoolArray:
        return np.bincount(situation, rows) > 0

    partial = have(kept) & have(~kept)
    cut[named] = partial[situation]
    if not (partial.any() and positions(table.columns, [model.choice])):
        return cut, lost, 0
    chosen = _seem_chosen(table, model, situation)
    emptied = partial & have(chosen) & ~have(chosen & kept)
    lost[named] = emptied[situation]
    return cut, lost, int(emptied.sum())


def _unlabelled(key: pd.Series) -> BoolArray:
    return key.isna().to_numpy() if key.dtype.kind in "iuf" else text_codes(key)[0] < 0


def _seem_chosen(table: pd.DataFrame, model: Specification, situation: IntArray) -> BoolArray:
    choice = column(table, model.choice)
    if model.ranks or seem_counted(numbers(choice), situation):
        return numbers(choice) > 0
    if model.alternative is not None:
        own, alternatives = text_codes(column(table, model.alternative))
        if holds_labels(choice, situation, alternatives):
            codes, texts = text_codes(choice)
            named = np.array([*map(folded, texts), None], object)[codes]
            return np.asarray(named == np.array([*map(folded, alternatives), ""], object)[own])
    return np.asarray(flag_codes(choice) == 1)
