"""Functions of the estimates with their intervals."""

import itertools
import math
from collections.abc import Callable
from statistics import NormalDist

import numpy as np
import pandas as pd

from vssframe.plugin import Array
from vssframe_mixedlogit._estimation._estimates import Estimates
from vssframe_mixedlogit._estimation._settings import fraction
from vssframe_mixedlogit._specification._survey import Averages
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
def delta_method(
    function: Callable[[Array], dict[str, float]], fit: Estimates, terms: Terms, level: float
) -> pd.DataFrame:
    """Return the values of a function of the parameters, with their errors and intervals."""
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


def moments(fit: Estimates, terms: Terms, averages: Averages, level: float) -> pd.DataFrame:
    """See `Fit.moments`."""
    random, names = range(terms.fixed, len(terms.columns)), terms.names

    def function(theta: Array) -> dict[str, float]:
        locations, latent = terms.latent_moments(theta, averages)
        values: dict[str, float] = {}
        spreads = np.sqrt(np.diag(latent))
        for k in random:
            mean, deviation = terms.distributions[k].moments(locations[k], spreads[k])
            values |= {f"mean.{names[k]}": mean, f"sd.{names[k]}": deviation}
        for j, k in itertools.combinations(terms.joint, 2):
            values[f"corr.{names[j]}.{names[k]}"] = latent[j, k] / (spreads[j] * spreads[k])
        return values

    return delta_method(function, fit, terms, level)
