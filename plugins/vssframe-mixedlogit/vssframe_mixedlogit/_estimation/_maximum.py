"""Where a search ended."""

from functools import cached_property

import attrs
import numpy as np

from vssframe import Result
from vssframe.plugin import Array, BoolArray
from vssframe_mixedlogit._estimation._simulator import Contributions, Simulator


@attrs.frozen(eq=False, slots=False)
class Maximum:
    """The end of a run on `size` draws of `simulator`. Those of `renewed` are placed for it."""

    simulator: Simulator
    size: int
    theta: Array
    result: Result
    renewed: Simulator

    @cached_property
    def _derivatives(self) -> tuple[Contributions, Array]:
        return self.simulator.information(self.theta, self.size)

    @property
    def contributions(self) -> Contributions:
        """Each person's part, on the run's draws."""
        return self._derivatives[0]

    @property
    def information(self) -> Array:
        """Minus the Hessian of the mean log-likelihood, on the run's draws."""
        return self._derivatives[1]

    @property
    def at_zero(self) -> BoolArray:
        """Marks the deviations that ended on their bound."""
        terms = self.simulator.terms
        return np.asarray(terms.is_deviation & terms.is_free & (self.theta == 0))

    @cached_property
    def _on_renewed(self) -> Contributions:
        if self.renewed is self.simulator:
            return self.contributions
        return self.renewed.contributions(self.theta, range(self.size))

    @property
    def value(self) -> float:
        """The log-likelihood per unit of weight, which anyone can compute again from `theta`."""
        return float(self.renewed.mean(self._on_renewed.logs))

    @property
    def distance(self) -> float:
        """The distance to the maximum on the renewed draws, in standard errors per parameter."""
        scores = self.renewed.standardised(self._on_renewed.scores[None])[0]
        return float(np.sqrt(np.square(scores.sum(axis=0)).mean() / len(scores)))

    def distance_from(self, theta: Array) -> float:
        """Return the distance from other parameters, in standard errors per parameter."""
        simulator, slopes = self.renewed, (self._on_renewed.scores * (self.theta - theta)).sum(1)
        square = simulator.choices.people * simulator.mean(slopes**2)
        return float(np.sqrt(square / simulator.terms.estimated))
