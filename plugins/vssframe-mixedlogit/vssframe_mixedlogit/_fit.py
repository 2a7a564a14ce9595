"""A fitted model and its printed summary."""

import math

import attrs
import pandas as pd

from vssframe import Result


@attrs.frozen(eq=False, kw_only=True, repr=False)
class Fit:
    """What `MixedLogit.fit` returns.

    Attributes
    ----------
    params, std_errors
        The fixed coefficients, the random ones' means, then their standard deviations as
        ``sd.NAME``. A standard error is NaN if the fit failed or the deviation is 0.
    covariance
        The inverse of minus the log-likelihood's Hessian.
    log_likelihood
        The simulated log-likelihood at `params`, on all the draws.
    simulation_error, simulation_bias
        The standard deviation and the expected error of `log_likelihood` over sets of draws, by
        the delta method. It assumes independent draws, so it overstates both for Sobol draws.
    converged, message
        Whether the optimiser converged to a proper maximum, and why it ended.
    people, situations, draws, sequence
        The size of the data and of the simulation, and the kind of draws.
    result
        The optimiser's result. Its objective is minus the log-likelihood per person, and its
        variables are the parameters times their columns' typical differences.
    """

    params: "pd.Series[float]"
    std_errors: "pd.Series[float]"
    covariance: pd.DataFrame
    log_likelihood: float
    simulation_error: float
    simulation_bias: float
    converged: bool
    message: str
    people: int
    situations: int
    draws: int
    sequence: str
    result: Result

    def summary(self) -> str:
        """Return the estimates as a table, under the facts of the fit."""
        width = max(len(name) for name in self.params.index)
        lines = [
            *self._heading(),
            "",
            f"{'':{width}}  {'estimate':>12}  {'std. error':>12}  {'z':>8}  {'p':>6}",
        ]
        for name, estimate, error in zip(
            self.params.index, self.params, self.std_errors, strict=True
        ):
            z = estimate / error
            test = f"{error:12.5g}  {z:8.2f}  {math.erfc(abs(z) / math.sqrt(2)):6.3f}"
            shown = "-".rjust(12) if math.isnan(z) else test
            lines.append(f"{name:{width}}  {estimate:12.5g}  {shown}")
        return "\n".join(lines)

    def __repr__(self) -> str:
        return self.summary()

    def _heading(self) -> list[str]:
        size = f"{self.situations:,} choices by {self.people:,} people"
        state = "Converged." if self.converged else f"NOT CONVERGED. {self.message}"
        likelihood = f"Log-likelihood {self.log_likelihood:.3f}"
        if not self.draws:
            return [f"Logit: {size}", state, likelihood]
        bound = "" if self.sequence == "pseudo" else " if the draws were independent"
        return [
            f"Mixed logit: {size}, {self.draws:,} {self.sequence} draws, seed {self.result.seed}",
            f"{state} {self.result.nit} steps, at the cost of "
            f"{self.result.nfev / self.draws:.1f} passes over all draws.",
            f"{likelihood} (simulation error {self.simulation_error:.2g} and bias "
            f"{self.simulation_bias:.2g}{bound})",
        ]
