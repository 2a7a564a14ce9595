"""Telling a wide column that is misspelt from one that is absent because it does not apply."""

import difflib

from vssframe import InputError
from vssframe_mixedlogit._data._header import Header
from vssframe_mixedlogit._specification._names import folded, spellings

_ALIKE = 2 / 3  # The share of their letters that two names have in common, as "fee" and "fea" do.


def refuse_misspelling(header: Header, name: str, alternative: str) -> None:
    """Raise if an alternative lacks an attribute's column, and an unused one nearly has its name.

    ``tier_car`` is no misspelling of ``time_car`` if the bus has both a tier and a time.
    """
    if header.find(name, alternative) is not None:
        return
    model, attribute, label = header.model, folded(name), folded(alternative)
    headers = {folded(cell): str(cell) for cell in (*header.table.columns, *model.derived)}

    def has(stem: str, owner: str) -> bool:
        return any(folded(spelled) in headers for spelled in spellings(stem, owner))

    def is_another_attribute(stem: str) -> bool:
        return any(has(stem, other) and has(name, other) for other in model.alternatives)

    for cell in sorted(headers.keys() - model.columns()):
        stems = [stem for stem in _rests(cell, label, attribute) if not is_another_attribute(stem)]
        if stems or _rests(cell, attribute, label):
            full = spellings(name, alternative)[0]
            raise InputError(
                f"The data has no column for {name!r} of the alternative {alternative!r}, but has "
                f"{headers[cell]!r}. If that is a misspelling, rename it to {full!r}. If {name!r} "
                f"does not apply to {alternative!r}, add a blank column {full!r} or derive it as "
                "'0'."
            )


def _rests(cell: str, part: str, expected: str) -> list[str]:
    """Return what a header has before or after a part, if that is like the expected rest."""
    rests = {cell.removeprefix(part), cell.removesuffix(part)} - {cell}
    return difflib.get_close_matches(expected, [rest.strip("_") for rest in rests], cutoff=_ALIKE)
