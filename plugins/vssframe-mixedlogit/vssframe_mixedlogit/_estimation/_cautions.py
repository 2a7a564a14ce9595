"""What a user should know about a fit that converged."""

from collections.abc import Iterator
from statistics import NormalDist

import numpy as np

from vssframe.plugin import Array
from vssframe_mixedlogit._estimation._assessment import Assessment
from vssframe_mixedlogit._specification._coefficients import LAMBDA, SCALE
from vssframe_mixedlogit._specification._distributions import LINEAR

_LARGE_SHARE = 0.3  # Of a standard error.
_LARGE_ERROR = 1.0  # Of log-likelihood. It is what AIC charges for a parameter.
_FEW_DRAWS = 10
_CRITICAL_Z = NormalDist().inv_cdf(0.975)


def cautions(assessed: Assessment, z: Array) -> Iterator[str]:
    """Yield the notes. `z` are the reported estimates over their standard errors."""
    maximum, terms = assessed.maximum, assessed.maximum.simulator.terms
    if maximum.at_zero.any():
        yield f"The likelihood is highest with {terms.listed(maximum.at_zero)} at 0 on these draws."
    if terms.random and (findings := list(_simulation_findings(assessed, z))):
        yield " ".join([*findings, _remedy(assessed)])
    theta, roles = maximum.theta, terms.roles[terms.owner]
    is_linear = terms.shapes[terms.owner] == LINEAR
    if (terms.is_location & (terms.owner == terms.price) & is_linear & (theta < 0)).any():
        yield "The scale is negative, so a higher price attracts. Check the price column's sign."
    if (odd := (roles == SCALE) & (theta <= 0)).any():
        yield f"The sign of {terms.listed(odd)} reverses that group's tastes. Check its coding."
    for p in np.flatnonzero((roles == LAMBDA) & ((theta <= 0) | (theta > 1))):
        yield (
            f"{terms.names[p]} is {theta[p]:.4g}, outside (0, 1], so the model does not agree with "
            "maximising utility for all attributes. Other nests may suit the data."
        )


def _simulation_findings(assessed: Assessment, z: Array) -> Iterator[str]:
    maximum, errors, biases = assessed.maximum, assessed.error_ratios, assessed.bias_ratios
    shares, listed = np.hypot(errors, biases), maximum.simulator.terms.listed
    if errors.max() > 1:
        yield "Some simulation errors exceed the standard errors."
    elif shares.max() > _LARGE_SHARE:
        yield (
            f"Simulation error and bias reach {shares.max():.2g} of the standard error of "
            f"{listed(shares == shares.max())}."
        )
    margins = np.abs(np.abs(z) - _CRITICAL_Z)
    if (undecided := margins < 2 * errors + np.abs(biases)).any():
        yield f"Other draws could change the significance at 5% of {listed(undecided)}."
    deviation, bias = assessed.simulation.deviation, assessed.simulation.bias
    if deviation - bias > _LARGE_ERROR * assessed.weight_unit:
        yield (
            f"The log-likelihood's simulation error is {deviation:.2g} and its bias {bias:.2g}, "
            "which can mislead a comparison of models."
        )
    counted = maximum.simulator.choices.weights > 0
    if few := np.count_nonzero(maximum.contributions.effective[counted] < _FEW_DRAWS):
        yield (
            f"For {few:,} of {counted.sum():,} people, the likelihood rests on fewer than "
            f"{_FEW_DRAWS} effective draws, so the simulation errors may be much too small."
        )


def _remedy(assessed: Assessment) -> str:
    draws = assessed.maximum.simulator.draws
    if draws.follows_posteriors:
        return "Use more draws."
    number = "a number of draws with " if draws.name == "given" else ""
    return f"Use more draws, or {number}the placement 'posterior'."
