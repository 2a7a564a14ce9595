"""Maximising the simulated likelihood from default starting values.

The start is the plain logit fit, with modest standard deviations. They are left free in sign while
the optimiser runs, because a bound at zero would trap them: there the likelihood is flat in each
of them. If one ends negative, the fit is finished from its mirror image with the bound in place.
"""

import dataclasses
from functools import partial

import attrs
import numpy as np

from vssframe import Result, Solver, compose, minimize
from vssframe.plugin import Box
from vssframe_mixedlogit._choices import Choices
from vssframe_mixedlogit._draws import Draws
from vssframe_mixedlogit._likelihood import Likelihood

_FIRST_DEVIATION = 0.5  # Of utility, per typical difference in the attribute.
_START_TOL = 1e-2


def maximise(
    choices: Choices,
    draws: Draws,
    solver: Solver,
    tol: float,
    seed: int | None,
    max_iter: int | None,
    progress: bool,
) -> tuple[Likelihood, Result]:
    """Return the likelihood and the run that maximised it."""
    people, _, random = draws.shape
    columns = choices.differences.shape[1]
    x0 = np.zeros(columns)
    if random:
        plain = Likelihood(choices, Draws((people, 1, 0), "pseudo"))
        x0 = minimize(plain, x0, tol=_START_TOL * choices.situations / people, seed=0).x
        x0 = np.concatenate((x0, np.full(random, _FIRST_DEVIATION)))
    likelihood = Likelihood(choices, draws)
    solve = partial(minimize, likelihood, tol=tol, max_iter=max_iter, progress=progress)
    result = solve(x0, solver, seed=seed)
    if (result.x[columns:] >= 0).all():
        return likelihood, result
    lower = np.concatenate((np.full(columns, -np.inf), np.zeros(random)))
    likelihood.box = Box(lower, np.full(lower.size, np.inf))
    mirrored = np.where(lower == 0, np.abs(result.x), result.x)
    finisher = compose(sample_scheduler="fixed", precision_estimator=solver.precision_estimator)
    if result.success:
        return likelihood, _joined(result, solve(mirrored, finisher, seed=result.seed))
    # A failure stays that method's failure; only the point that it reports is mirrored.
    at_mirror = solve(mirrored, finisher, seed=result.seed, max_iter=0)
    joined = _joined(result, at_mirror)
    return likelihood, attrs.evolve(joined, status=result.status, message=result.message)


def _joined(first: Result, second: Result) -> Result:
    """Return the second run's answer with the counts and history of both."""
    later = tuple(
        dataclasses.replace(
            now, iteration=now.iteration + first.nit + 1, cost=now.cost + first.cost
        )
        for now in second.history
    )
    return attrs.evolve(
        second,
        nit=first.nit + second.nit + 1,
        nfev=first.nfev + second.nfev,
        njev=first.njev + second.njev,
        cost=first.cost + second.cost,
        history=first.history + later,
    )
