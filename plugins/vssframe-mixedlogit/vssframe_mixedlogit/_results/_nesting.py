"""Whether one model is a restriction of another, and which parameters the restriction touches."""

from collections.abc import Hashable
from typing import NamedTuple

import attrs

from vssframe import InputError
from vssframe_mixedlogit._specification._coefficients import LAMBDA, SCALE, Source
from vssframe_mixedlogit._specification._terms import COMMON, Terms


@attrs.frozen
class Restriction:
    """The free parameters of each model that the other lacks, and what could not be checked."""

    small: list[int]
    large: list[int]
    doubts: list[str]


class _Meaning(NamedTuple):
    """What a parameter does, whatever its name.

    Its `variables` are a role and columns with their definitions, which are made of `inputs`. The
    `scope` is the levels and alternatives that it applies to. A spread has its `variate`.
    """

    variables: Hashable
    inputs: frozenset[str]
    scope: Hashable
    variate: Hashable
    klass: int

    def may_stand_for(self, other: "_Meaning") -> bool:
        is_alike = self.variate == other.variate and other.klass in (COMMON, self.klass)
        return is_alike and bool(self.inputs & other.inputs)


def restriction(small: Terms, large: Terms) -> Restriction:
    """Compare two models by what their parameters mean, and refuse them if they are not nested."""
    if small.classes != large.classes:
        raise InputError(
            "The statistic is not chi-squared between different numbers of classes. Compare "
            "their BIC, as model.compare_classes does."
        )
    mine, theirs = ({_meaning(t, p): p for p in range(len(t.names))} for t in (small, large))
    for key, q in theirs.items():
        value = small.held[mine[key]] if key in mine else _idle_value(large, q)
        if not large.is_free[q] and value != large.held[q]:
            raise _refusal(f"holds {large.names[q]!r} at {large.held[q]:g}, unlike the smaller")
    lacked = {
        key: p
        for key, p in mine.items()
        if key not in theirs and small.held[p] != _idle_value(small, p)
    }
    extra = {
        key: q
        for key, q in theirs.items()
        if large.is_free[q] and not (key in mine and small.is_free[mine[key]])
    }
    read, doubts = {name for key in theirs for name in key.inputs}, []
    for key, p in lacked.items():
        candidates = [other for other in extra if other.may_stand_for(key)]
        if not candidates or not key.inputs <= read:
            raise _refusal(f"has nothing that stands for {small.names[p]!r}")
        if all(other.variables != key.variables for other in candidates):
            doubts.append(
                f"The test cannot check that {small.names[p]!r} is a restriction of the larger "
                "model, which makes other use of its columns. If it is not, p means nothing."
            )
    return Restriction([p for p in lacked.values() if small.is_free[p]], [*extra.values()], doubts)


def _refusal(cause: str) -> InputError:
    return InputError(f"The models are not nested: the larger one {cause}. Compare AIC or BIC.")


def _idle_value(terms: Terms, p: int) -> float:
    """Return the value at which a parameter does nothing."""
    return float(terms.roles[terms.owner[p]] in (LAMBDA, SCALE))


def _meaning(terms: Terms, p: int) -> _Meaning:
    model, k, j = terms.specification, terms.owner[p], terms.factor[p] + terms.fixed
    parts = [terms.sources[k], *terms.traits[max(terms.trait[p] - 1, 0) : terms.trait[p]]]
    if parts[0].role == LAMBDA:
        nests = [nest for name, nest in model.nests.items() if parts[0].level in (name, None)]
        return _Meaning(LAMBDA, frozenset(repr(sorted(nest)) for nest in nests), None, None, COMMON)

    def written(source: Source) -> Hashable:
        return source.role, source.variable, model.derived.get(source.variable or "")

    variate = None
    if j < len(terms.columns):
        variate = terms.distributions[k], terms.distributions[j], j != k and terms.sources[j]
    return _Meaning(
        tuple(map(written, parts)),
        frozenset(
            name for part in parts for name in model.inputs(part.variable or part.role or "")
        ),
        tuple((part.level, part.alternative) for part in parts),
        variate,
        int(terms.klass[p]),
    )
