"""Runs of the optimiser that follow one another, recorded as one `Result`.

A run's variables may be whitened by a Hessian, so that the optimiser's first step is Newton's.
"""

import dataclasses
from typing import Any

import attrs
import numpy as np

from vssframe import Iteration, Result, Solver, Status, minimize
from vssframe.plugin import Array, BoolArray
from vssframe_mixedlogit._likelihood import Likelihood
from vssframe_mixedlogit._simulator import Simulator
from vssframe_mixedlogit._terms import Units

_LEAST_CURVATURE = 1e-4


def whitening(information: Array) -> Array:
    """Return a basis in which the information is the identity, if it is safely definite."""
    if not np.isfinite(information).all():
        return np.eye(len(information))
    values, vectors = np.linalg.eigh(information)
    return np.asarray(vectors / np.sqrt(np.maximum(np.abs(values), _LEAST_CURVATURE)))


@attrs.define
class Runs:
    """The record so far. `max_iter` limits the steps of all runs together."""

    units: Units
    max_iter: int | None = None
    progress: bool = False
    _results: list[Result] = attrs.Factory(list)
    _history: list[Iteration] = attrs.Factory(list)

    @property
    def steps(self) -> int:
        """The number of steps tried."""
        return sum(result.nit for result in self._results)

    def solve(
        self,
        simulator: Simulator,
        size: int,
        theta: Array,
        free: BoolArray,
        solver: Solver,
        tol: float,
        information: Array | None = None,
        most_steps: int | None = None,
    ) -> tuple[Array, Result]:
        """Optimise the `free` parameters on `size` draws. Return them all, and the run."""
        basis = np.eye(theta.size)[:, free] if free.any() else np.zeros((theta.size, 1))
        if information is not None and free.any():
            basis = basis @ whitening(information[np.ix_(free, free)])
        likelihood = Likelihood(simulator, size, theta, basis)
        left = None if self.max_iter is None else self.max_iter - self.steps
        limit = min((n for n in (left, most_steps) if n is not None), default=None)
        start, seed = np.zeros(basis.shape[1]), simulator.seed
        result = minimize(
            likelihood, start, solver, tol, seed, max_iter=limit, progress=self.progress
        )
        steps, cost = self.steps, sum(earlier.cost for earlier in self._results)
        for now in result.history[1 if self._history else 0 :]:
            x = None if now.x is None else self.units.reported(likelihood.theta(now.x))
            self._history.append(
                dataclasses.replace(now, x=x, iteration=now.iteration + steps, cost=now.cost + cost)
            )
        self._results.append(result)
        return likelihood.theta(result.x), result

    def joined(self, last: Result, theta: Array, fun: float, gradient: Array) -> Result:
        """Return the verdict of `last`, at `theta`, with the counts and history of every run."""
        message = last.message
        if last.status is Status.MAX_ITER and self.max_iter is not None:
            message = f"Reached max_iter = {self.max_iter:,} before the gradient was small enough."
        counts: dict[str, Any] = {
            name: sum(getattr(result, name) for result in self._results)
            for name in ("nit", "nfev", "njev", "cost")
        }
        return attrs.evolve(
            last,
            x=self.units.reported(theta),
            fun=fun,
            jac=gradient * self.units.multiplier,
            message=message,
            history=tuple(self._history),
            **counts,
        )
