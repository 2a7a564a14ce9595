"""The simulated log-likelihood, opened for a run.

A "draw" is one draw for every unit. Each unit's sums add up across ranges of draws, so a larger
sample costs only its new ones.

References: Krejić and Krklec, Journal of Computational and Applied Mathematics 245 (2013),
equation (25), for the variance; Bastin, *SAA: adaptive sampling*, lecture notes, for the bias;
Berndt, Hall, Hall and Hausman, Annals of Economic and Social Measurement 3 (1974) 653-665.
"""

import math
from collections.abc import Callable, Hashable
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from vssframe.plugin import (
    Array,
    Box,
    Context,
    DifferenceSteps,
    Evaluation,
    IntArray,
    Meter,
    Objective,
    Uncertainty,
    Workers,
    derivative,
)
from vssframe_moments._densities import (
    SCORES,
    SQUARES,
    TOP,
    TOTAL,
    Densities,
    merged,
    units_per_call,
)

_MOST_TASKS = 32
_MOST_CUTS = 4
_FEW_DRAWS = 32  # The values of more are mostly followed by their gradient, which needs them again.


@attrs.frozen(eq=False)
class Noise:
    """The simulation error of the value and of the gradient, as measured on `size` draws."""

    size: int
    variance: float
    bias: float
    gradient_covariance: Array


class Simulated(Objective):
    """The objective. Once its `noise` has been measured, that takes the delta method's place."""

    def __init__(self, job: Densities, box: Box | None, seed: int, meter: Meter) -> None:
        self.job, self.box, self._seed, self._meter = job, box, seed, meter
        self.difference_steps = DifferenceSteps() if job.jac is None else None
        self.can_difference = True
        self.noise: Noise | None = None
        self._workers: Workers | None = None

    def at(self, x: Array, stream: int, smoothing: float) -> "Likelihood":
        """Return the lazy evaluation at `x`."""
        return Likelihood(self, x, stream, self.difference_steps)

    def revision(self) -> Hashable:
        """Return the measured noise."""
        return self.noise

    def worker_job(self) -> Callable[..., Any]:
        """Return the functions with the units."""
        return self.job

    def in_draw_order(self, per_row: NDArray[Any]) -> NDArray[Any]:
        """Return the entries of the units in use."""
        return self.job.units.in_use(per_row)

    def fault(self, x: Array, stream: int, smoothing: float, size: int) -> str:
        """Name the first unit whose log-likelihood or scores are not finite."""
        found = self.at(x, stream, smoothing)
        if np.isfinite(numbers := found.terms(size)).all():
            numbers = found.scores(size).sum(axis=1)
        bad = np.flatnonzero(~np.isfinite(numbers))
        return self.job.units.described(int(bad[0])) if 0 < bad.size < numbers.size else ""

    def begin_run(self, context: Context) -> None:
        """Keep the workers."""
        self._workers = context.workers

    def sums(self, x: Array, stream: int, draws: range, scores: bool) -> Array:
        """Charge for these draws, and return every unit's sums."""
        self._meter.charge(len(draws), len(draws) * (scores or self.job.jac is True))
        units, count = range(self.job.units.size), units_per_call(len(draws))
        count *= math.ceil(len(units) / (_MOST_TASKS * count))
        tasks = [
            (x, (self._seed, stream), units[first : first + count], draws, scores)
            for first in units[::count]
        ]
        if self._workers is None:
            return np.concatenate([self.job(*task) for task in tasks])
        found = dict(self._workers.map(tasks))
        return np.concatenate([found[i] for i in range(len(tasks))])


@attrs.frozen(eq=False)
class Likelihood(Evaluation):
    """Minus the weighted mean over the units of the log of each one's mean density, at one x."""

    objective: Simulated
    _x: Array
    _stream: int
    _steps: DifferenceSteps | None
    _cuts: dict[bool, dict[int, Array]] = attrs.Factory(lambda: {False: {}, True: {}})
    _near: dict[bytes, "Likelihood"] = attrs.Factory(dict)

    @property
    def masses(self) -> Array:
        """The units' weights, with a mean of 1."""
        return self.objective.job.units.masses

    def terms(self, size: int) -> Array:
        """Return each unit's log-likelihood."""
        sums = self._sums(size, scores=False)
        return np.asarray(sums[:, TOP] + np.log(sums[:, TOTAL] / size))

    def scores(self, size: int) -> Array:
        """Return the gradient of each, as a row."""
        if (steps := self._steps) is None:
            sums = self._sums(size, scores=True)
            return np.asarray(sums[:, SCORES:] / sums[:, [TOTAL]])
        return derivative(lambda x: self._at(x).terms(size), self._x, self.objective.box, steps)

    def value(self, size: int) -> float:
        """Return minus the mean."""
        return -float((self.masses * self.terms(size)).mean())

    def gradient(self, size: int) -> Array:
        """Return its gradient."""
        return np.asarray(-(self.masses[:, None] * self.scores(size)).mean(axis=0))

    def curvature(self, size: int) -> Array:
        """Return the root of the scores' mean outer product."""
        scores = np.sqrt(self.masses)[:, None] * self.scores(size)
        return np.asarray(np.linalg.qr(scores / math.sqrt(len(scores)), mode="r"))

    def uncertainty(self, sizes: IntArray) -> Uncertainty:
        """Apply the delta method as for independent draws, which overstates the error."""
        last, noise = int(sizes[-1]), self.objective.noise
        if noise is not None:
            return Uncertainty(sizes, noise.variance * noise.size / sizes, noise.bias)
        sums = self._sums(last, scores=False)
        excess = self.masses * np.maximum(last * sums[:, SQUARES] / sums[:, TOTAL] ** 2 - 1, 0)
        bias, variance = (
            mean * last / (last - 1) if last > 1 and mean >= 0 else math.inf
            for mean in (excess.mean(), (self.masses * excess).mean())
        )
        return Uncertainty(sizes, variance / len(sums) / sizes, bias / 2 / sizes)

    def gradient_covariance(self, size: int) -> Array | None:
        """Return the measured one, if there is one."""
        noise = self.objective.noise
        return None if noise is None else noise.gradient_covariance * (noise.size / size)

    def unrevised(self, size: int) -> dict[str, tuple[float, float]]:
        """Return the value, which the measured noise does not change."""
        return {"objective": (self.value(size), 0.0)}

    def _at(self, x: Array) -> "Likelihood":
        if (x == self._x).all():
            return self
        return self._near.setdefault(x.tobytes(), self.objective.at(x.copy(), self._stream, 0.0))

    def _sums(self, size: int, scores: bool) -> Array:
        objective = self.objective
        is_likely = size > _FEW_DRAWS and objective.noise is None and self._steps is None
        scores = scores or is_likely or objective.job.jac is True or size in self._cuts[True]
        cuts = self._cuts[scores]
        if size not in cuts:
            start = max((cut for cut in cuts if cut < size), default=0)
            new = objective.sums(self._x, self._stream, range(start, size), scores)
            cuts[size] = merged(cuts[start], new) if start else new
            if len(cuts) > _MOST_CUTS:
                del cuts[next(cut for cut in cuts if cut < max(cuts))]
        return cuts[size]
