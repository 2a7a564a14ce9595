"""What a fit learns from its data apart from the estimates, and holds new data to."""

import attrs


@attrs.frozen
class Averages:
    """The means over the data at which moments and willingness to pay are found.

    Attributes
    ----------
    slopes
        For each attribute, how much a unit more of it adds to each coefficient's column, in the
        mean over the rows where it adds anything. It is empty unless columns are derived.
    varying
        The attributes whose slopes differ between those rows.
    traits
        The mean of each variable that shifts a coefficient.
    """

    slopes: dict[str, dict[str, float]] = attrs.Factory(dict)
    varying: list[str] = attrs.Factory(list)
    traits: dict[str, float] = attrs.Factory(dict)


@attrs.frozen
class Survey:
    """Its fields are also those of a saved fit.

    Attributes
    ----------
    alternatives
        Their labels, if some parameters belong to particular ones.
    levels
        Those of each categorical column, with the base first.
    groups
        The levels of the column `scales`. The first has the scale 1.
    absent
        For a column, the alternatives that it does not apply to.
    omitted
        The specific coefficients that would multiply nothing but zeros.
    attributes
        If columns are derived: those, raw or derived, that describe an alternative and can change
        by themselves. A derived one cannot if its raw columns also enter the model another way.
    """

    alternatives: list[str] = attrs.Factory(list)
    levels: dict[str, list[str]] = attrs.Factory(dict)
    groups: list[str] = attrs.Factory(list)
    absent: dict[str, list[str]] = attrs.Factory(dict)
    omitted: list[str] = attrs.Factory(list)
    attributes: list[str] = attrs.Factory(list)
    averages: Averages = attrs.Factory(Averages)
