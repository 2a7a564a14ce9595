"""The errors of a simulated likelihood: from its draws, and from having only so many units.

Quasi-random draws are not independent, so their error is measured on independent scramblings. The
units' errors are uncorrelated, and many units give many degrees of freedom with a single one more.
"""

import math
from typing import ClassVar

import attrs
import numpy as np

from vssframe.plugin import (
    Appraisal,
    Array,
    Guard,
    Inquiry,
    Point,
    Run,
    Sample,
)
from vssframe_moments._simulated import Likelihood, Noise

_DEGREES_OF_FREEDOM = 2000
_FEWEST_MORE, _MOST_MORE = 3, 15
_NOTICEABLE = 0.2  # In standard errors over the units.


@attrs.frozen
class Scramblings(Guard):
    """Measures the errors from the draws and from the units, for `validate`."""

    in_any_frame: ClassVar[bool] = True

    def start(self, run: Run) -> None:
        """Stay out of a run."""

    def appraise(self, point: Point, inquiry: Inquiry) -> Appraisal:
        """Give the objective its measured noise, and return the scores' covariance."""
        own, size = _own(point), point.size
        units = own.objective.job.units.size
        if not math.isfinite(own.value(size)):
            return Appraisal()
        more = min(max(math.ceil(_DEGREES_OF_FREEDOM / units), _FEWEST_MORE), _MOST_MORE)
        points = [point.on(Sample(size, point.sample.stream + k)) for k in range(more + 1)]
        copies = np.array([_contributions(one, inquiry.x_errors) for one in points])
        gaps = (copies - copies.mean(axis=0)).reshape(-1, copies.shape[-1])
        noise = gaps.T @ gaps / (more * units)  # Of one unit's log-likelihood and score.
        own.objective.noise = Noise(
            size, noise[0, 0] / units, noise[0, 0] / 2, noise[1:, 1:] / units
        )
        details = {
            "simulation_error": math.sqrt(noise[0, 0] / units),
            "simulation_bias": float(noise[0, 0] / 2),
        }
        remarks = [
            f"The log-likelihood of the {units:,} units has a simulation error of "
            f"{units * details['simulation_error']:.2g}, and is too low by about "
            f"{units * details['simulation_bias']:.2g}. fun is corrected for that."
        ]
        if not inquiry.x_errors:
            return Appraisal(details=details, remarks=tuple(remarks))
        scores = copies[..., 1:].mean(axis=0)
        scores -= scores.mean(axis=0)
        over_units = scores.T @ scores / units**2
        remarks += _too_few_draws(noise, over_units, units, inquiry.result.sample_size / size)
        return Appraisal(details=details, remarks=tuple(remarks), data_covariance=over_units)


def _own(point: Point) -> Likelihood:
    found = point.stated.evaluation
    assert isinstance(found, Likelihood)
    return found


def _contributions(point: Point, with_scores: bool) -> Array:
    """Return each unit's log-likelihood and score. Differences go through any wrapping problem."""
    columns = [_logs(point)]
    if with_scores and _own(point).objective.difference_steps is not None:
        columns.append(point.run.geometry.jacobian(point, _logs))
    elif with_scores:
        columns.append(_own(point).scores(point.size))
    return np.column_stack(columns)


def _logs(point: Point) -> Array:
    return _own(point).terms(point.size)


def _too_few_draws(noise: Array, over_units: Array, units: int, share: float) -> list[str]:
    """Return a warning if the simulation moves x noticeably, for a run on this `share` of draws."""
    if not (np.isfinite(noise).all() and np.isfinite(over_units).all()):
        return []
    sizes = np.sqrt(np.diag(over_units)) + 1e-300
    inverse = np.linalg.pinv(over_units / sizes / sizes[:, None], 1e-10) / sizes / sizes[:, None]
    bias = noise[0, 1:] / share
    spread = np.trace(inverse @ noise[1:, 1:]) / (units * share * len(sizes))
    if (moved := math.sqrt(abs(bias @ inverse @ bias + spread))) < _NOTICEABLE:
        return []
    return [f"The simulation moves x by about {moved:.2g} standard errors. Raise n_max."]
