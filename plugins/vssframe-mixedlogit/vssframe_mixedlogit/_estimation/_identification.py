"""Finding a ridge of the exact likelihood, which simulation noise can bend into a false peak.

A model is unidentified if every person's score vanishes along some direction, at any parameters
(Rothenberg, Econometrica 39 (1971)). Simulated scores are then nothing but noise along it. So they
are at a deviation of zero in any model, which is why the test is made away from that.
"""

import numpy as np

from vssframe.plugin import Array
from vssframe_mixedlogit._estimation._maximum import Maximum
from vssframe_mixedlogit._estimation._posteriors import placed_at
from vssframe_mixedlogit._estimation._simulation_error import SimulationError
from vssframe_mixedlogit._estimation._simulator import MANY_PEOPLE

_SUSPECT = 0.1  # The share of noise in the scores' variance that calls for the test.
_DRAWS, _DEVIATION = 512, 1.0
_PEOPLE_PER_PARAMETER = 4  # Fewer have scores that vanish along some direction by chance.


def ridge(maximum: Maximum, error: SimulationError) -> Array | None:
    """Return a direction along which the people's scores are more noise than signal, if any."""
    simulator, terms = maximum.renewed, maximum.renewed.terms
    axes, people = simulator.axes[:, terms.is_free], simulator.shuffled(simulator.seed)
    if not terms.random or people.size < _PEOPLE_PER_PARAMETER * terms.estimated:
        return None
    scores = simulator.choices.weights[:, None] * maximum.contributions.scores @ axes
    if not _noisiest(axes.T @ error.of_gradient @ axes, scores)[0] > _SUSPECT:
        return None
    theta = np.where(
        terms.is_deviation & terms.is_free, maximum.theta.clip(_DEVIATION), maximum.theta
    )
    plain = simulator.using(
        count=_DRAWS, source="sobol", follows_posteriors=True, placement=None, counts=None
    )
    placed = placed_at(plain.among(np.sort(people[:MANY_PEOPLE])), theta)
    one, other = (
        placed.contributions(theta, range(_DRAWS), stream).scores @ axes for stream in (1, 2)
    )
    share, direction = _noisiest((one - other).T @ (one - other), np.vstack((one, other)))
    return axes @ direction if share > 0.5 else None


def _noisiest(noise: Array, scores: Array) -> tuple[float, Array]:
    """Return the largest share that noise has in the scores' sum of squares, and its direction."""
    if not np.isfinite(noise).all() or not np.isfinite(scores).all():
        return 0.0, np.zeros(len(noise))
    values, vectors = np.linalg.eigh(scores.T @ scores)
    root = vectors / np.sqrt(np.maximum(values, 1e-14 * values[-1] + 1e-300))
    shares, directions = np.linalg.eigh(root.T @ noise @ root)
    return float(shares[-1]), root @ directions[:, -1]
