"""A maximum with its sampling and simulation errors."""

import attrs
import numpy as np

from vssframe.plugin import Array, Dependence
from vssframe_mixedlogit._estimation._covariance import Curvature, inspect_maximum
from vssframe_mixedlogit._estimation._maximum import Maximum
from vssframe_mixedlogit._estimation._simulation_error import SimulationError, simulation_error


@attrs.frozen(eq=False)
class Assessment:
    """The errors are those of the scaled parameters."""

    maximum: Maximum
    curvature: Curvature
    covariance: Array
    simulation: SimulationError

    @classmethod
    def of(cls, maximum: Maximum, clusters: Dependence | None) -> "Assessment":
        """Find the errors: a sandwich over `clusters` of people with weight, or the Hessian's."""
        if maximum.result.success:
            curvature = inspect_maximum(maximum)
        else:
            curvature = Curvature(np.zeros_like(maximum.information), maximum.at_zero & False)
        sampling, weights = None, maximum.simulator.choices.weights
        if clusters is not None:
            terms = (weights[:, None] * maximum.contributions.scores)[weights > 0]
            sampling = clusters.of_mean(terms * len(terms))
        return cls(maximum, curvature, curvature.covariance(sampling), simulation_error(maximum))

    @property
    def converged(self) -> bool:
        """Whether the optimiser ended at a proper maximum."""
        return self.maximum.result.success and self.curvature.fault is None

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
    def mean_weight(self) -> float:
        """The unit of the log-likelihood, which the scale of sampling weights makes arbitrary."""
        return self.maximum.simulator.total_weight / self.maximum.simulator.choices.people

    @property
    def error_ratios(self) -> Array:
        """Each simulation error over its standard error, or 0 where there is none."""
        return np.asarray(np.nan_to_num(self.simulation_errors / self.std_errors))

    @property
    def bias_ratios(self) -> Array:
        """Each estimate's simulation bias over its standard error, or 0 where there is none."""
        bias = self.curvature.root @ (self.simulation.gradient_bias @ self.curvature.root)
        return np.asarray(np.nan_to_num(bias / self.std_errors))
