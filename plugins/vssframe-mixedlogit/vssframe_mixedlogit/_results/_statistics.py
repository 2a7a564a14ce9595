"""Functions of the estimates with their intervals."""

import itertools
import math
from collections.abc import Callable
from statistics import NormalDist

import numpy as np
import pandas as pd

from vssframe import InputError
from vssframe.plugin import Array, suggest
from vssframe_mixedlogit._estimation._estimates import Estimates
from vssframe_mixedlogit._estimation._settings import fraction
from vssframe_mixedlogit._specification._terms import Terms

_STEP = 1e-4  # Of a standard error.


def std_errors(fit: Estimates) -> "pd.Series[float]":
    """See `Fit.std_errors`."""
    return pd.Series(np.sqrt(np.diag(fit.covariance)), fit.params.index)


def aic(fit: Estimates, terms: Terms) -> float:
    """See `Fit.aic`."""
    return 2 * terms.estimated - 2 * fit.log_likelihood


def bic(fit: Estimates, terms: Terms) -> float:
    """See `Fit.bic`."""
    return terms.estimated * math.log(fit.situations) - 2 * fit.log_likelihood


def table(fit: Estimates, level: float) -> pd.DataFrame:
    """See `Fit.table`."""
    rows = _with_intervals(fit.params, std_errors(fit), level)
    rows.insert(2, "simulation_error", fit.simulation_errors)
    return rows


def _with_intervals(
    estimates: "pd.Series[float]", errors: "pd.Series[float]", level: float
) -> pd.DataFrame:
    """Add the normal test against zero, and the interval that covers with probability `level`."""
    radius = -NormalDist().inv_cdf((1 - fraction(level, "level")) / 2) * errors
    z = estimates / errors
    return pd.DataFrame(
        {
            "estimate": estimates,
            "std_error": errors,
            "z": z,
            "p": [math.erfc(abs(value) / math.sqrt(2)) for value in z],
            "lower": estimates - radius,
            "upper": estimates + radius,
        }
    )


@np.errstate(all="ignore")
def _delta_method(
    function: Callable[[Array], dict[str, float]], fit: Estimates, terms: Terms, level: float
) -> pd.DataFrame:
    theta, matrix = np.array(fit.params, float), np.nan_to_num(fit.covariance.to_numpy())
    estimates = pd.Series(function(theta), dtype=float)
    slopes = np.zeros((len(estimates), theta.size))
    for p in np.flatnonzero(terms.is_free):
        step = np.zeros(theta.size)
        step[p] = _STEP * (math.sqrt(matrix[p, p]) or abs(theta[p]) or 1.0)
        # A deviation of zero is differenced on its own side.
        back = 0.0 if terms.is_deviation[p] and theta[p] < step[p] else 1.0
        ends = [[*function(at).values()] for at in (theta - back * step, theta + step)]
        slopes[:, p] = np.subtract(ends[1], ends[0]) / ((1 + back) * step[p])
    errors = np.sqrt(np.einsum("ij,jk,ik->i", slopes, matrix, slopes))
    errors[(errors == 0) | np.isnan(errors)] = np.nan
    return _with_intervals(estimates, pd.Series(errors, estimates.index), level)


def moments(fit: Estimates, terms: Terms, level: float) -> pd.DataFrame:
    """See `Fit.moments`."""
    random, names = range(terms.fixed, len(terms.columns)), terms.names
    joint = [k for k in random if terms.columns[k] in terms.specification.correlated]

    def function(theta: Array) -> dict[str, float]:
        latent = terms.latent_covariance(theta)
        values: dict[str, float] = {}
        spreads = np.sqrt(np.diag(latent))
        for k in random:
            mean, deviation = terms.distributions[k].moments(theta[k], spreads[k])
            values |= {f"mean.{names[k]}": mean, f"sd.{names[k]}": deviation}
        for j, k in itertools.combinations(joint, 2):
            values[f"corr.{names[j]}.{names[k]}"] = latent[j, k] / (spreads[j] * spreads[k])
        return values

    return _delta_method(function, fit, terms, level)


def willingness_to_pay(
    fit: Estimates, terms: Terms, price: str | None, level: float
) -> pd.DataFrame:
    """See `Fit.willingness_to_pay`."""
    own = terms.specification.wtp_space
    if own is not None and price not in (None, own):
        raise InputError(f"The model is in the willingness-to-pay space of {own!r}, not {price!r}.")
    if (name := own or price) not in terms.columns:
        hint = suggest(price, terms.columns)
        raise InputError(f"price must name one of the model's attributes, not {price!r}. {hint}")
    money = terms.columns.index(str(name))
    of_money = terms.distributions[money]

    def function(theta: Array) -> dict[str, float]:
        latent, means = terms.latent_covariance(theta), theta[: len(terms.columns)]
        spreads = np.sqrt(np.diag(latent))
        if own is not None:
            rate = 1.0
        elif of_money.is_logarithmic:
            # Dividing by a lognormal tilts the normals that are correlated with it.
            rate = -of_money.sign * np.exp(latent[money, money] / 2 - theta[money])
            means = means - latent[money]
        else:
            rate = -1 / np.float64(of_money.moments(theta[money], spreads[money])[0])
        return {
            terms.names[k]: rate * distribution.moments(means[k], spreads[k])[0]
            for k, distribution in enumerate(terms.distributions)
            if k != money
        }

    exact = own is not None or money < terms.fixed or of_money.is_logarithmic
    rows = _delta_method(function, fit, terms, level)
    return rows.assign(statistic="mean" if exact else "ratio of means")
