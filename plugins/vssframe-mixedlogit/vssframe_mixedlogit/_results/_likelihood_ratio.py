"""The likelihood-ratio test between two simulated likelihoods."""

import math

import numpy as np
import pandas as pd

from vssframe import InputError
from vssframe.plugin import Array
from vssframe_mixedlogit._estimation._estimates import Estimates
from vssframe_mixedlogit._results._nesting import Restriction, restriction
from vssframe_mixedlogit._specification._terms import Terms

_LEVEL = 0.05
# How far simulation may move the statistic. The first changes a p near the level by about 1% of
# itself, and the second matters only on the edge of significance.
_NEGLIGIBLE, _HARMLESS = 0.5, 2.0


def likelihood_ratio(
    one: tuple[Estimates, Terms], other: tuple[Estimates, Terms]
) -> tuple["pd.Series[float]", list[str]]:
    """See `Fit.likelihood_ratio_test`. Return its result, and the reasons to doubt it."""
    from scipy.special import chdtrc, chdtri

    (small, fewer), (large, more) = sorted((one, other), key=lambda pair: pair[1].estimated)
    freedom = more.estimated - fewer.estimated
    if not (small.converged and large.converged):
        raise InputError("Both fits must have converged.")
    if small.situations != large.situations or not math.isclose(
        small.null_log_likelihood, large.null_log_likelihood
    ):
        raise InputError("The two models were not fitted to the same choices and weights.")
    if freedom == 0:
        raise InputError(
            "The models have equally many parameters, so neither is nested in the other."
        )
    if fewer.is_mixed and small.people != large.people:
        raise InputError(
            f"The models are not nested: one draws tastes for {small.people:,} people, and the "
            f"other for {large.people:,}. Give both the same panel."
        )
    restricted = restriction(fewer, more)
    gain = large.log_likelihood - small.log_likelihood
    errors = np.nan_to_num([small.log_likelihood_error, large.log_likelihood_error])
    biases = np.nan_to_num([small.log_likelihood_bias, large.log_likelihood_bias])
    if gain < biases[1] - (3 * errors.sum() + 1e-3):
        raise InputError(
            f"The larger model's log-likelihood is lower by {-gain:.3g}. The models are not "
            "nested, or the larger one needs more draws or other starting values."
        )
    doubts, effects = restricted.doubts, _design_effects(small, large, restricted, freedom)
    if np.isnan(effects).any():
        effects = np.ones(freedom)
        doubts.append(
            "A fit was saved without its classical errors, so the statistic is not rescaled, and "
            "p may be far too small. Fit it again."
        )
    # This gives it the mean and variance of a chi-squared (Asparouhov and Muthén, 2010).
    factor = math.sqrt(freedom / (effects @ effects))
    shift, factor = max(freedom - factor * effects.sum(), 0.0), 2 * factor / large.weight_unit
    statistic, noise = factor * max(gain, 0.0) + shift, factor * math.hypot(*errors)
    doubt, p = float(2 * noise - factor * biases.sum()), chdtrc(freedom, statistic)
    if doubt > _NEGLIGIBLE:
        # Under the smaller model, the statistic is chi-squared plus the simulation's normal error.
        z = np.linspace(-10, 10, 2001)
        exact = factor * (gain - max(biases[1] - biases[0], 0.0)) + shift - noise * z
        p = np.average(chdtrc(freedom, np.maximum(exact, 0.0)), weights=np.exp(-z * z / 2))
    if doubt > max(_HARMLESS, abs(statistic - float(chdtri(freedom, _LEVEL)))):
        doubts.append(
            f"The test cannot decide: simulation error and bias could move its statistic of "
            f"{statistic:.1f} by {doubt:.1f}. Fit both models with more draws."
        )
    return pd.Series({"statistic": statistic, "df": freedom, "p": p}), doubts


def _design_effects(
    small: Estimates, large: Estimates, restricted: Restriction, freedom: int
) -> Array:
    """Return the weights of the chi-squares that the statistic is a sum of (Rao and Scott, 1984).

    Where parameters are pooled and not just left out, only their sum is known: the larger model's
    less the smaller's (Satorra and Bentler, 2001), within the range that the former allow.
    """
    effects = _ratios(large, restricted.large)
    if not restricted.small:
        return effects
    total = effects.sum() - _ratios(small, restricted.small).sum()
    if small.errors != large.errors:
        total = freedom * effects.mean()
    return np.full(
        freedom, np.clip(total, effects[:freedom].sum(), effects[-freedom:].sum()) / freedom
    )


def _ratios(fit: Estimates, which: list[int]) -> Array:
    """Return the eigenvalues of some estimates' covariance over their classical one, ascending."""
    known = [p for p in which if fit.errors != "hessian" and fit.covariance.to_numpy()[p, p] > 0]
    own, classical = (
        m.to_numpy()[np.ix_(known, known)] for m in (fit.covariance, fit.classical_covariance)
    )
    if np.isnan(classical).any():
        return np.full(len(which), np.nan)
    found = np.linalg.eigvals(np.linalg.solve(classical, own)).real
    return np.sort(np.append(found, np.ones(len(which) - len(known))))
