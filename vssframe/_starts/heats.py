"""The solver and the budget of each run in a race."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager

import attrs

from vssframe._kernel.arrays import Array
from vssframe._kernel.errors import InputError
from vssframe._kernel.history import Observer
from vssframe._kernel.open_problem import OpenProblem
from vssframe._kernel.point import Point, Sample
from vssframe._kernel.result import Result, Status
from vssframe._kernel.solver import Solver
from vssframe._starts.race import Race, first_size
from vssframe._starts.scatter import Starts

_BUDGET_SHARE = 0.5  # The rest is the winner's.
_GRADIENTS = 16  # With their values, about what a rough solution and its comparisons take.
_STEPS, _STEPS_PER_VARIABLE = 100, 10


def raced(
    solver: Solver,
    opening: AbstractContextManager[OpenProblem],
    starts: Starts,
    heat: Callable[[Solver, Array, int, Observer], Result],
    solve: Callable[[Solver, Array], Result],
) -> Result:
    """Race the starts with `heat`, which takes a sample's size, and `solve` from the winner."""
    budget, spent = solver.stopping_test.max_cost or math.inf, 0
    with opening as opened:
        dimension, limit = opened.x.size, solver.stopping_test.max_iter
        steps = min(limit, _STEPS + _STEPS_PER_VARIABLE * dimension)

        def left(share: float) -> float:
            return share * budget - spent - opened.meter.cost

        def affordable() -> float:
            return left(_BUDGET_SHARE) / (_GRADIENTS * (1 + dimension))

        def run(x: Array, size: int, solved_on: int, share: float, stop: Observer) -> Result:
            nonlocal spent
            most = (
                steps if size < opened.size else limit
            )  # A slow run goes on with the next sample.
            own = _limited(solver, solved_on or size, share * left(_BUDGET_SHARE), most)
            spent += (result := heat(own, x, size, stop)).cost
            return result

        look = opened.run()
        if (size := first_size(look, starts.count, affordable())) < min(2, look.n_max):
            least = 2 * starts.count * budget / affordable()
            raise InputError(f"{starts.count:,} starts need a max_cost of {least:,.0f} or more.")
        origin = Point(look, opened.x, Sample(size), solver.smoothing_update.limits()[0])
        race = Race(origin, starts.around(origin), run, affordable)
    result = solve(_limited(solver, race.solved_on, left(1.0), limit), race.winner)
    if result.status is Status.MAX_COST:
        message = f"{result.message} The race had spent the rest of {budget:,.10g}."
        result = attrs.evolve(result, message=message)
    return race.concluded(result, opened.meter.nfev, opened.meter.njev)


def _limited(solver: Solver, solved_on: int, cost: float, steps: int) -> Solver:
    most = None if math.isinf(cost) else max(cost, 1.0)
    test = attrs.evolve(solver.stopping_test, max_cost=most, max_iter=steps)
    scheduler = solver.sample_scheduler.beginning_at(solved_on)
    return attrs.evolve(solver, stopping_test=test, sample_scheduler=scheduler)
