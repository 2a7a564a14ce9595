"""The likelihood-ratio test between two simulated likelihoods."""

import math

import numpy as np
import pandas as pd

from vssframe import InputError
from vssframe_mixedlogit._estimation._estimates import Estimates

_LEVEL = 0.05
# How far simulation may move the statistic. The first changes a p near the level by about 1% of
# itself, and the second matters only on the edge of significance.
_NEGLIGIBLE, _HARMLESS = 0.5, 2.0


def likelihood_ratio(
    small: Estimates, large: Estimates, freedom: int, sampled: bool
) -> tuple["pd.Series[float]", list[str]]:
    """See `Fit.likelihood_ratio_test`. Return its result, and the reasons to doubt it.

    `sampled` says that the fits have sampling weights.
    """
    from scipy.special import chdtrc, chdtri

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
    gain = large.log_likelihood - small.log_likelihood
    errors = np.nan_to_num([small.log_likelihood_error, large.log_likelihood_error])
    biases = np.nan_to_num([small.log_likelihood_bias, large.log_likelihood_bias])
    if gain < biases[1] - (3 * errors.sum() + 1e-3):
        raise InputError(
            f"The larger model's log-likelihood is lower by {-gain:.3g}. The models are not "
            "nested, or the larger one needs more draws or other starting values."
        )
    statistic, noise = max(2 * gain, 0.0), 2 * math.hypot(*errors)
    doubts, doubt = [], float(2 * (noise - biases.sum()))
    p = chdtrc(freedom, statistic)
    if doubt > _NEGLIGIBLE:
        # Under the smaller model, the statistic is chi-squared plus the simulation's normal error.
        z = np.linspace(-10, 10, 2001)
        exact = 2 * (gain - max(biases[1] - biases[0], 0.0)) - noise * z
        p = np.average(chdtrc(freedom, np.maximum(exact, 0.0)), weights=np.exp(-z * z / 2))
    if doubt > max(_HARMLESS, abs(statistic - float(chdtri(freedom, _LEVEL)))):
        doubts.append(
            f"The test cannot decide: simulation error and bias could move its statistic of "
            f"{statistic:.1f} by {doubt:.1f}. Fit both models with more draws."
        )
    if sampled:
        doubts.append(
            "With sampling weights the statistic is not chi-squared, so p is not valid. Judge the "
            "extra parameters by their standard errors."
        )
    return pd.Series({"statistic": statistic, "df": freedom, "p": p}), doubts
