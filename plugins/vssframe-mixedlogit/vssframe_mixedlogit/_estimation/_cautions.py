"""What a user should know about a fit that converged."""

from collections.abc import Iterator
from statistics import NormalDist

import numpy as np

from vssframe.plugin import Array, BoolArray
from vssframe_mixedlogit._estimation._assessment import Assessment
from vssframe_mixedlogit._estimation._simulation_error import noisy_directions

_LARGE_SHARE = 0.3  # Of a standard error.
_LARGE_ERROR = 1.0  # Of log-likelihood. It is what AIC charges for a parameter.
_FEW_DRAWS = 10
_CRITICAL_Z = NormalDist().inv_cdf(0.975)


def cautions(assessed: Assessment, z: Array) -> Iterator[str]:
    """Yield the notes. `z` are the reported estimates over their standard errors."""
    maximum, terms = assessed.maximum, assessed.maximum.simulator.terms
    if maximum.at_zero.any():
        names = _named(assessed, maximum.at_zero)
        yield f"The likelihood is highest with {names} at 0 on these draws."
    if terms.random:
        noisy = noisy_directions(maximum, assessed.simulation)
        if noisy.any():
            yield (
                f"The likelihood's curvature along {_named(assessed, noisy)} is lost in simulation "
                "noise, so these estimates and their errors mean little. If more draws do not "
                "remove this note, the data does not identify them: hold one or leave it out."
            )
        if findings := list(_simulation_findings(assessed, z)):
            yield " ".join([*findings, _remedy(assessed)])
    price = terms.price
    if price >= 0 and maximum.theta[price] < 0 and not terms.distributions[price].is_logarithmic:
        yield "The scale is negative, so a higher price attracts. Check the price column's sign."


def _simulation_findings(assessed: Assessment, z: Array) -> Iterator[str]:
    maximum, errors, biases = assessed.maximum, assessed.error_ratios, assessed.bias_ratios
    shares = np.hypot(errors, biases)
    if errors.max() > 1:
        yield "Some simulation errors exceed the standard errors."
    elif shares.max() > _LARGE_SHARE:
        yield (
            f"Simulation error and bias reach {shares.max():.2g} of the standard error of "
            f"{_named(assessed, shares == shares.max())}."
        )
    margins = np.abs(np.abs(z) - _CRITICAL_Z)
    if (undecided := margins < 2 * errors + np.abs(biases)).any():
        yield f"Other draws could change the significance at 5% of {_named(assessed, undecided)}."
    deviation, bias = assessed.simulation.deviation, assessed.simulation.bias
    if deviation - bias > _LARGE_ERROR * assessed.mean_weight:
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
    draws, choices = assessed.maximum.simulator.draws, assessed.maximum.simulator.choices
    if draws.follows_posteriors or choices.situations == choices.people:
        return "Use more draws."
    number = "a number of draws with " if draws.name == "given" else ""
    return f"Use more draws, or {number}the placement 'posterior'."


def _named(assessed: Assessment, which: BoolArray) -> str:
    return ", ".join(np.array(assessed.maximum.simulator.terms.names)[which])
