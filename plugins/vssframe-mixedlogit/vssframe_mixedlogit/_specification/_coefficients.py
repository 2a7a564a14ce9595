"""The coefficients that a model's arguments stand for, given the levels and alternatives."""

from collections import Counter
from collections.abc import Iterable, Sequence

import attrs

from vssframe import InputError
from vssframe.plugin import require_memory, suggest
from vssframe_mixedlogit._specification._arguments import Specification
from vssframe_mixedlogit._specification._survey import Survey

#: The roles of the coefficients that multiply no attribute.
LAMBDA, SCALE, MEMBERSHIP = "lambda", "scale", "membership"


@attrs.frozen
class Source:
    """What a coefficient multiplies.

    Attributes
    ----------
    variable
        A column, or None for a constant.
    level
        Makes it 1 where the variable has this level, and 0 elsewhere.
    alternative
        Makes it 0 for all other alternatives.
    is_personal
        Whether the variable is the same throughout a situation.
    role
        Makes it multiply nothing, and be a nest's lambda, a group's scale or a class's utility.
    """

    variable: str | None
    level: str | None = None
    alternative: str | None = None
    is_personal: bool = False
    role: str | None = None

    @property
    def name(self) -> str:
        """The coefficient's name."""
        first = self.role or ("asc" if self.variable is None else None)
        parts = (first, self.variable, self.level, self.alternative)
        return ".".join(part for part in parts if part is not None)


def sources_of(
    variable: str | None,
    survey: Survey,
    alternatives: Sequence[str | None] = (None,),
    *,
    is_personal: bool = False,
) -> list[Source]:
    """Return a source for each of the `alternatives` and each level but the base."""
    levels = _levels(variable, survey)
    return [Source(variable, level, a, is_personal) for level in levels for a in alternatives]


def _levels(variable: str | None, survey: Survey) -> Sequence[str | None]:
    return survey.levels[variable][1:] if variable in survey.levels else [None]


def refuse_repeats(names: Iterable[str]) -> None:
    """Raise if two coefficients or parameters have one name."""
    for name, times in Counter(names).items():
        if times > 1:
            raise InputError(f"{name!r} appears twice among the model's coefficients.")


class Coefficients:
    """The names of a model's coefficients, resolved.

    Attributes
    ----------
    sources
        The fixed coefficients, those with a role, then the random ones.
    lambdas
        That of each nest.
    kinds
        The distribution of each random one.
    omitted
        The specific coefficients that the model lacks.
    base
        The alternative of reference, if there is one.
    """

    def __init__(self, model: Specification, survey: Survey) -> None:
        self.base = _base(model, survey)
        variables = (*[None] * model.constants, *model.person_variables)
        each = sum(len(_levels(variable, survey)) for variable in (*variables, *model.specific))
        count = each * len(survey.alternatives)
        what = f"The {count:,} coefficients of {len(survey.alternatives):,} alternatives"
        require_memory(1024 * count**2, what, "Check the column that labels the alternatives.")
        groups = {
            name: sources_of(
                name, survey, survey.alternatives if name in model.specific else [None]
            )
            for name in model.grouped_attributes()
        }
        members = [source for group in groups.values() for source in group]
        self.omitted = [source for source in members if source.name in survey.omitted]
        self._groups = {k: [s for s in v if s not in self.omitted] for k, v in groups.items()}
        listed = {*model.fixed, *model.random}
        personal = [
            source
            for variable in variables
            for source in sources_of(variable, survey, survey.alternatives, is_personal=True)
            if source.alternative != self.base or source.name in listed
        ]
        refuse_repeats(source.name for source in dict.fromkeys((*members, *personal)))
        self._made = {source.name: source for source in (*members, *personal)}

        self.kinds = {s.name: kind for n, kind in model.random.items() for s in self.named(n)}
        random = [source for name in model.random for source in self.named(name)]
        implied = [*filter(None, [model.wtp_space]), *model.specific, *(s.name for s in personal)]
        fixed = [
            source
            for name in (
                *model.fixed,
                *(name for name in dict.fromkeys(implied) if name not in listed),
            )
            for source in self.named(name)
            if source.name == name or source.name not in listed
        ]
        if not fixed and not random:
            raise InputError("The model has no attribute. Name some in fixed or random.")
        self.lambdas = _lambdas(model, survey)
        scales = [Source(model.scales, level, role=SCALE) for level in survey.groups[1:]]
        membership = [Source(None, role=MEMBERSHIP)] * (model.classes > 1)
        self.sources = [*fixed, *dict.fromkeys(self.lambdas), *scales, *membership, *random]
        refuse_repeats(source.name for source in self.sources)

    def named(self, name: str) -> list[Source]:
        """Return the coefficients that a name stands for."""
        if name in self._groups:
            return self._groups[name]
        source = self._made.get(name, Source(name))
        if source in self.omitted:
            raise InputError(
                f"The model has no coefficient {name!r}, since {source.variable!r} is blank or 0 "
                "for that alternative. Leave it out."
            )
        return [source]


def _lambdas(model: Specification, survey: Survey) -> list[Source]:
    for name, members in model.nests.items():
        for label in members:
            if label not in survey.alternatives:
                hint = suggest(label, survey.alternatives[:50])
                raise InputError(
                    f"The nest {name!r} has {label!r}, which is no alternative. {hint}"
                )
    if LAMBDA in model.common and not model.nests:
        raise InputError(f"common names {LAMBDA!r}, but the model has no nests.")
    return [Source(None, None if LAMBDA in model.common else n, role=LAMBDA) for n in model.nests]


def _base(model: Specification, survey: Survey) -> str | None:
    if not model.has_base:
        return None
    base = survey.alternatives[0] if model.base is None else model.base
    if base not in survey.alternatives:
        hint = suggest(base, survey.alternatives[:50])
        raise InputError(f"base is {base!r}, which is not an alternative. {hint}")
    return base
