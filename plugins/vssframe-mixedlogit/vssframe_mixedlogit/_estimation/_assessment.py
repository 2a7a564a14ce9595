"""A maximum with its sampling and simulation errors."""

import attrs
import numpy as np

from vssframe import Status
from vssframe.plugin import Array
from vssframe_mixedlogit._estimation._covariance import Curvature, inspect_maximum, largest_entries
from vssframe_mixedlogit._estimation._identification import ridge
from vssframe_mixedlogit._estimation._maximum import Maximum
from vssframe_mixedlogit._estimation._sampling import Sampling
from vssframe_mixedlogit._estimation._simulation_error import (
    SimulationError,
    simulation_error,
)


@attrs.frozen(eq=False)
class Assessment:
    """The errors are those of the scaled parameters."""

    maximum: Maximum
    curvature: Curvature
    covariance: Array
    simulation: SimulationError
    is_ridge: bool
    weight_unit: float

    @classmethod
    def of(cls, maximum: Maximum, sampling: Sampling, *, is_pilot: bool = False) -> "Assessment":
        """Judge the maximum, and find its errors."""
        simulator, terms = maximum.simulator, maximum.simulator.terms
        curvature, unit = inspect_maximum(maximum), sampling.weight_unit
        simulation = simulation_error(simulator, maximum.theta, maximum.size, maximum.contributions)
        along = None if is_pilot or curvature.fault else ridge(maximum, simulation)
        if along is not None:
            fault = (
                f"The data does not identify {terms.listed(largest_entries(along))}: the "
                "likelihood changes along them only by simulation noise. Hold one, or leave it out."
            )
            curvature = Curvature.failed(fault, terms)
        # At a spread of zero every score vanishes, and would give a sandwich no variance.
        classical = np.diag(curvature.covariance()) * unit
        near_zero = (terms.factor < terms.random) & (maximum.theta**2 < classical)
        spread = sampling.of_gradient(simulator.choices, maximum.contributions.scores)
        if spread is not None:
            expected = np.diag(maximum.information) * simulator.total_weight * unit
            spread = spread + np.diag(np.maximum(expected - np.diag(spread), 0.0) * near_zero)
        return cls(
            maximum, curvature, curvature.covariance(spread), simulation, along is not None, unit
        )

    @property
    def converged(self) -> bool:
        """Whether the optimiser ended at a proper maximum."""
        return self.curvature.fault is None

    @property
    def is_hopeless(self) -> bool:
        """Whether it has failed in a way that no other draws can mend."""
        terms, choices = self.maximum.simulator.terms, self.maximum.simulator.choices
        separates = (
            choices.separating(len(terms.columns))[terms.owner] & terms.is_location & terms.is_free
        )
        return (
            self.is_ridge or self.maximum.result.status is Status.MAX_ITER or bool(separates.any())
        )

    @property
    def std_errors(self) -> Array:
        """The standard deviation of each estimate over samples of people."""
        return np.asarray(np.sqrt(np.diag(self.covariance)))

    @property
    def simulation_covariance(self) -> Array:
        """The estimates' covariance over sets of draws."""
        return self.curvature.covariance(self.simulation.of_gradient)

    @property
    def simulation_errors(self) -> Array:
        """The standard deviation of each estimate over sets of draws."""
        return np.asarray(np.sqrt(np.diag(self.simulation_covariance)))

    @property
    def error_ratios(self) -> Array:
        """Each simulation error over its standard error, or 0 where there is none."""
        return np.asarray(np.nan_to_num(self.simulation_errors / self.std_errors))

    @property
    def bias_ratios(self) -> Array:
        """Each estimate's simulation bias over its standard error, or 0 where there is none."""
        bias = self.curvature.root @ (self.simulation.gradient_bias @ self.curvature.root)
        return np.asarray(np.nan_to_num(bias / self.std_errors))
