"""SciPy's BFGS and L-BFGS-B on the full sample, counted and stopped exactly as our methods are.

SciPy's own tests are switched off. The run ends at the first iterate whose projected gradient has
a Euclidean norm within the tolerance, when SciPy can get no further, or at the budget.
"""

import math
import warnings
from typing import Any

import numpy as np
from scipy import optimize

from vssframe import InputError, Iteration, Result, Status
from vssframe.plugin import Array, BudgetSpent, Evaluation, Feature, Meter, Problem

BASELINES = {"scipy-bfgs": "BFGS", "scipy-lbfgsb": "L-BFGS-B"}
_MOST_STEPS = 10_000


class _FullSample:
    def __init__(self, problem: Problem, x0: Array, seed: int, tol: float, budget: float) -> None:
        self.problem, self.tol = problem, tol
        self.x, self.jac = x0, np.full(x0.size, np.nan)
        self.meter = Meter(x0.size)
        self.meter.limit = budget
        self.history: list[Iteration] = []
        self._objective = problem.open(seed, self.meter)
        self._last = x0, self._objective.at(x0, 0, 0.0)

    def _at(self, x: Array) -> Evaluation:
        if not np.array_equal(x, self._last[0]):
            self._last = (own := x.copy()), self._objective.at(own, 0, 0.0)
        return self._last[1]

    def value(self, x: Array) -> float:
        return self._at(x).value(self.problem.n_max)

    def gradient(self, x: Array) -> Array:
        return self._at(x).gradient(self.problem.n_max)

    def visit(self, x: Array) -> None:
        box, jac, fun = self.problem.box, self.gradient(x), self.value(x)
        self.x, self.jac = x.copy(), jac
        projected = self.jac if box is None else box.projected_gradient(x, self.jac)
        now = Iteration(
            iteration=len(self.history),
            x=self.x,
            fun=fun,
            gradient_norm=float(np.linalg.norm(projected)),
            precision=math.nan,
            sample_size=self.problem.n_max,
            min_sample_size=self.problem.n_max,
            smoothing=0.0,
            step_length=math.nan,
            cost=self.meter.cost,
        )
        self.history.append(now)
        if self.status() is not Status.STALLED:
            raise StopIteration

    def status(self) -> Status:
        if self.history[-1].gradient_norm <= self.tol:
            return Status.CONVERGED
        return Status.MAX_ITER if len(self.history) > _MOST_STEPS else Status.STALLED


def run_scipy(
    name: str, problem: Problem, x0: Array, seed: int, tol: float, budget: float
) -> Result:
    """Run a baseline on the sample that `seed` gives every other method."""
    method: Any = BASELINES[name]
    if Feature.GRADIENT not in problem.provides:
        raise InputError(f"{name} needs a gradient, which this problem lacks.")
    if problem.box is not None and method == "BFGS":
        raise InputError(f"{name} cannot handle bounds.")
    bounds = None if problem.box is None else optimize.Bounds(problem.box.lower, problem.box.upper)
    options: Any = {"gtol": 0, "maxiter": 2 * _MOST_STEPS}
    options |= {} if method == "BFGS" else {"ftol": 0, "maxfun": 100 * _MOST_STEPS}
    full, reason = _FullSample(problem, x0, seed, tol, budget), ""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", RuntimeWarning)
        try:
            full.visit(x0)
            scipy_minimize: Any = optimize.minimize
            reason = scipy_minimize(
                full.value,
                x0,
                method=method,
                jac=full.gradient,
                bounds=bounds,
                callback=full.visit,
                options=options,
            ).message
            status = full.status()
        except StopIteration:
            status = full.status()
        except BudgetSpent:
            status = Status.MAX_COST
    meter = full.meter
    return Result(
        x=full.x,
        fun=full.history[-1].fun if full.history else math.nan,
        jac=full.jac,
        status=status,
        message=f"SciPy: {reason}" if status is Status.STALLED else "",
        nit=max(len(full.history) - 1, 0),
        nfev=meter.nfev,
        njev=meter.njev,
        cost=meter.cost,
        sample_size=problem.n_max,
        smoothing=0.0,
        precision=math.nan,
        seed=seed,
        history=tuple(full.history),
    )
