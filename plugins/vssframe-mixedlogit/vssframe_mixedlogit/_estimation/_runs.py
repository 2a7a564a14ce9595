"""Runs of the optimiser that follow one another, recorded as one `Result`.

A run's variables may be whitened by a Hessian, so that the optimiser's first step is Newton's.
"""

import dataclasses
from typing import Any

import attrs
import numpy as np

from vssframe import Iteration, Result, Solver, Status, compose, minimize
from vssframe.plugin import Array, BoolArray, Box, borrow
from vssframe_mixedlogit._estimation._likelihood import Likelihood
from vssframe_mixedlogit._estimation._runaway import Limits
from vssframe_mixedlogit._estimation._simulator import Simulator
from vssframe_mixedlogit._specification._units import Units

_LEAST_CURVATURE = 1e-4


def _whitening(information: Array, bounded: BoolArray) -> Array:
    """Return a basis in which the information, made safely definite, is the identity.

    A `bounded` parameter keeps a variable of its own, so that its bound stays a bound. Only the
    curvature between such variables then remains.
    """
    if not np.isfinite(information).all():
        return np.eye(len(information))
    values, vectors = np.linalg.eigh(information)
    values = np.maximum(np.abs(values), _LEAST_CURVATURE)
    if not bounded.any():
        return np.asarray(vectors / np.sqrt(values))
    definite, basis = (vectors * values) @ vectors.T, np.eye(len(information))
    rest, across = np.ix_(~bounded, ~bounded), np.ix_(~bounded, bounded)
    basis[across] = -np.linalg.solve(definite[rest], definite[across])
    basis[rest] = _whitening(definite[rest], bounded[~bounded])
    return np.asarray(basis / np.sqrt(np.diag(basis.T @ definite @ basis)))


def by_gradient_norm(solver: Solver) -> Solver:
    """Spare the examination that ``minimum`` adds to a tol. A fit has its own, of the Hessian."""
    test = solver.stopping_test
    if type(test) is not type(borrow("stopping_test", "vssframe:minimum")):
        return solver
    limits = attrs.asdict(test)
    return compose(solver, stopping_test={"name": "vssframe:gradient-norm", **limits})


@attrs.define
class Runs:
    """The record so far. `max_iter` limits the steps of all runs together."""

    units: Units
    max_iter: int | None = None
    progress: bool = False
    limits: Limits | None = None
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
        solver: Solver,
        tol: float,
        information: Array | None,
        *,
        bounded: bool = False,
        most_steps: int | None = None,
        correlating: bool = True,
    ) -> tuple[Array, Result]:
        """Optimise the free parameters on `size` draws. Return them all, and the run.

        With `bounded`, no deviation goes below zero. Without `correlating`, the Cholesky factor's
        other entries stay as they are.
        """
        terms = simulator.terms
        free = terms.is_free & (correlating | terms.is_deviation | (terms.factor == terms.random))
        free = free if free.any() else terms.is_free
        limited = terms.is_deviation[free] & bounded
        basis = simulator.axes[:, free]
        if information is not None:
            basis = basis @ _whitening(basis.T @ information @ basis, limited)
        lower = np.full(limited.size, -np.inf)
        lower[limited] = -theta[free][limited] / np.diag(basis[free])[limited]
        box = Box(lower, np.full(lower.size, np.inf)) if limited.any() else None
        likelihood = Likelihood(simulator, size, theta, basis, box)
        left = None if self.max_iter is None else self.max_iter - self.steps
        limit = min((n for n in (left, most_steps) if n is not None), default=None)
        start, seed = np.zeros(basis.shape[1]), simulator.seed

        def runs_away(now: Iteration) -> bool:
            return bool(
                self.limits
                and now.x is not None
                and self.limits.shares(likelihood.theta(now.x)).max() > 1
            )

        result = minimize(
            likelihood, start, by_gradient_norm(solver), tol, seed,
            max_iter=limit, callback=runs_away, progress=self.progress,
        )  # fmt: skip
        steps, cost = self.steps, sum(earlier.cost for earlier in self._results)
        for now in result.history[1 if self._history else 0 :]:
            x = None if now.x is None else self.units.reported(likelihood.theta(now.x))
            self._history.append(
                dataclasses.replace(now, x=x, iteration=now.iteration + steps, cost=now.cost + cost)
            )
        self._results.append(result)
        theta = likelihood.theta(result.x)
        theta[np.flatnonzero(free)[result.x <= lower]] = 0.0  # Exactly, despite rounding.
        return theta, result if self.limits is None else self.limits.explained(result, theta)

    def combined_result(self, last: Result, theta: Array, fun: float, gradient: Array) -> Result:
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
            jac=self.units.reported_gradient(gradient),
            message=message,
            history=tuple(self._history),
            **counts,
        )
