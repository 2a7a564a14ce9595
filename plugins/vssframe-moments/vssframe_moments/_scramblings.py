"""The errors of a simulated likelihood: from its draws, and from having only so many units.

Quasi-random draws are not independent, so their error is measured on independent scramblings. The
units' errors are uncorrelated, and many units give many degrees of freedom with a single one more.
"""

import math
from functools import partial
from typing import ClassVar

import attrs
import numpy as np

from vssframe.plugin import (
    Appraisal,
    Array,
    Dependence,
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
        units, masses = own.masses.size, own.masses[:, None]
        if not math.isfinite(own.value(size)):
            return Appraisal()
        more = min(max(math.ceil(_DEGREES_OF_FREEDOM / units), _FEWEST_MORE), _MOST_MORE)
        points = [point.on(Sample(size, point.sample.stream + k)) for k in range(more + 1)]
        copies = np.array([_contributions(one, inquiry.x_errors) for one in points])
        # Of a unit's log-likelihood and score. Biases go by weights, variances by their squares.
        bias, noise = (_covariance(copies, scales) for scales in (np.sqrt(masses), masses))
        own.objective.noise = Noise(
            size, noise[0, 0] / units, bias[0, 0] / 2, noise[1:, 1:] / units
        )
        details = {
            "simulation_error": math.sqrt(noise[0, 0] / units),
            "simulation_bias": float(bias[0, 0] / 2),
        }
        count = inquiry.of_data.observations
        remarks = [
            f"The log-likelihood of the {count:,.0f} units has a simulation error of "
            f"{count * details['simulation_error']:.2g}, and is too low by about "
            f"{count * details['simulation_bias']:.2g}. fun is corrected for that."
        ]
        if not inquiry.x_errors:
            return Appraisal(details=details, remarks=tuple(remarks))
        scores = copies[..., 1:].mean(axis=0)
        scores -= (masses * scores).mean(axis=0)
        over_units = inquiry.of_data.of_mean(masses * scores, point.x.size)
        share = inquiry.result.sample_size / size
        remarks += _too_few_draws(bias[0, 1:] / share, noise[1:, 1:] / (units * share), over_units)
        rise = partial(_rise, point, inquiry.of_data)
        return Appraisal(
            details=details, remarks=tuple(remarks), data_covariance=over_units, data_rise=rise
        )


def _rise(point: Point, of_data: Dependence, x: Array) -> tuple[float, float]:
    masses, rises = _own(point).masses, _logs(point) - _logs(point.moved(x))
    mean = float((masses * rises).mean())
    return mean, math.sqrt(abs(of_data.of_mean((masses * (rises - mean))[:, None])[0, 0]))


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


def _covariance(copies: Array, scales: Array) -> Array:
    """Return the mean over the units of the covariance among their `copies`, times `scales`."""
    gaps = (scales * (copies - copies.mean(axis=0))).reshape(-1, copies.shape[-1])
    return np.asarray(gaps.T @ gaps / (len(gaps) - len(scales)))


def _too_few_draws(bias: Array, noise: Array, over_units: Array) -> list[str]:
    """Return a warning if this `bias` and `noise` of the run's gradient move x noticeably."""
    if not (np.isfinite(noise).all() and np.isfinite(over_units).all()):
        return []
    sizes = np.sqrt(np.abs(np.diag(over_units))) + 1e-300
    inverse = np.linalg.pinv(over_units / sizes / sizes[:, None], 1e-10) / sizes / sizes[:, None]
    spread = np.trace(inverse @ noise) / len(sizes)
    if (moved := math.sqrt(abs(bias @ inverse @ bias + spread))) < _NOTICEABLE:
        return []
    return [f"The simulation moves x by about {moved:.2g} standard errors. Raise n_max."]
