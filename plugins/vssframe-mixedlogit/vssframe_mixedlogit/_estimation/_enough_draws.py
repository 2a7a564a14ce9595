"""``draws="auto"``: as many draws as put every estimate near that of the exact likelihood.

An estimate is within its bias plus twice its simulation error of that. With the posterior
placement, each person's draws grow in proportion to their need.
"""

import math
from collections.abc import Callable

import attrs
import numpy as np

from vssframe.plugin import Array, Placement
from vssframe_mixedlogit._draws._streams import Draws
from vssframe_mixedlogit._estimation._assessment import Assessment
from vssframe_mixedlogit._estimation._posteriors import placed_at
from vssframe_mixedlogit._estimation._settings import Settings
from vssframe_mixedlogit._estimation._simulation_error import simulation_error
from vssframe_mixedlogit._estimation._simulator import Simulator

#: The pilot's draws are a share of these.
FIRST_DRAWS = 512

_FEWEST, _MOST_IN_VAIN, _MOST_DOUBLINGS = 128, 1024, 3
_CHEAP = 2**15  # So many draws in all take less time than the pilot.
# A difference of two models' log-likelihoods varies over samples as the root of their size (Vuong).
_SCALE_PER_ROOT = 0.2


def with_draws(simulator: Simulator, count: int) -> Simulator:
    """Return the simulator with another number of draws, unless those need too much memory."""
    draws = simulator.draws
    Draws.requested(count, draws.name, draws.appearance, draws.variates)
    return simulator if count == draws.count else simulator.using(count=count, counts=None)


def _distances(assessed: Assessment, people: float = 1.0) -> Array:
    """Return each estimate's in standard errors, and then the log-likelihood's error in its scale.

    They are those of a sample with `people` times as many.
    """
    noise, bias = assessed.error_ratios, np.abs(assessed.bias_ratios) * math.sqrt(people)
    root = math.sqrt(assessed.maximum.simulator.total_weight / assessed.weight_unit)
    scale = max(Placement.LIKELIHOOD_SCALE / math.sqrt(people), _SCALE_PER_ROOT * root)
    return np.append(
        2 * noise + bias, assessed.simulation.deviation / (scale * assessed.weight_unit)
    )


def needed_draws(assessed: Assessment, people: int, settings: Settings, most: int) -> int:
    """Return the draws that so many `people` need, by trying more at the assessed estimates."""
    maximum, most = assessed.maximum, min(most, settings.max_draws)
    count, share = maximum.size, people / maximum.simulator.choices.people
    if not assessed.converged:
        return min(max(4 * count, FIRST_DRAWS), most)
    while (excess := _distances(assessed, share).max() / settings.simulation_share) >= 1:
        count <<= max(int(min(math.log2(excess), _MOST_DOUBLINGS)), 1)
        if count >= most:
            break
        trial = placed_at(with_draws(maximum.renewed, count), maximum.theta)
        assessed = attrs.evolve(assessed, simulation=simulation_error(trial, maximum.theta, count))
    cheap = min(1 << (_CHEAP // people).bit_length(), FIRST_DRAWS)
    return min(max(count, cheap, _FEWEST), most)


def with_enough_draws(
    assessed: Assessment, settings: Settings, again: Callable[[Simulator, Assessment], Assessment]
) -> tuple[Assessment, str]:
    """Add draws and fit `again` until the simulation errors are small. Say how that ended."""
    target, cap = settings.simulation_share, settings.max_draws
    while True:
        distances, count = _distances(assessed), assessed.maximum.size
        is_enough = count >= min(cap, _MOST_IN_VAIN)
        if not assessed.converged and (is_enough or assessed.is_hopeless):
            return assessed, ""
        if assessed.converged and distances.max() < target:
            return assessed, (
                f"Simulation moves each estimate by under {target:g} of its standard error."
            )
        if count >= cap:
            name = [*map(repr, assessed.maximum.simulator.terms.names), "the log-likelihood"]
            return assessed, (
                f"The cap of max_draws = {cap:,} was reached, and simulation may still move "
                f"{name[distances.argmax()]} by {distances.max():.2g} of its standard error, not "
                f"under {target:g}."
            )
        count = needed_draws(
            assessed, assessed.maximum.simulator.choices.people, settings, 8 * count
        )
        assessed = again(with_draws(assessed.maximum.renewed, count), assessed)
