"""Stopping a run whose parameters grow without bound, and naming them."""

import attrs
import numpy as np

from vssframe import Result, Status
from vssframe.plugin import Array, BoolArray
from vssframe_mixedlogit._estimation._simulator import Simulator

# Beyond the plain logit's estimates in standard units: a factor, and a change of a logarithm.
_GROWTH, _LOGARITHM = 300.0, 30.0
_SUSPECT = 0.1  # The share of its limit at which a parameter explains any failure.
_UNFINISHED = Status.STOPPED, Status.STALLED, Status.DIVERGED
_ENTRIES = 100_000  # Enough for typical sizes.


class Limits:
    """How far a fit may go from its `start` along each axis. By then, choices are certain."""

    def __init__(self, simulator: Simulator, start: Array) -> None:
        self._terms = terms = simulator.terms
        self._start, self._back = start, np.linalg.inv(simulator.axes)
        is_logarithm = np.array([d.is_logarithmic for d in terms.distributions])[terms.owner]
        size = np.abs(self._back @ start)[~is_logarithm].max(initial=1.0)
        reach = _GROWTH * max(size, _inflation(simulator))
        self._reach = np.where(is_logarithm, _LOGARITHM + np.abs(start), reach)

    def shares(self, theta: Array) -> Array:
        """Return how much of its limit each parameter has used."""
        return np.asarray(np.abs(self._back @ (theta - self._start)) / self._reach)

    def strayed(self, theta: Array) -> BoolArray:
        """Mark the parameters that are well on their way."""
        return self.shares(theta) > _SUSPECT

    def explained(self, result: Result, theta: Array) -> Result:
        """Return the result of a run, with the cause of its failure if that is a runaway."""
        if result.status not in _UNFINISHED or not (grown := self.strayed(theta)).any():
            return result
        message = (
            f"The likelihood keeps rising with the size of {self._terms.listed(grown)}, so some "
            "choices are predicted perfectly and no maximum was found. Hold one of these, or "
            "simplify the model."
        )
        return attrs.evolve(result, status=Status.DIVERGED, message=message)


def _inflation(simulator: Simulator) -> float:
    """Return the most by which outliers make a standard unit exceed its column's typical entry."""
    table = simulator.choices.table
    sizes, columns = np.abs(table.entries[:_ENTRIES]), table.columns[:_ENTRIES]
    sizes, columns = sizes[sizes > 0], columns[sizes > 0]
    logs = np.bincount(columns, np.log(sizes)) / np.bincount(columns).clip(1)
    return float(np.exp(-logs.min(initial=0.0)))
