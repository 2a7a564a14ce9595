"""Learning from the data to be fitted what the model leaves open: see `Survey`."""

import attrs

from vssframe import InputError
from vssframe.plugin import suggest
from vssframe_mixedlogit._data._columns import natural_sort_key, text_codes
from vssframe_mixedlogit._data._design import Design, categories
from vssframe_mixedlogit._data._rows import Rows
from vssframe_mixedlogit._data._slopes import Slopes
from vssframe_mixedlogit._specification._survey import Survey
from vssframe_mixedlogit._specification._terms import Terms

_LISTED = 10
_MOST_LEVELS = 500


def terms_of(rows: Rows) -> Terms:
    """Return the model's terms for these rows, without what only a finished fit needs."""
    model = rows.model
    levels = {
        name: _levels(rows, name, base, is_personal=name not in model.grouped_attributes())
        for name, base in model.categorical.items()
    }
    groups = [] if model.scales is None else _levels(rows, model.scales, None, is_personal=True)
    terms = Terms(model, Survey(rows.alternatives if model.is_labelled else [], levels, groups))
    if not model.specific:
        return terms
    design = Design(rows, terms)
    specific = [s for s in terms.sources if s.alternative is not None and not s.is_personal]
    omitted = [s.name for s in specific if not design.column(s)[rows.available].any()]
    for name in model.specific:
        if all(s.name in omitted for s in specific if s.variable == name):
            raise InputError(f"Column {name!r} is blank or 0 for every alternative.")
    return Terms(model, attrs.evolve(terms.survey, omitted=omitted))


def completed(rows: Rows, terms: Terms) -> Terms:
    """Finish the survey, once all columns are read, and add its findings to the notes."""
    model, notes = rows.model, rows.header.notes
    for name, labels in rows.absent.items():
        if len(labels) >= len(rows.offered()):
            raise InputError(f"Column {name!r} is blank for every alternative.")
        listed = ", ".join(map(repr, labels[:_LISTED])) + ", ..." * (len(labels) > _LISTED)
        cause = "its column is missing or blank" if model.alternatives else "it is blank there"
        notes.append(f"Took {name!r} as not applying to {listed}, since {cause}.")
    if terms.omitted:
        names = ", ".join(source.name for source in terms.omitted)
        notes.append(f"Left out {names}, which would multiply only blanks or zeros.")
    for name in [name for name in model.derived if name not in rows.header.used]:
        advice = "Name it in fixed, random or person_variables, or remove it."
        notes.append(f"The derived column {name!r} is not used. {advice}")
    survey = attrs.evolve(terms.survey, absent=rows.absent)
    if model.derived or terms.traits:
        slopes = Slopes(rows, terms)
        attributes = slopes.attributes() if model.derived else []
        survey = attrs.evolve(survey, attributes=attributes, averages=slopes.averages(attributes))
    return Terms(model, survey)


def _levels(rows: Rows, name: str, base: str | None, *, is_personal: bool) -> list[str]:
    found = categories(rows, name, is_personal)
    texts = {text for cells, needed in found for text in text_codes(cells[needed])[1]}
    if not 2 <= len(texts) <= _MOST_LEVELS:
        raise InputError(
            f"Categorical column {name!r} needs 2 to {_MOST_LEVELS} levels, but has {len(texts):,}."
        )
    levels = sorted(texts, key=natural_sort_key)
    if base is not None and base not in levels:
        hint = suggest(base, levels)
        raise InputError(f"The base of {name!r} is {base!r}, which is none of its levels. {hint}")
    return sorted(levels, key=lambda level: base is not None and level != base)
