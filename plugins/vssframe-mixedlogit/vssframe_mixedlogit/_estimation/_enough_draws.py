"""``draws="auto"``: adding draws until the simulation errors are small.

With the posterior placement, each person's draws grow in proportion to their need.
"""

import math

from vssframe.plugin import Dependence
from vssframe_mixedlogit._draws._streams import Draws
from vssframe_mixedlogit._estimation._assessment import Assessment
from vssframe_mixedlogit._estimation._search import Search
from vssframe_mixedlogit._estimation._settings import Settings

FIRST_DRAWS = 256

_MOST_DOUBLINGS = 3
_ERROR_RATE = 0.75  # Simulation error falls as draws to minus this power, between 0.5 and 1.
# Placed draws settle the estimates before the log-likelihood. This counts as its standard error.
_LIKELIHOOD_SCALE = 4.0


def with_enough_draws(
    assessed: Assessment, search: Search, settings: Settings, clusters: Dependence | None
) -> tuple[Assessment, str]:
    """Add draws until the simulation errors are small, and say how that ended."""
    target, cap = settings.simulation_share, settings.max_draws
    while True:
        maximum, (worst, shortfall) = assessed.maximum, _worst_error(assessed, target)
        old, count = maximum.simulator, maximum.size
        if not assessed.converged and (count >= min(cap, 4 * FIRST_DRAWS)):
            return assessed, ""
        if assessed.converged and worst < target:
            return assessed, f"Every simulation error is under {target:g} of its standard error."
        if count >= cap:
            return assessed, f"The cap of max_draws = {cap:,} was reached, and {shortfall}."
        doublings = math.ceil(math.log2(worst / target) / _ERROR_RATE) if assessed.converged else 2
        count = min(count << min(max(doublings, 1), _MOST_DOUBLINGS), cap)
        draws = Draws.requested(count, old.draws.name, old.draws.appearance, old.terms.variates)
        simulator = old.using(count=draws.count, counts=None, placement=None)
        assessed = Assessment.of(
            search.resume(simulator, maximum.theta, maximum.information), clusters
        )


def _worst_error(assessed: Assessment, target: float) -> tuple[float, str]:
    """Return the largest share, and the words for it where that is over the target."""
    simulator, ratios = assessed.maximum.simulator, assessed.error_ratios
    worst, error = float(ratios.max()), assessed.simulation.deviation
    scale = _LIKELIHOOD_SCALE * assessed.mean_weight
    if simulator.draws.follows_posteriors and error > scale * worst:
        return error / scale, (
            f"the simulation error of the log-likelihood is still {error:.2g}, not under "
            f"{scale * target:.2g}"
        )
    return worst, (
        f"the simulation error of {simulator.terms.names[int(ratios.argmax())]!r} is still "
        f"{worst:.2g} of its standard error, not under {target:g}"
    )
