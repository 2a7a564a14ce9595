"""The moments' Jacobian at an answer, the J test, and the share of the target in the errors.

Near the answer the means are replaced by their tangent. The sandwich of that criterion is the usual
``inv(G'WG) G'WSWG inv(G'WG)``, and needs no further draws.
"""

import attrs
import numpy as np

from vssframe.plugin import (
    Appraisal,
    Array,
    Inquiry,
    Point,
    Smoothness,
)
from vssframe_moments._criterion import Tangent, distance_at, gaps_at
from vssframe_moments._trend import wide_jacobian
from vssframe_moments._weighting import root_of, singularity, whitening

_DEPENDENT, _ROUNDING = 1e-7, 1e-9


def appraisal(point: Point, inquiry: Inquiry, two_steps: bool) -> Appraisal:
    """Put the tangent and the result's weights into the criterion, and return what is known."""
    distance, size = distance_at(point), point.size
    form, gaps = distance.form, distance.gaps(size)
    if not np.isfinite(gaps).all():
        return Appraisal()
    noise, target = inquiry.covariance(distance.means.rows(size)), form.target_covariance
    noise, is_fitted = noise if target is None else noise + target, point.run.problem.fixed_data
    if two_steps and (weighting := inquiry.result.details.get("weighting")) is not None:
        form = attrs.evolve(form, root=root_of(weighting))
        form.require_width(gaps.size)
        if is_fitted and not inquiry.has_clusters:  # Hansen's statistic is then size * fun.
            noise = np.linalg.inv(weighting) / size
    jacobian = _jacobian(point)
    distance.criterion.form = attrs.evolve(
        form, tangent=Tangent(distance.x, distance.means, jacobian, is_fitted)
    )
    found = _j_test(gaps, jacobian, noise)
    if target is None:
        remarks = ("The target is taken as exact.",) if form.target.any() else ()
        return found | Appraisal(remarks=remarks)
    pull = form.pull(jacobian)
    return found | Appraisal(data_covariance=pull @ target @ pull.T)


def _jacobian(point: Point) -> Array:
    if point.run.objective.difference_steps is None:
        return distance_at(point).jacobian(point.size)
    geometry = point.run.geometry
    if geometry.smoothness(point) not in (Smoothness.SMOOTH, Smoothness.KINKS):
        return wide_jacobian(point)
    return _without_rounding(geometry.jacobian(point, gaps_at))


def _without_rounding(jacobian: Array) -> Array:
    """Make columns dependent that are so but for the error of differences."""
    if not np.isfinite(jacobian).all():
        return jacobian
    rows = np.linalg.norm(jacobian, axis=1, keepdims=True).clip(1e-150)
    columns = np.linalg.norm(jacobian / rows, axis=0).clip(1e-150)
    left, strengths, right = np.linalg.svd(jacobian / rows / columns, full_matrices=False)
    return np.asarray(left * (strengths * (strengths > _ROUNDING)) @ right * rows * columns)


def _j_test(gaps: Array, jacobian: Array, noise: Array) -> Appraisal:
    """Test the part of the gaps that no move of x can remove. It holds for any weighting."""
    from scipy.special import chdtrc

    if not np.isfinite(jacobian).all():
        return Appraisal()
    if fault := singularity(noise):
        return Appraisal(remarks=(f"There is no J test: the moments' covariance {fault}.",))
    whiten = whitening(noise)
    moves = whiten @ jacobian
    moves = moves / np.maximum(np.linalg.norm(moves, axis=0), 1e-300)
    axes, strengths, _ = np.linalg.svd(moves)
    left = axes[:, int((strengths > _DEPENDENT).sum()) :].T @ whiten @ gaps
    statistic, freedom = float(left @ left), left.size
    p_value = float(chdtrc(freedom, statistic)) if freedom else np.nan
    remark = f"J test: {statistic:.4g} on {freedom} degrees of freedom, p = {p_value:.3g}."
    return Appraisal(
        details={"j_statistic": statistic, "j_degrees_of_freedom": freedom, "j_p_value": p_value},
        remarks=(remark if freedom else "There is no J test: the model is not overidentified.",),
    )
