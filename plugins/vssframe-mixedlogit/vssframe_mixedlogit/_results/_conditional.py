"""What each person's choices say of their class and their tastes."""

import attrs
import numpy as np
import pandas as pd

from vssframe import InputError
from vssframe_mixedlogit._data._choices import differences_from_chosen
from vssframe_mixedlogit._data._rows import Rows
from vssframe_mixedlogit._draws._placement import POSTERIOR
from vssframe_mixedlogit._draws._streams import Draws
from vssframe_mixedlogit._estimation._estimates import Estimates
from vssframe_mixedlogit._estimation._posteriors import placed_in_any_units
from vssframe_mixedlogit._kernels._likelihood import MOMENTS, WEIGHT
from vssframe_mixedlogit._specification._terms import COMMON, Terms


def conditional(fit: Estimates, terms: Terms, rows: Rows, draws: Draws) -> pd.DataFrame:
    """See `Fit.conditional`. People are in the order of their labels."""
    if not terms.is_mixed:
        raise InputError(
            "The model has no random coefficient and no classes, so people do not differ."
        )
    if rows.counts is not None and rows.model.panel is None:
        raise InputError("Counts and shares without a panel do not tell one person's choices.")
    choices = differences_from_chosen(rows, terms)
    draws = attrs.evolve(draws, appearance=draws.appearance[choices.origin])
    simulator, theta, units = placed_in_any_units(
        choices,
        terms,
        draws.with_placement(None, fit.placement == POSTERIOR),
        fit.seed,
        np.array(fit.params, float),
    )
    values = simulator.values(theta)
    sums = simulator.sums(values, range(draws.count), task=MOMENTS)
    fixed = np.broadcast_to(values[:, : terms.fixed], (len(sums), terms.fixed))
    first, second = np.hsplit(sums[:, sums.shape[1] - 2 * terms.random :] / sums[:, [WEIGHT]], 2)
    moments = np.hstack((fixed, first, fixed**2, second)).reshape(choices.people, terms.classes, -1)
    posteriors = simulator.mixture(sums, values, draws.count).posteriors.reshape(-1, terms.classes)
    means, squares = np.hsplit((moments * posteriors[:, :, None]).sum(axis=1), 2)
    varies = (terms.klass != COMMON) | (terms.owner >= terms.fixed)
    own = np.unique(terms.owner[varies & (terms.owner != terms.membership)])
    deviations, names = np.sqrt(np.maximum(squares - means**2, 0.0)), [terms.labels[k] for k in own]
    table = pd.DataFrame(
        np.hstack((means[:, own], deviations[:, own])) / np.tile(units.of_tastes(terms)[own], 2),
        rows.people[choices.origin],
        [*names, *(f"sd.{name}" for name in names)],
    )
    if terms.classes == 1:
        return table
    classes = pd.DataFrame(posteriors, table.index, terms.class_names)
    classes.insert(0, "class", posteriors.argmax(axis=1) + 1)
    return pd.concat((classes, table), axis=1)
