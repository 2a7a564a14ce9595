"""What a result and a validation say of a likelihood."""

import functools
import math
from typing import Any

import numpy as np

from vssframe.plugin import Appraisal, Array, Dependence, Inquiry, Point
from vssframe_moments._likelihood._accuracy import NEGLIGIBLE, Errors, observations, own
from vssframe_moments._likelihood._integrand import Integrand

_TRACE = 1e-12  # Of noise, which tells a deviation of 0 from a variable that its bound holds.


def summary(point: Point, errors: Errors) -> tuple[dict[str, Any], list[str]]:
    """Return the details of an answer on the full sample, and sentences on idle effects."""
    objective, nodes, box = own(point).objective, own(point).nodes(point.size), point.run.box
    records, total = objective.records, (errors.bias[0] - point.stated.value) * observations(point)
    found = objective.integrate(Integrand.spreads, nodes)
    means, squares = np.hsplit(nodes.by_unit(found[0], found[1:]).T, 2)
    variances = np.maximum(squares - means**2, 0)
    of_all = np.full((2, records.rows_given, means.shape[1]), np.nan)
    of_all[:, records.in_use(np.arange(records.rows_given))] = means, np.sqrt(variances)
    free = point.x.size - (0 if box is None else int((box.lower == box.upper).sum()))
    rows = (
        records.rows if records.counts is None else records.in_use(records.counts) @ records.sizes
    )
    details = {
        "log_likelihood": total,
        "aic": 2 * free - 2 * total,
        "bic": math.log(rows) * free - 2 * total,
        "mean_nodes": nodes.mean_count,
        "posterior_means": of_all[0],
        "posterior_deviations": of_all[1],
    }
    # This is about an effect's variance in its standard errors, while that is small.
    told = (means**2 + (variances - 1) ** 2).mean(axis=0) * math.sqrt(observations(point))
    return details, [
        f"The variance of the effect z[..., {k}] is zero: no unit's data depend on it at x."
        for k in np.flatnonzero(told < NEGLIGIBLE)
    ]


def appraisal(point: Point, inquiry: Inquiry, errors: Errors) -> Appraisal:
    """Return the errors of the integration, and the scores' covariance over the units."""
    error = math.sqrt(errors.covariance[0, 0]) + point.run.geometry.rounding(point.stated)
    bias = float(errors.bias[0])
    (details, remarks), count = summary(point, errors), observations(point)
    details |= {"simulation_error": error, "simulation_bias": bias}
    remarks += [
        f"The log-likelihood of the {count:,.0f} units has a simulation error of "
        f"{count * error:.2g}, and a bias of {-count * bias:.2g}. fun is corrected for that."
    ]
    remarks += filter(None, [errors.complaint()])
    found = Appraisal(details=details, remarks=tuple(remarks), draw_error=(bias, error))
    if errors.scores is None:
        return found
    masses = own(point).objective.records.masses[:, None]
    scores = errors.scores - (masses * errors.scores).mean(axis=0)
    of_data = inquiry.of_data.of_mean(masses * scores, point.x.size)
    return found | Appraisal(
        data_covariance=of_data + np.diag(_TRACE * point.gradient_covariance.diagonal()),
        data_rise=functools.partial(_rise, point, inquiry.of_data),
        draw_covariance=errors.covariance[1:, 1:],
    )


def _rise(point: Point, of_data: Dependence, x: Array) -> tuple[float, float]:
    masses = own(point).objective.records.masses
    rises = own(point).terms(point.size) - own(point.moved(x)).terms(point.size)
    mean = float((masses * rises).mean())
    return mean, math.sqrt(abs(of_data.of_mean((masses * (rises - mean))[:, None])[0, 0]))
