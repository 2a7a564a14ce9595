"""Many starts for a fit, which `vssframe.minimize` races on samples of people."""

import numpy as np

from vssframe import compose, minimize
from vssframe.plugin import Array
from vssframe_mixedlogit._estimation._classes import in_order_of_size
from vssframe_mixedlogit._estimation._people import People
from vssframe_mixedlogit._estimation._runs import by_gradient_norm
from vssframe_mixedlogit._estimation._settings import AUTO
from vssframe_mixedlogit._estimation._simulator import Simulator
from vssframe_mixedlogit._kernels._lanes import WIDTH

_TOL = 2e-3
_SAME_MAXIMUM = 1e-4  # Of log-likelihood per person, which is about what that tolerance leaves.
_CONFIRMED = 3  # Starts that agree.


def race(simulator: Simulator, starts: Array) -> tuple[list[Array], str]:
    """Return the distinct ends on a few plain draws, best first, and a sentence on them."""
    terms, choices, free = simulator.terms, simulator.choices, simulator.terms.is_free
    few = simulator.using(count=min(simulator.draws.count, WIDTH), follows_posteriors=False)
    people = People(few, np.where(free, 0.0, starts[0]), simulator.axes[:, free])
    first, *others = np.linalg.solve(people.basis[free], starts[:, free].T).T

    def run() -> list[Array]:
        solver = by_gradient_norm(compose(AUTO))
        result = minimize(people, first, solver, _TOL, simulator.seed, starts=others)
        return [np.array([end.fun, end.starts, *end.x]) for end in result.minima]

    values, counts, ends = np.hsplit(np.array(few.recorded(("race", starts), run)), [1, 2])
    # Ends that differ only in the order of their classes have one value.
    is_new = ~(np.abs(np.diff(values[:, 0], prepend=np.inf)) < _SAME_MAXIMUM)
    agreeing = int(counts[is_new.cumsum() == 1].sum())
    report = f"Of {len(starts):,} starts, {agreeing:,} reached the best maximum that they found."
    report += " More starts may find a better one." * (agreeing < _CONFIRMED)
    thetas = map(people.theta, ends[is_new])
    return [in_order_of_size(terms, end, choices.traits, choices.weights) for end in thetas], report
