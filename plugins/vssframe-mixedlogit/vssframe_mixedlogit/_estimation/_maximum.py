"""Where a search ended."""

from functools import cached_property

import attrs
import numpy as np

from vssframe import Result
from vssframe.plugin import Array, BoolArray
from vssframe_mixedlogit._estimation._information import derivatives, information_at
from vssframe_mixedlogit._estimation._simulator import MANY_PEOPLE, Contributions, Simulator

_FEWEST, _OVER_KINKS = 64, 2**17  # A Hessian's draws for each person, and for all together.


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
        """The Hessian's simulation error averages out over people, and over a censoring's kinks."""
        simulator, people, size = self.simulator, self.simulator.choices.people, self.size
        size = min(size, max(size >> min((people // (2 * MANY_PEOPLE)).bit_length(), 2), _FEWEST))
        draws = simulator.draws
        if simulator.terms.is_kinked.any() and self.size == draws.count and draws.name != "given":
            more = 1 << (_OVER_KINKS // (people * self.size)).bit_length()
            counts = self.renewed.draws.sizes(self.size) * more
            simulator, size = self.renewed.using(count=self.size * more, counts=counts), size * more
        if simulator is self.simulator and size == self.size:
            return derivatives(simulator, self.theta, size)
        each = self.simulator.contributions(self.theta, range(self.size))
        return each, information_at(simulator, self.theta, size)

    @property
    def contributions(self) -> Contributions:
        """Each person's part, on the run's draws."""
        return self._derivatives[0]

    @property
    def information(self) -> Array:
        """Minus the Hessian of the mean log-likelihood."""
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
