"""The arguments of a model, checked and reduced to text and numbers."""

import math
from collections.abc import Collection, Iterable, Mapping
from functools import cached_property
from numbers import Integral, Real
from typing import Any

import attrs
import pandas as pd

from vssframe import InputError
from vssframe.plugin import suggest
from vssframe_mixedlogit._specification._distributions import (
    DISTRIBUTIONS,
    NORMAL,
    require_distribution,
)
from vssframe_mixedlogit._specification._expressions import Expression
from vssframe_mixedlogit._specification._names import folded, spellings, text_of

_MOST_CLASSES = 100


def whole_number(value: object, name: str, least: int) -> int:
    """Check an argument that counts something."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of {least} or more, not {value!r}.")
    return int(value)


def named_values(given: object, argument: str) -> dict[str, float]:
    """Check an argument that gives values to parameters."""
    if not isinstance(given, Mapping | pd.Series):
        raise _no_mapping(argument, "parameters to values", "price", -1.0)
    for name, value in given.items():
        if not (isinstance(value, Real) and math.isfinite(value)):
            raise InputError(f"{argument} needs a finite number for {name!r}, not {value!r}.")
    return {str(name): float(value) for name, value in given.items()}


def _no_mapping(argument: str, meaning: str, key: str, value: object) -> InputError:
    """Return the error with an example, in TOML too if a model file can hold the argument."""
    example = repr({key: value})
    if argument in attrs.fields_dict(Specification):
        example += f" (in a model file, {{{key} = {value!r}}})"
    return InputError(f"{argument} must map {meaning}, such as {example}.")


def _column(name: object, field: Any) -> str | None:
    if name is not None and not isinstance(name, str | int):
        raise InputError(f"{field.name} must be a column's name, not a {type(name).__name__}.")
    return None if name is None else str(name)


def _listed(names: object, argument: str) -> tuple[str, ...]:
    if isinstance(names, str | Mapping) or not isinstance(names, Iterable | None):
        example = names if isinstance(names, str) else "price"
        raise InputError(f"{argument} must be a list of columns, such as [{example!r}].")
    return () if names is None else tuple(map(str, names))


def _columns(names: object, field: Any) -> tuple[str, ...]:
    return _listed(names, field.name)


def _derived(derived: object) -> dict[str, str]:
    if not isinstance(derived, Mapping | None):
        raise _no_mapping("derived", "new columns to expressions", "cost", "price / 100")
    return {str(name): text for name, text in (derived or {}).items()}


def _categorical(given: object) -> dict[str, str | None]:
    bases = given if isinstance(given, Mapping) else dict.fromkeys(_listed(given, "categorical"))
    for name, base in bases.items():
        if not pd.api.types.is_scalar(base):
            raise InputError(f"categorical needs one base level for {name!r}, not {base!r}.")
    return {
        str(name): None if base in (None, "") else text_of(base) for name, base in bases.items()
    }


def _shifts(shifts: object) -> dict[str, tuple[str, ...]]:
    if not isinstance(shifts, Mapping | None):
        raise _no_mapping("shifts", "coefficients to columns", "price", ["income"])
    return {str(k): _listed(v, f"The shifts of {k!r}") for k, v in (shifts or {}).items()}


def _random(random: object) -> dict[str, str]:
    if not isinstance(random, Mapping | None):
        raise _no_mapping("random", "columns to distributions", "price", "normal")
    for name, distribution in (random or {}).items():
        require_distribution(distribution, name)
    return {str(name): distribution for name, distribution in (random or {}).items()}


def _alternatives(given: object) -> dict[str, str]:
    if isinstance(given, str) or not isinstance(given, Iterable | None):
        raise InputError("alternatives must be a list of names, such as ['car', 'bus'].")
    if given is None:
        return {}
    pairs = list(given.items() if isinstance(given, Mapping) else ((name, name) for name in given))
    named = {text_of(name): text_of(value) for name, value in pairs}
    if pairs and len(set(named.values())) < max(len(pairs), 2):
        raise InputError("alternatives must hold two or more names, and none of them twice.")
    return named


def _nests(given: object) -> dict[str, tuple[str, ...]]:
    if not isinstance(given, Mapping | None):
        raise _no_mapping("nests", "names to alternatives", "ground", ["bus", "car"])
    nests, seen = {}, set()
    for name, members in (given or {}).items():
        is_list = isinstance(members, Iterable) and not isinstance(members, str | Mapping)
        nests[text_of(name)] = labels = tuple(map(text_of, members)) if is_list else ()
        if len(labels) < 2:
            raise InputError(
                f"The nest {name!r} needs a list of two or more alternatives, not {members!r}. One "
                "that stands alone needs no nest."
            )
        for label in labels:
            if label in seen:
                raise InputError(f"nests has {label!r} twice, but it can be in only one nest.")
            seen.add(label)
    return nests


def _classes(count: object) -> int:
    if (classes := whole_number(count, "classes", 1)) > _MOST_CLASSES:
        raise InputError(f"classes must be at most {_MOST_CLASSES}, not {classes:,}.")
    return classes


def _held(held: object) -> dict[str, float]:
    return {} if held is None else named_values(held, "held")


def _name() -> Any:
    return attrs.field(default=None, converter=attrs.Converter(_column, takes_field=True))


def _names() -> Any:
    return attrs.field(default=None, converter=attrs.Converter(_columns, takes_field=True))


@attrs.frozen(kw_only=True)
class Specification:
    """See `MixedLogit`. Its fields are also the ``model`` of a saved fit."""

    choice: str = _name()
    alternative: str | None = _name()
    situation: str | None = _name()
    panel: str | None = _name()
    available: str | None = _name()
    alternatives: dict[str, str] = attrs.field(default=None, converter=_alternatives)
    fixed: tuple[str, ...] = _names()
    random: dict[str, str] = attrs.field(default=None, converter=_random)
    correlated: tuple[str, ...] = _names()
    constants: bool = False
    person_variables: tuple[str, ...] = _names()
    base: str | None = attrs.field(default=None, converter=attrs.converters.optional(text_of))
    wtp_space: str | None = _name()
    weights: str | None = _name()
    cluster: str | None = _name()
    held: dict[str, float] = attrs.field(default=None, converter=_held)
    where: str | None = None
    derived: dict[str, str] = attrs.field(default=None, converter=_derived)
    categorical: dict[str, str | None] = attrs.field(default=None, converter=_categorical)
    specific: tuple[str, ...] = _names()
    shifts: dict[str, tuple[str, ...]] = attrs.field(default=None, converter=_shifts)
    ranks: bool = False
    decimal: str | None = None
    thousands: str | None = None
    classes: int = attrs.field(default=1, converter=_classes)
    membership: tuple[str, ...] = _names()
    common: tuple[str, ...] = _names()
    nests: dict[str, tuple[str, ...]] = attrs.field(default=None, converter=_nests)
    scales: str | None = _name()

    def __attrs_post_init__(self) -> None:
        for name in ("constants", "ranks"):
            if not isinstance(getattr(self, name), bool):
                raise InputError(
                    f"{name} must be True or False, not {getattr(self, name)!r}. A model file "
                    "spells them true and false, without quotes."
                )
        self._check_signs()
        self._check_layout()
        self._check_columns()
        if self.base is not None and not self.has_base:
            raise InputError("base has no effect without constants or person_variables.")
        if self.random.get(self.wtp_space or "") in ("negative-lognormal", "censored-normal"):
            raise InputError(
                f"In willingness-to-pay space the distribution of {self.wtp_space!r} is that of "
                "the scale, which is positive. Use 'lognormal'."
            )
        self._check_correlated()
        if self.classes == 1 and (self.membership or set(self.common) - {"lambda"}):
            raise InputError("membership and common have no effect unless classes is 2 or more.")
        if self.nests and self.ranks:
            raise InputError("A ranking is a series of choices only in a logit without nests.")

    def _check_signs(self) -> None:
        for name in ("decimal", "thousands"):
            if (sign := getattr(self, name)) not in (None, ".", ","):
                raise InputError(
                    f"{name} must be '.' or ',', not {sign!r}. Spaces and apostrophes between "
                    "thousands are always understood."
                )
        if self.decimal is not None and self.decimal == self.thousands:
            raise InputError(f"decimal and thousands cannot both be {self.decimal!r}.")

    def _check_layout(self) -> None:
        if self.choice is None:
            raise InputError("choice must be a column's name.")
        either = (
            "Give either alternative, the column of labels in long data, or alternatives, the "
            "names in the headers of wide data."
        )
        if self.alternatives and self.alternative is not None:
            raise InputError(either)
        if not self.alternatives and self.situation is None:
            raise InputError(
                "Long data needs situation, the column that groups the rows. Wide data needs "
                "alternatives, the names in its headers."
            )
        if self.is_labelled and not self.alternatives and self.alternative is None:
            needing = "nests" if self.nests else "constants, person_variables and specific"
            raise InputError(f"{needing} need labels. {either}")

    def _check_columns(self) -> None:
        self._expressions()
        for name in self._keys():
            if name in self.derived:
                raise InputError(f"{name!r} labels rows or choices, so it cannot be derived.")
        named = {*self.fixed, *self.random, *self.specific, *self.personal_columns()}
        for name in self.categorical:
            if name not in named:
                raise InputError(
                    f"categorical names {name!r}, which the model does not use. Name it in fixed "
                    "or random too."
                )
        if self.wtp_space in (*self.categorical, *self.specific):
            raise InputError(f"The price {self.wtp_space!r} cannot be categorical or specific.")

    def _check_correlated(self) -> None:
        for name in self.correlated:
            if name not in self.random:
                hint = suggest(name, self.random)
                raise InputError(f"correlated names {name!r}, which is not random. {hint}")
            if DISTRIBUTIONS[self.random[name]].variate != NORMAL:
                raise InputError(f"{name!r} is {self.random[name]}, so it cannot be correlated.")
        if len(set(self.correlated)) == 1 and self.correlated[0] not in self.grouped_attributes():
            raise InputError("correlated needs two or more random coefficients.")

    @cached_property
    def condition(self) -> Expression | None:
        """The expression of `where`."""
        return None if self.where is None else Expression(self.where, "where")

    @cached_property
    def definitions(self) -> dict[str, Expression]:
        """The expressions of `derived`."""
        return {name: Expression(text, f"derived {name!r}") for name, text in self.derived.items()}

    @property
    def decimal_sign(self) -> str | None:
        """The decimal sign, if it is stated or follows from `thousands`."""
        return self.decimal or {".": ",", ",": "."}.get(self.thousands or "")

    @property
    def has_base(self) -> bool:
        """Whether some coefficients compare an alternative with the base."""
        return self.constants or bool(self.person_variables)

    @property
    def is_labelled(self) -> bool:
        """Whether some parameters belong to particular alternatives."""
        return self.has_base or bool(self.specific or self.nests)

    def grouped_attributes(self) -> list[str]:
        """Return the attributes that stand for several coefficients."""
        named = [name for name in (*self.fixed, *self.random) if name in self.categorical]
        return list(dict.fromkeys((*named, *self.specific)))

    def personal_columns(self) -> list[str]:
        """Return the person variables, and those that shift a coefficient or the classes."""
        shifting = (name for row in self.shifts.values() for name in row)
        return [*self.person_variables, *shifting, *self.membership]

    def label_columns(self) -> list[str]:
        """Return every name under which the data may hold a column that must stay text."""
        compared = [name for each in self._expressions() for name in each.text_columns()]
        groups = filter(None, [self.scales])
        return [*self._keys(), *groups, *self.spelled([*self.categorical, *compared])]

    def number_columns(self) -> list[str]:
        """Return every name under which the data may hold the model's other columns."""
        counts = self.spelled([self.choice])[1:]  # Wide data may have them for each alternative.
        return list(dict.fromkeys([*self.spelled(self.quantities()), *counts]))

    def columns(self) -> set[str]:
        """Return the folded names of all the columns that the model may read."""
        return set(map(folded, (*self.label_columns(), *self.number_columns())))

    def quantities(self) -> list[str]:
        """Return the model's own names for what it reads as numbers."""
        names = [*self.fixed, *self.random, *self.specific, *self.personal_columns()]
        names += filter(None, (self.wtp_space, self.available, self.weights))
        names = [name for name in names if name not in self.categorical]
        for each in self._expressions():
            names += sorted(set(each.root.names()) - set(each.text_columns()))
        return [*names, *[self.choice] * self.ranks]

    def words(self) -> set[str]:
        """Return the names and the labels that the model expects the data to spell."""
        compared = (t for each in self._expressions() for n in each.root.walk() for t in n.texts())
        labels = (self.base, *self.alternatives.values(), *self.categorical.values(), *compared)
        labels += tuple(label for nest in self.nests.values() for label in nest)
        return {*self.label_columns(), *self.number_columns(), *filter(None, labels)}

    def spelled(self, names: Collection[str]) -> list[str]:
        """Return the names, and those that wide data may give them for an alternative."""
        return [*names, *(s for a in names for b in self.alternatives for s in spellings(a, b))]

    def with_classes(self, count: int) -> "Specification":
        """Return the model with fewer classes. What is held in a class that goes is dropped."""
        gone = tuple(f".class{n + 1}" for n in range(count if count > 1 else 0, self.classes))
        held = {name: value for name, value in self.held.items() if not name.endswith(gone)}
        if count > 1:
            return attrs.evolve(self, classes=count, held=held)
        common = tuple({"lambda"} & {*self.common})
        used = {*self.fixed, *self.random, *self.specific, *self.person_variables}
        used |= {name for row in self.shifts.values() for name in row}
        kept = {name: base for name, base in self.categorical.items() if name in used}
        return attrs.evolve(
            self, classes=1, held=held, membership=(), common=common, categorical=kept
        )

    def inputs(self, name: str) -> set[str]:
        """Return the data's columns that a name is made of."""
        if name not in self.derived:
            return {name}
        earlier = list(self.derived)[: list(self.derived).index(name)]
        parts = self.definitions[name].root.names()
        return set().union(*(self.inputs(part) if part in earlier else {part} for part in parts))

    def _keys(self) -> list[str]:
        names = (self.choice, self.alternative, self.situation, self.panel, self.cluster)
        return [name for name in names if name is not None]

    def _expressions(self) -> list[Expression]:
        return [*filter(None, [self.condition]), *self.definitions.values()]


def specify(*, random: Any = None, correlated: Any = False, **others: Any) -> Specification:
    """Check the arguments of `MixedLogit`, where `correlated` may stand for all or none."""
    if correlated is True and not random:
        raise InputError("correlated needs two or more random coefficients.")
    if isinstance(correlated, bool):
        correlated = list(random) if correlated and isinstance(random, Mapping) else []
    return Specification(random=random, correlated=correlated, **others)
