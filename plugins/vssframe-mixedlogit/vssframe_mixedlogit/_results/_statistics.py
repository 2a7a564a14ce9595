"""Functions of the estimates with their intervals."""

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from vssframe.plugin import Array, Box, Parameters
from vssframe_mixedlogit._estimation._estimates import Estimates
from vssframe_mixedlogit._specification._survey import Averages
from vssframe_mixedlogit._specification._terms import Terms


def parameters(fit: Estimates, terms: Terms) -> Parameters:
    """Return the estimates for inference. One without a variance counts as held."""
    x, covariance = np.array(fit.params, float), np.nan_to_num(fit.covariance.to_numpy())
    # A deviation of zero is differenced on its own side.
    box = Box(np.where(terms.is_deviation & (x >= 0), 0.0, -np.inf), np.full(x.size, np.inf))
    freedom = math.inf if fit.clusters is None else fit.clusters - 1
    if not covariance.any():  # The fit failed.
        covariance = fit.covariance.to_numpy()
    return Parameters(x, covariance, tuple(terms.names), freedom=freedom, box=box)


def std_errors(fit: Estimates) -> "pd.Series[float]":
    """See `Fit.std_errors`."""
    return pd.Series(np.sqrt(np.diag(fit.covariance)), fit.params.index)


def aic(fit: Estimates, terms: Terms) -> float:
    """See `Fit.aic`."""
    return 2 * terms.estimated - 2 * fit.log_likelihood


def bic(fit: Estimates, terms: Terms) -> float:
    """See `Fit.bic`."""
    return terms.estimated * math.log(fit.situations) - 2 * fit.log_likelihood


def table(
    fit: Estimates, terms: Terms, function: Callable[[Any], Any] | float | None, level: float
) -> pd.DataFrame:
    """See `Fit.table`."""
    rows = pd.DataFrame(parameters(fit, terms).table(function, level))
    rows.loc[rows.std_error == 0, "std_error":] = np.nan
    if not callable(function):
        rows.insert(2, "simulation_error", fit.simulation_errors)
    return rows


@np.errstate(all="ignore")
def delta_method(
    function: Callable[[Array], dict[str, float]], fit: Estimates, terms: Terms, level: float
) -> pd.DataFrame:
    """Return the `table` of a function whose values may be none, or not all finite."""
    values = pd.Series(function(np.array(fit.params, float)), dtype=float)
    finite = values.index[np.isfinite(values)]

    def finite_values(theta: Array) -> dict[str, float]:
        found = function(np.asarray(theta))
        return {name: found[name] for name in finite}

    rows = table(fit, terms, finite_values if len(finite) else lambda _: 0.0, level)
    return rows.iloc[: len(finite)].reindex(values.index).assign(estimate=values)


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
