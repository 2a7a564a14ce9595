"""How the minimiser answers a change in the objective's slopes, and the error that follows.

Its covariance is ``inv(H) @ C @ inv(H)``, with H the Hessian and C the covariance of the slopes.
Under constraints, the steps are tangent to those that are exact. One that is a mean moves x by its
own error as well.

Reference: Shapiro, Dentcheva and Ruszczynski, *Lectures on Stochastic Programming*, section 5.1.
"""

import attrs
import numpy as np

from vssframe._inference.appraisal import Appraisal, XError
from vssframe._inference.limits import Limits
from vssframe._kernel.arrays import Array

_DEPENDENT = 1e-9


@attrs.frozen(eq=False)
class Response:
    """What was measured along the rows of `steps`.

    Attributes
    ----------
    inverse
        The inverse Hessian, or what resamples show in its place.
    slopes, covariance
        As in `Scores`.
    flat
        The moves along which x is not identified.
    scatter
        The covariance of what the slopes leave unexplained in the resamples' minimisers.
    move
        The way to the minimiser, if that is known without the slopes.
    part, resamples
        How many draws were used, if not all, and how many resamples.
    """

    steps: Array
    inverse: Array
    slopes: Array
    covariance: Array
    flat: Array
    scatter: Array | None = None
    move: Array | None = None
    part: int | None = None
    resamples: int = 0

    def error(self, limits: Limits, known: Appraisal, observations: float | None) -> XError:
        """Return that of x. Given a number of `observations`, it is the inverse information."""
        steps, n = self.steps, self.steps.shape[1]
        if not np.isfinite(self.covariance).all():
            return XError.unknown(n, "The variance of the gradient is not finite on these draws.")
        means = np.empty((0, n)) if known.mean_normals is None else known.mean_normals
        is_held, walls = np.zeros(len(limits.forces), bool), limits.walls.normals
        is_bound = np.count_nonzero(walls, axis=1) == 1
        while True:
            kept, shifts = self._keeping(np.vstack([means, walls[is_held]]))
            kept[:, walls[is_held & is_bound].any(axis=0)] = 0.0
            inverse = self.inverse @ kept
            effects = np.vstack([inverse, shifts[: len(means)]])
            covariance = effects.T @ self.covariance @ effects
            # A slope's own noise may be mostly such as the other variables would take up.
            firmness = self._firmness(inverse, covariance, walls, limits) * ~is_held
            if not firmness.max(initial=0.0) > XError.FIRMLY:
                break
            is_held[firmness.argmax()] = True
        if known.mean_limits is not None:
            covariance += self._when_slack(known.mean_limits, walls[is_held], limits)
        step = -(self.slopes - steps @ limits.pressure) @ inverse
        if self.scatter is not None and self.move is not None:
            covariance, step = covariance + kept.T @ self.scatter @ kept, self.move @ kept
        step[walls[(limits.forces > 0) & is_bound].any(axis=0)] = 0.0
        data: Array | float = 0.0
        if known.data_covariance is not None:
            data = inverse.T @ (steps @ known.data_covariance @ steps.T) @ inverse
        if known.draw_covariance is not None:
            covariance = inverse.T @ (steps @ known.draw_covariance @ steps.T) @ inverse
        if observations is not None:
            information = kept.T @ inverse / observations
            covariance, data = (covariance, information) if np.ndim(data) else (information, data)
        flat = self.flat if len(self.flat) else None
        return XError((covariance + covariance.T) / 2, step, None, data, flat)

    def for_more(self, size: int, more: int) -> "Response":
        """Return the one of `more` draws, from this one of so many resampled ones."""
        assert self.scatter is not None
        return attrs.evolve(
            self,
            slopes=self.slopes * (size / more) ** 0.5,
            covariance=self.covariance * size / more,
            scatter=self.scatter * size / more,
            move=0 * self.slopes,
            part=self.part or size,
        )

    def _keeping(self, normals: Array) -> tuple[Array, Array]:
        """Return the steps with what keeps them to the `normals`, and the shifts of those."""
        shifts = _shifts(self.steps.T @ self.inverse @ self.steps, normals)
        return self.steps - self.steps @ normals.T @ shifts, shifts

    def _firmness(self, inverse: Array, covariance: Array, walls: Array, limits: Limits) -> Array:
        """Return by how many standard errors x would go through each wall."""
        beyond = -(self.slopes + self.steps @ limits.absorbed) @ inverse @ walls.T
        errors = np.sqrt(np.abs(np.einsum("ij,jk,ik->i", walls, covariance, walls)))
        return np.asarray(np.nan_to_num(beyond / errors))

    def _when_slack(self, means: Array, held: Array, limits: Limits) -> Array:
        """Return the covariance across the limits on `means` that x only just presses on."""
        count, free = len(self.steps), self.inverse @ self._keeping(held)[0]
        slopes = self.covariance[:count, :count]
        is_loose = self._firmness(free, free.T @ slopes @ free, means, limits) <= XError.FIRMLY
        others = np.vstack([held, means[~is_loose]])
        before, after = (
            self._keeping(np.vstack([others, more]))[0] for more in (means[:0], means[is_loose])
        )
        across = self.inverse @ (before - after)
        return np.asarray(across.T @ slopes @ across)


def _shifts(inverse_hessian: Array, normals: Array) -> Array:
    """Return, for each constraint, how the minimiser moves if that alone is to change by 1."""
    if not len(normals):
        return normals
    pulls = normals @ inverse_hessian
    sizes = np.sqrt(np.abs(np.diag(pulls @ normals.T)))[:, None] + 1e-150
    inverse = np.linalg.pinv(pulls @ normals.T / sizes / sizes.T, _DEPENDENT)
    return np.asarray(inverse @ (pulls / sizes) / sizes)
