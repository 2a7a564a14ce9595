"""Willingness to pay: an attribute's marginal utility over minus that of the price."""

import functools
from collections.abc import Iterable

import numpy as np
import pandas as pd

from vssframe import InputError
from vssframe.plugin import Array, sobol_points, suggest
from vssframe_mixedlogit._estimation._estimates import Estimates
from vssframe_mixedlogit._estimation._settings import fraction
from vssframe_mixedlogit._results._statistics import delta_method
from vssframe_mixedlogit._specification._distributions import from_normals
from vssframe_mixedlogit._specification._survey import Averages
from vssframe_mixedlogit._specification._terms import Terms

_Slopes = dict[int, float]  # What a unit of an attribute adds to each column that it enters.
_POINTS = 2**15


def willingness_to_pay(
    fit: Estimates,
    terms: Terms,
    averages: Averages,
    price: str | None,
    level: float,
    quantiles: object,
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
    rows = {
        terms.in_class(key, klass, *({*slopes, *of_price} - {terms.price})): (klass, slopes)
        for klass in range(terms.classes)
        for key, slopes in attributes.items()
    }

    def means(theta: Array, klass: int) -> Array:
        locations, root = terms.latent_root(theta, averages, klass)
        # Dividing by a lognormal tilts the normals that are correlated with it.
        tilted = locations - root @ root[money] if is_lognormal else locations
        moments = zip(terms.distributions, tilted, np.linalg.norm(root, axis=1), strict=True)
        found = np.array([each.moments(location, spread)[0] for each, location, spread in moments])
        if is_lognormal:
            found[money] = distribution.sign * np.exp(
                locations[money] - root[money] @ root[money] / 2
            )
        return found

    def function(theta: Array) -> dict[str, float]:
        tastes = [means(theta, klass) for klass in range(terms.classes)]
        return {
            key: float(_ratio(terms, tastes[klass], slopes, of_price))
            for key, (klass, slopes) in rows.items()
        }

    is_certain = all(k < terms.fixed or k == terms.price for k in of_price)
    statistic = "mean" if is_lognormal or (is_even and is_certain) else "ratio of means"

    def described(slopes: _Slopes) -> str:
        shifted = any(terms.is_shifted(k) for k in {*slopes, *of_price} - {terms.price})
        return statistic + " for the average person" * shifted

    table = delta_method(function, fit, terms, level)
    table["statistic"] = [described(slopes) for _, slopes in rows.values()]
    people = _population(terms, np.array(fit.params, float), averages)
    ratios = [_ratio(terms, people[klass], slopes, of_price) for klass, slopes in rows.values()]
    levels = _levels(quantiles)
    found = [np.quantile(each, [*levels.values()], method="nearest") for each in ratios]
    return table.join(pd.DataFrame(found, table.index, [*levels], float))


def _levels(quantiles: object) -> dict[str, float]:
    if not isinstance(quantiles, Iterable):
        raise InputError(f"quantiles must be a list such as [0.05, 0.95], not {quantiles!r}.")
    return {"median": 0.5} | {f"{100 * fraction(q, 'A quantile'):g}%": q for q in quantiles}


@np.errstate(all="ignore")
def _ratio(terms: Terms, tastes: Array, slopes: _Slopes, of_price: _Slopes) -> Array:
    """Return what these tastes pay. Whoever does not care for an attribute pays nothing."""

    def marginal(slopes: _Slopes) -> Array:
        parts = ((-1.0 if k == terms.price else tastes[k]) * slope for k, slope in slopes.items())
        return np.asarray(sum(parts, np.zeros_like(tastes[0])))

    return np.where(marginal(slopes) == 0, 0.0, -marginal(slopes) / marginal(of_price))


def _population(terms: Terms, params: Array, averages: Averages) -> list[Array]:
    """Return each class's tastes, with a column for each of many evenly spread people."""
    variates = _variates(tuple(terms.variates))
    roots = (terms.latent_root(params, averages, klass) for klass in range(terms.classes))
    latents = (locations[:, None] + root @ variates for locations, root in roots)
    return [
        np.array([d.taste(row) for d, row in zip(terms.distributions, own, strict=True)])
        for own in latents
    ]


@functools.lru_cache(1)
def _variates(kinds: tuple[int, ...]) -> Array:
    if not kinds:
        return np.zeros((0, 1))
    from scipy.special import ndtri

    normals = ndtri((sobol_points(len(kinds), _POINTS, np.random.PCG64(0)) + 0.5) / 2**32)
    half = np.array([*map(from_normals, kinds, normals)])
    return np.hstack((half, np.zeros((len(kinds), 1)), -half))  # So a symmetric median is exact.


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
    entered |= set(np.flatnonzero(terms.roles != "").tolist())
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
