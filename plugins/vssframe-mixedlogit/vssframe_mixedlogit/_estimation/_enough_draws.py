"""``draws="auto"``: adding draws until the simulation errors are small.

With the posterior placement, each person's draws grow in proportion to their need.
"""

from vssframe.plugin import Dependence, Placement
from vssframe_mixedlogit._draws._streams import Draws
from vssframe_mixedlogit._estimation._assessment import Assessment
from vssframe_mixedlogit._estimation._search import Search
from vssframe_mixedlogit._estimation._settings import Settings

FIRST_DRAWS = 256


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
        doublings = Placement.doublings(worst / target) if assessed.converged else 2
        count = min(count << doublings, cap)
        draws = Draws.requested(count, old.draws.name, old.draws.appearance, old.terms.variates)
        simulator = old.using(count=draws.count, counts=None, placement=None)
        assessed = Assessment.of(
            search.resume(simulator, maximum.theta, maximum.information), clusters
        )


def _worst_error(assessed: Assessment, target: float) -> tuple[float, str]:
    """Return the largest share, and the words for it where that is over the target."""
    simulator, ratios = assessed.maximum.simulator, assessed.error_ratios
    worst, error = float(ratios.max()), assessed.simulation.deviation
    scale = Placement.LIKELIHOOD_SCALE * assessed.mean_weight
    if simulator.draws.follows_posteriors and error > scale * worst:
        return error / scale, (
            f"the simulation error of the log-likelihood is still {error:.2g}, not under "
            f"{scale * target:.2g}"
        )
    return worst, (
        f"the simulation error of {simulator.terms.names[int(ratios.argmax())]!r} is still "
        f"{worst:.2g} of its standard error, not under {target:g}"
    )
