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


def std_errors(covariance: pd.DataFrame) -> "pd.Series[float]":
    """Return the square roots of the diagonal."""
    return pd.Series(np.sqrt(np.diag(covariance)), covariance.index)


def aic(fit: Estimates, terms: Terms) -> float:
    """See `Fit.aic`."""
    return 2 * terms.estimated - 2 * fit.log_likelihood / fit.weight_unit


def bic(fit: Estimates, terms: Terms) -> float:
    """See `Fit.bic`."""
    return terms.estimated * math.log(fit.observations) - 2 * fit.log_likelihood / fit.weight_unit


def rho_squared(fit: Estimates, parameters: int) -> float:
    """See `Fit.rho_squared`. It is adjusted for so many `parameters`."""
    penalised = fit.log_likelihood - parameters * fit.weight_unit
    return 1 - penalised / (fit.null_log_likelihood or math.nan)


def criteria(fit: Estimates, terms: Terms) -> dict[str, float]:
    """Return a row of `MixedLogit.compare_classes`."""
    return {
        "parameters": terms.estimated,
        "log_likelihood": fit.log_likelihood,
        "aic": aic(fit, terms),
        "bic": bic(fit, terms),
        "smallest_share": fit.class_shares.share.min(),
        "converged": fit.converged,
    }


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


def errors_of(function: Callable[[Array], Array], fit: Estimates, terms: Terms) -> Array:
    """Return the standard errors of a vector."""

    def named(theta: Array) -> dict[str, float]:
        return {str(i): value for i, value in enumerate(function(theta).tolist())}

    return np.asarray(delta_method(named, fit, terms, 0.95).std_error)


def moments(fit: Estimates, terms: Terms, averages: Averages, level: float) -> pd.DataFrame:
    """See `Fit.moments`."""
    random, labels = range(terms.fixed, len(terms.columns)), terms.labels

    def function(theta: Array) -> dict[str, float]:
        values: dict[str, float] = {}
        for klass in range(terms.classes):
            locations, root = terms.latent_root(theta, averages, klass)
            spreads = np.linalg.norm(root, axis=1)
            for k in random:
                name = terms.in_class(labels[k], klass, k)
                mean, deviation = terms.distributions[k].moments(locations[k], spreads[k])
                values |= {f"mean.{name}": mean, f"sd.{name}": deviation}
            for j, k in itertools.combinations(terms.joint, 2):
                name = terms.in_class(f"corr.{labels[j]}.{labels[k]}", klass, j, k)
                values[name] = root[j] @ root[k] / (spreads[j] * spreads[k])
        return values

    return delta_method(function, fit, terms, level)
