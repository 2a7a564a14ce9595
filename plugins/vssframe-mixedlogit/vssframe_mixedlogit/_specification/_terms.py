"""A model's parameters, and how they are laid out."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from vssframe import InputError
from vssframe.plugin import Array, BoolArray, IntArray, suggest
from vssframe_mixedlogit._specification._arguments import Specification
from vssframe_mixedlogit._specification._coefficients import (
    LAMBDA,
    MEMBERSHIP,
    SCALE,
    Coefficients,
    Source,
    refuse_repeats,
    sources_of,
)
from vssframe_mixedlogit._specification._distributions import CENSORED, DISTRIBUTIONS
from vssframe_mixedlogit._specification._links import Links
from vssframe_mixedlogit._specification._survey import Averages, Survey

COMMON = -1


class _Parameter(NamedTuple):
    name: str
    owner: int
    factor: int
    trait: int = 0
    klass: int = COMMON


class Terms:
    """A parameter adds itself, times a variate and a trait, to a coefficient's latent value.

    Attributes
    ----------
    columns, labels, sources, distributions
        One for each coefficient: the fixed ones, then the `random` ones. A label is the name of
        its location.
    kinds, joint
        The name of each random coefficient's distribution, and the columns that are correlated.
    traits
        The person variables that shift a location.
    names
        The parameters. For each class they are the locations, the shifts, then the spreads.
    owner, factor, trait, klass
        A parameter's column; its variate, or `random` for none; 1 plus its trait, or 0 for none;
        and its class, or `COMMON`.
    structure, links
        The owner and factor of each of the kernel's slots, and how parameters fill them.
    price, membership, lambdas
        The columns, or else -1, that are the scale of willingness-to-pay space, the utility of a
        class, and each nest's lambda. Nest 0 holds the alternatives that stand alone.
    is_location, is_deviation
        Marks the coefficients' own parameters, and those whose sign has no meaning.
    """

    def __init__(self, specification: Specification, survey: Survey) -> None:
        self.specification = model = specification
        self.survey, coefficients = survey, Coefficients(model, survey)
        self.sources, self.kinds = coefficients.sources, coefficients.kinds
        self.base, self.omitted = coefficients.base, coefficients.omitted
        self.columns = [source.name for source in self.sources]
        self.random, self.classes = len(self.kinds), model.classes
        self.fixed = len(self.columns) - self.random
        self.price = -1 if model.wtp_space is None else self.columns.index(model.wtp_space)
        self.membership = self.columns.index(MEMBERSHIP) if self.classes > 1 else -1
        self.lambdas = np.array([-1, *map(self.sources.index, coefficients.lambdas)], np.int64)
        self.roles = np.array([source.role or "" for source in self.sources])
        self.labels = [SCALE if k == self.price else name for k, name in enumerate(self.columns)]
        self.distributions = [DISTRIBUTIONS[self.kinds.get(n, "normal")] for n in self.columns]
        self.shapes = np.array([d.shape for d in self.distributions], np.int64)
        self.variates = np.array([d.variate for d in self.distributions[self.fixed :]], np.int64)
        correlated = {source for name in model.correlated for source in coefficients.named(name)}
        self.joint = [k for k, source in enumerate(self.sources) if source in correlated]

        shifts = list(self._shifts(coefficients))
        self.traits = list(dict.fromkeys(trait for _, trait in shifts))
        own = [_Parameter(name, k, self.random) for k, name in enumerate(self.labels)]
        for k, trait in shifts:
            name = f"{self.labels[k]}.{trait.name}"
            own.append(_Parameter(name, k, self.random, 1 + self.traits.index(trait)))
        own += self._spreads(self.labels)
        parameters = self._in_classes(own) if self.classes > 1 else own
        self.names = [parameter.name for parameter in parameters]
        refuse_repeats(self.names)
        self.owner, self.factor, self.trait, self.klass = np.array([p[1:] for p in parameters]).T
        self.structure, self.links = self._slots(own, parameters)
        self.is_location: BoolArray = (self.factor == self.random) & (self.trait == 0)
        self.is_deviation: BoolArray = self.owner == self.factor + self.fixed
        self.is_kinked: BoolArray = self.shapes[self.owner] == CENSORED
        self.held = self.vector(model.held, "held")
        self.is_free: BoolArray = np.isnan(self.held)

    @property
    def estimated(self) -> int:
        """The number of parameters that are not held."""
        return int(self.is_free.sum())

    @property
    def is_mixed(self) -> bool:
        """Whether people differ in ways that only their choices show."""
        return self.random > 0 or self.classes > 1

    @property
    def class_names(self) -> list[str]:
        """What ends the names of a class's own parameters."""
        return [f"class{klass + 1}" for klass in range(self.classes)]

    def listed(self, which: BoolArray | list[int]) -> str:
        """Name some parameters."""
        return ", ".join(np.array(self.names)[which])

    def is_shifted(self, column: int) -> bool:
        """Return whether a coefficient's location differs between people."""
        return bool(self.trait[self.owner == column].any())

    def in_class(self, name: str, klass: int, *columns: int) -> str:
        """Name a class's value of something, which is common if all its `columns` are."""
        is_own = (self.klass[np.isin(self.owner, columns)] != COMMON).any()
        return f"{name}.{self.class_names[klass]}" if is_own else name

    def location_of(self, parameters: IntArray) -> IntArray:
        """Return the location that belongs with each of these."""
        keys = list(zip(self.owner.tolist(), self.klass.tolist(), strict=True))
        locations = {keys[p]: p for p in np.flatnonzero(self.is_location).tolist()}
        return np.array([locations[keys[p]] for p in parameters], np.int64)

    def _shifts(self, coefficients: Coefficients) -> Iterator[tuple[int, Source]]:
        model = self.specification
        shifted = [(self.membership, variable) for variable in model.membership]
        for name, variables in model.shifts.items():
            for source in coefficients.named(name):
                if source not in self.sources:
                    hint = suggest(name, [s.name for s in self.sources if s.role is None])
                    raise InputError(f"shifts names {name!r}, which is no coefficient. {hint}")
                shifted += [(self.sources.index(source), variable) for variable in variables]
        for k, variable in shifted:
            for trait in sources_of(variable, self.survey, is_personal=True):
                yield k, trait

    def _in_classes(self, own: list[_Parameter]) -> list[_Parameter]:
        """Give each class its copy. The first class's utility is 0, and the others' come last."""
        common = self._common()
        parameters = [p for p in own if p.owner in common]
        tastes = [p for p in own if p.owner not in (*common, self.membership)]
        if not tastes:
            raise InputError("Every coefficient is common, so the classes cannot differ.")
        for first, copied in enumerate((tastes, [p for p in own if p.owner == self.membership])):
            for klass, name in list(enumerate(self.class_names))[first:]:
                parameters += [p._replace(name=f"{p.name}.{name}", klass=klass) for p in copied]
        return parameters

    def _common(self) -> set[int]:
        common = {k for k, role in enumerate(self.roles) if role in (LAMBDA, SCALE)}
        spelled = [
            ()
            if source.role == MEMBERSHIP
            else (source.name, label, source.variable or label.split(".")[0])
            for source, label in zip(self.sources, self.labels, strict=True)
        ]
        for name in self.specification.common:
            if not (found := {k for k, names in enumerate(spelled) if name in names}):
                hint = suggest(name, [names[0] for names in spelled if names])
                raise InputError(f"common names {name!r}, which is no coefficient. {hint}")
            common |= found
        if 0 < len(common.intersection(self.joint)) < len(self.joint):
            raise InputError("Either all the correlated coefficients are common, or none is.")
        return common

    def _spreads(self, names: list[str]) -> Iterator[_Parameter]:
        for k in range(self.fixed, len(names)):
            if k in self.joint:
                for j in self.joint[: self.joint.index(k) + 1]:
                    yield _Parameter(f"chol.{names[k]}.{names[j]}", k, j - self.fixed)
            elif not self.distributions[k].ends_at_zero:
                yield _Parameter(f"sd.{names[k]}", k, k - self.fixed)

    def _slots(self, own: list[_Parameter], parameters: list[_Parameter]) -> tuple[IntArray, Links]:
        def places(p: _Parameter) -> list[tuple[int, int]]:
            spread = [(p.owner, p.owner - self.fixed)] * self.distributions[p.owner].ends_at_zero
            return [(p.owner, p.factor), *spread]

        found = [*(places(p)[0] for p in own), *(places(p)[-1] for p in own)]
        slots = {place: i for i, place in enumerate(dict.fromkeys(found))}
        links = [
            (i, p.trait, klass, slots[place])
            for i, p in enumerate(parameters)
            for klass in (range(self.classes) if p.klass == COMMON else [p.klass])
            for place in places(p)
        ]
        return np.array(list(slots), np.int64).T.copy(), Links(links)

    def vector(self, values: Mapping[str, float], argument: str) -> Array:
        """Return the values in the order of `names`, with NaN for those not given."""
        for name, value in values.items():
            if name not in self.names:
                hint = suggest(name, self.names)
                raise InputError(f"{argument} names {name!r}, which is no parameter. {hint}")
            if argument == "held" and value < 0 and self.is_deviation[self.names.index(name)]:
                raise InputError(f"{name!r} is a deviation, so it cannot be held at {value:g}.")
            if value == 0 and self.roles[self.owner[self.names.index(name)]] == LAMBDA:
                raise InputError(
                    f"{argument} gives {name!r} as 0, but utilities are divided by it."
                )
        return np.array([values.get(name, np.nan) for name in self.names])

    def latent_root(self, params: Array, averages: Averages, klass: int) -> tuple[Array, Array]:
        """Return a class's locations and its matrix of spreads, at the mean traits."""
        traits = np.array([[1.0, *(averages.traits[trait.name] for trait in self.traits)]])
        root = np.zeros((len(self.columns), self.random + 1))
        root[self.structure[0], self.structure[1]] = self.links.values(params, traits)[klass]
        return root[:, -1], root[:, :-1]
