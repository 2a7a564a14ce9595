"""How the people of a fit were sampled: the kind of its errors, and what its weights mean."""

import attrs
import numpy as np

from vssframe import InputError
from vssframe.plugin import Array, Dependence, IntArray
from vssframe_mixedlogit._data._choices import Choices
from vssframe_mixedlogit._data._rows import Rows
from vssframe_mixedlogit._data._weights import person_clusters, person_weights

_FEW_CLUSTERS = 20


@attrs.frozen(eq=False)
class Sampling:
    """See `Fit` for `errors`, `observations` and `weight_unit`.

    Errors other than the Hessian's are a sandwich over clusters, and `codes` has each person's.
    """

    errors: str
    codes: IntArray | None
    observations: float
    weight_unit: float

    @classmethod
    def of(
        cls, rows: Rows, choices: Choices, wanted: str | None, estimated: int, notes: list[str]
    ) -> "Sampling":
        """Check the `errors` argument against the data, or choose it."""
        model, weighted = rows.model, choices.weights > 0
        if wanted == "clustered" and model.cluster is None:
            raise InputError(
                "Clustered errors need the model's cluster column. Name it in cluster."
            )
        errors = wanted or _default(rows, choices, estimated, notes)
        weights = person_weights(rows)
        each = np.bincount(rows.person, rows.counts) if rows.counts is not None else None
        if each is None:
            each = np.bincount(rows.person[np.unique(rows.situation, return_index=True)[1]])
        if errors == "hessian":
            return cls(errors, None, float(each @ weights), 1.0)
        codes = person_clusters(rows)[choices.origin] if errors == "clustered" else choices.origin
        count, unit = (
            np.unique(codes[weighted]).size,
            "people" if errors == "robust" else "clusters",
        )
        if count < 2:
            raise InputError(
                f"{errors.capitalize()} errors need two or more {unit}, but there is one."
            )
        if count <= max(estimated, _FEW_CLUSTERS):
            notes.append(f"With only {count} {unit}, {errors} errors tend to be too small.")
        counted = weights > 0
        return cls(errors, codes, float(each[counted].sum()), float(weights[counted].mean()))

    def clusters(self, choices: Choices) -> Dependence | None:
        """Return those of the people who have weight."""
        if self.codes is None:
            return None
        return Dependence.of_codes(self.codes[choices.index[choices.weights > 0]])

    def of_gradient(self, choices: Choices, scores: Array) -> Array | None:
        """Return the gradient's covariance over samples, unless the Hessian stands for it."""
        terms = (choices.weights[:, None] * scores)[choices.weights > 0]
        clusters = self.clusters(choices)
        return None if clusters is None else clusters.of_mean(terms * len(terms))


def _default(rows: Rows, choices: Choices, estimated: int, notes: list[str]) -> str:
    """Trust the Hessian only for choices that are independent, and each of one person."""
    model = rows.model
    if model.cluster is not None:
        return "clustered"
    if model.weights is not None or (rows.counts is not None and (rows.counts % 1).any()):
        return "robust"
    if model.panel is None:
        return "hessian"
    if choices.people > estimated:
        return "robust"
    notes.append(
        "The people are too few for errors by person, so these take each one's choices as "
        "independent, given their tastes."
    )
    return "hessian"
