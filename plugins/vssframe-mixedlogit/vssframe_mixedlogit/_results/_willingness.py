"""Willingness to pay: an attribute's marginal utility over minus that of the price."""

import numpy as np
import pandas as pd

from vssframe import InputError
from vssframe.plugin import Array, suggest
from vssframe_mixedlogit._estimation._estimates import Estimates
from vssframe_mixedlogit._results._statistics import delta_method
from vssframe_mixedlogit._specification._survey import Averages
from vssframe_mixedlogit._specification._terms import Terms

_Slopes = dict[int, float]  # What a unit of an attribute adds to each column that it enters.


def willingness_to_pay(
    fit: Estimates, terms: Terms, averages: Averages, price: str | None, level: float
) -> pd.DataFrame:
    """See `Fit.willingness_to_pay`."""
    attributes = _attributes(terms, averages)
    name = _price(terms, attributes, price)
    of_price = attributes.pop(name)
    for other, slopes in list(attributes.items()):
        if slopes.keys() == of_price.keys() and {name, other} & {*terms.columns}:
            del attributes[other]  # The price again, before or after it is derived.
    money, *others = of_price
    distribution, is_even = terms.distributions[money], name not in averages.varying
    is_lognormal = is_even and not others and distribution.is_logarithmic and terms.price < 0

    def function(theta: Array) -> dict[str, float]:
        locations, latent = terms.latent_moments(theta, averages)
        # Dividing by a lognormal tilts the normals that are correlated with it.
        tilted = locations - latent[money] if is_lognormal else locations
        moments = zip(terms.distributions, tilted, np.sqrt(np.diag(latent)), strict=True)
        means = np.array([each.moments(location, spread)[0] for each, location, spread in moments])
        if terms.price >= 0:
            means[terms.price] = -1.0
        if is_lognormal:
            means[money] = distribution.sign * np.exp(locations[money] - latent[money, money] / 2)

        def marginal(slopes: _Slopes) -> float:
            return sum((means[k] * slope for k, slope in slopes.items()), np.float64(0))

        return {key: -marginal(slopes) / marginal(of_price) for key, slopes in attributes.items()}

    is_certain = all(k < terms.fixed or k == terms.price for k in of_price)
    statistic = "mean" if is_lognormal or (is_even and is_certain) else "ratio of means"

    def described(slopes: _Slopes) -> str:
        shifted = any(terms.is_shifted(k) for k in {*slopes, *of_price} - {terms.price})
        return statistic + " for the average person" * shifted

    rows = delta_method(function, fit, terms, level)
    return rows.assign(statistic=[described(slopes) for slopes in attributes.values()])


def _attributes(terms: Terms, averages: Averages) -> dict[str, _Slopes]:
    """Return the attributes in the order of their columns. A column that none enters is its own."""
    found = {
        name: {
            k: averages.slopes.get(name, {}).get(column, 0.0)
            for k, column in enumerate(terms.columns)
            if column in slopes
        }
        for name, slopes in terms.survey.averages.slopes.items()
    }
    entered = {k for slopes in found.values() for k in slopes}
    found |= {name: {k: 1.0} for k, name in enumerate(terms.columns) if k not in entered}
    return dict(sorted(found.items(), key=lambda item: (min(item[1]), item[0])))


def _price(terms: Terms, attributes: dict[str, _Slopes], price: str | None) -> str:
    own = terms.specification.wtp_space
    name = own if price is None else price
    if own is not None and name != own and terms.price not in attributes.get(str(name), ()):
        raise InputError(f"The model is in the willingness-to-pay space of {own!r}, not {price!r}.")
    if name is None:
        raise InputError(
            "Name the attribute that is the price, since the model is not in willingness-to-pay "
            f"space. {suggest('', attributes)}"
        )
    if name not in attributes:
        hint = suggest(name, attributes)
        if name in terms.specification.derived and name in terms.columns:
            k = terms.columns.index(name)
            raw = ", ".join(repr(key) for key, slopes in attributes.items() if k in slopes)
            hint = f"It cannot change by itself, since the model uses its columns again. Try {raw}."
        raise InputError(f"price must name one of the model's attributes, not {name!r}. {hint}")
    return name
