"""A model's parameters, and how they are laid out."""

from collections.abc import Iterator, Mapping

import numpy as np

from vssframe import InputError
from vssframe.plugin import Array, BoolArray, IntArray, suggest
from vssframe_mixedlogit._specification._arguments import Specification
from vssframe_mixedlogit._specification._coefficients import (
    Coefficients,
    Source,
    refuse_repeats,
    sources_of,
)
from vssframe_mixedlogit._specification._distributions import CENSORED, DISTRIBUTIONS
from vssframe_mixedlogit._specification._links import Links
from vssframe_mixedlogit._specification._survey import Averages, Survey


class Terms:
    """The layout that the kernel works with; `_kernels._tastes` explains `owner` and `factor`.

    Attributes
    ----------
    columns, sources, distributions
        One for each coefficient: the fixed ones, then the `random` ones.
    kinds, joint
        The name of each random coefficient's distribution, and the columns that are correlated.
    traits
        The person variables that shift a location.
    names
        The parameters: each coefficient's location, then the shifts, then the spreads.
    structure, links
        The owner, factor and shape of each of the kernel's slots, and how parameters fill them.
    price
        The column whose parameter is the scale of willingness-to-pay space, or -1.
    is_deviation
        Marks the parameters whose sign has no meaning, and which are reported as positive.
    """

    def __init__(self, specification: Specification, survey: Survey) -> None:
        self.specification = model = specification
        self.survey, coefficients = survey, Coefficients(model, survey)
        self.sources, self.kinds = coefficients.sources, coefficients.kinds
        self.base, self.omitted = coefficients.base, coefficients.omitted
        self.columns = [source.name for source in self.sources]
        self.random, count = len(self.kinds), len(self.columns)
        self.fixed = count - self.random
        self.price = -1 if model.wtp_space is None else self.columns.index(model.wtp_space)
        self.distributions = [DISTRIBUTIONS[self.kinds.get(n, "normal")] for n in self.columns]
        self.variates = np.array([d.variate for d in self.distributions[self.fixed :]], np.int64)
        correlated = {source for name in model.correlated for source in coefficients.named(name)}
        self.joint = [k for k, source in enumerate(self.sources) if source in correlated]

        # A parameter is its name, owner and factor, and its column among the traits.
        own = ["scale" if k == self.price else name for k, name in enumerate(self.columns)]
        shifts = list(self._shifts(coefficients))
        self.traits = list(dict.fromkeys(trait for _, trait in shifts))
        parameters = [(name, k, self.random, 0) for k, name in enumerate(own)]
        for k, trait in shifts:
            parameters += [(f"{own[k]}.{trait.name}", k, self.random, 1 + self.traits.index(trait))]
        parameters += self._spreads(own)
        self.names = [name for name, *_ in parameters]
        refuse_repeats(self.names)
        self.owner, self.factor, self.trait = np.array([rest for _, *rest in parameters]).T
        shapes = np.array([d.shape for d in self.distributions])
        self.structure, self.links = self._slots(shapes)
        self.is_deviation: BoolArray = self.owner == self.factor + self.fixed
        self.is_kinked: BoolArray = shapes[self.owner] == CENSORED
        self.held = self.vector(model.held, "held")
        self.is_free: BoolArray = np.isnan(self.held)

    @property
    def estimated(self) -> int:
        """The number of parameters that are not held."""
        return int(self.is_free.sum())

    def is_shifted(self, column: int) -> bool:
        """Return whether a coefficient's location differs between people."""
        return bool(self.trait[self.owner == column].any())

    def _shifts(self, coefficients: Coefficients) -> Iterator[tuple[int, Source]]:
        for name, variables in self.specification.shifts.items():
            for source in coefficients.named(name):
                if source not in self.sources:
                    hint = suggest(name, self.columns)
                    raise InputError(f"shifts names {name!r}, which is no coefficient. {hint}")
                for variable in variables:
                    for trait in sources_of(variable, self.survey, is_personal=True):
                        yield self.sources.index(source), trait

    def _spreads(self, names: list[str]) -> Iterator[tuple[str, int, int, int]]:
        for k in range(self.fixed, len(names)):
            if k in self.joint:
                for j in self.joint[: self.joint.index(k) + 1]:
                    yield f"chol.{names[k]}.{names[j]}", k, j - self.fixed, 0
            elif not self.distributions[k].ends_at_zero:
                yield f"sd.{names[k]}", k, k - self.fixed, 0

    def _slots(self, shapes: IntArray) -> tuple[IntArray, Links]:
        places = list(enumerate(zip(self.owner.tolist(), self.factor.tolist(), strict=True)))
        places += [
            (p, (k, k - self.fixed)) for p, (k, _) in places if self.distributions[k].ends_at_zero
        ]
        slots = {place: i for i, place in enumerate(dict.fromkeys(place for _, place in places))}
        owners, factors = np.array(list(slots)).T
        links = Links([(p, int(self.trait[p]), slots[place]) for p, place in places])
        return np.array([owners, factors, shapes[owners]], dtype=np.int64), links

    def vector(self, values: Mapping[str, float], argument: str) -> Array:
        """Return the values in the order of `names`, with NaN for those not given."""
        for name, value in values.items():
            if name not in self.names:
                hint = suggest(name, self.names)
                raise InputError(f"{argument} names {name!r}, which is no parameter. {hint}")
            if argument == "held" and value < 0 and self.is_deviation[self.names.index(name)]:
                raise InputError(f"{name!r} is a deviation, so it cannot be held at {value:g}.")
        return np.array([values.get(name, np.nan) for name in self.names])

    def latent_moments(self, params: Array, averages: Averages) -> tuple[Array, Array]:
        """Return the locations, and the spreads' matrix times its transpose, at the mean traits."""
        traits = np.array([[1.0, *(averages.traits[trait.name] for trait in self.traits)]])
        root = np.zeros((len(self.columns), self.random + 1))
        root[self.structure[0], self.structure[1]] = self.links.values(params, traits)[0]
        return root[:, -1], root[:, :-1] @ root[:, :-1].T
