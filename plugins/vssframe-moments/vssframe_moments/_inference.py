"""What the moments' tangent at an answer says: the J test, and the standard errors.

Reference: Hwang, Journal of Econometrics 222 (2021) 993-1023, for GMM with few clusters.
"""

import math

import attrs
import numpy as np

from vssframe.plugin import Appraisal, Array, BoolArray, Inquiry, Point, Smoothness, XError
from vssframe_moments._criterion import Form, distance_at, gaps_at, unless_plain
from vssframe_moments._iterated import spread_at
from vssframe_moments._linear import Moves, wide_jacobian
from vssframe_moments._spread import Spread, centred, target_rows

_FEW_CLUSTERS = 10  # For each overidentifying restriction.
_NO_EFFECT = 1e-7


def appraisal(point: Point, inquiry: Inquiry, is_optimal: bool) -> Appraisal:
    """Put the answer's weights into the criterion, and return what is known."""
    distance, size, known = distance_at(point), point.size, inquiry.known
    spread, form = Spread.at(distance, size), distance.form
    if spread is None:
        return Appraisal()
    fitted = unless_plain(distance.criterion.dependence) if is_optimal else None
    if is_optimal and (
        own := spread_at(distance, size, inquiry.result.sample_size, dependence=fitted)
    ):
        form = attrs.evolve(form, weights=own.white)
    distance.criterion.form = form = attrs.evolve(
        form, is_fitted=point.run.problem.fixed_data, dependence=unless_plain(inquiry.dependence)
    )
    remarks = ("The target is taken as exact.",) * int(
        form.target_covariance is None and form.target.any()
    )
    n, jacobian = point.x.size, _jacobian(point, spread)
    if not np.isfinite(jacobian).all():
        fault = XError.unknown(n, "The Jacobian of the moments is not finite.")
        return Appraisal(remarks=remarks, x_error=fault)
    means = np.empty((size, 0)) if known.mean_draws is None else known.mean_draws
    tangent = _Tangent(
        centred(np.hstack([distance.means.rows(size), means])),
        np.pad(target_rows(distance, len(jacobian)), ((0, 0), (0, means.shape[1]))),
        gaps_at(point),
        jacobian,
        np.empty((0, n)) if known.normals is None else known.normals,
        np.empty((0, n)) if known.mean_normals is None else known.mean_normals,
        inquiry,
    )
    free, walls = _walls(point, tangent, form)
    on_walls = tangent.keeping(walls)
    is_firm = np.zeros(len(walls), bool)
    while True:  # A limit that is pressed on within the noise might not hold in another sample.
        error = tangent.keeping(walls[is_firm]).error(spread, form, free)
        variances = np.abs(np.einsum("ij,jk,ik->i", walls, error.covariance, walls))
        firmness = np.nan_to_num(walls @ error.step / np.sqrt(variances)) * ~is_firm
        if not firmness.max(initial=0.0) > XError.FIRMLY:
            break
        is_firm[firmness.argmax()] = True
        free &= ~walls[is_firm & (np.count_nonzero(walls, axis=1) == 1)].any(axis=0)
    if not is_firm.all():
        error = attrs.evolve(error, step=on_walls.error(spread, form, free).step)
    test = on_walls.j_test(free)
    if fitted is not None and fitted.clusters == inquiry.dependence.clusters:
        error = _with_noisy_weights(error, test, fitted.freedom)
    return test | Appraisal(remarks=remarks, x_error=error)


def _with_noisy_weights(error: XError, test: Appraisal, freedom: float) -> XError:
    """Allow for weights that were fitted to few clusters, which the sandwich takes as known.

    The factor is Hwang's for the variance of two steps. Iterating feeds the weights' noise back
    into them, and in simulations it takes the square for intervals to cover.
    """
    spare = test.details.get("j_degrees_of_freedom", 0)
    if not spare < freedom < _FEW_CLUSTERS * spare:
        return error
    factor = (freedom + test.details["j_statistic"]) / (freedom - spare)
    remark = (
        f"The optimal weights come from few clusters. The standard errors are {factor:.3g} "
        "times the usual ones for that, and a matrix as the weighting may give smaller ones."
    )
    return attrs.evolve(error, covariance=factor**2 * error.covariance, remarks=(remark,))


def _p_value(statistic: float, spare: int, freedom: float) -> float:
    """Take Hotelling's distribution, which is to chi-squared as Student's t is to the normal."""
    from scipy.special import chdtrc, fdtrc

    if freedom == math.inf:
        return float(chdtrc(spare, statistic))
    left = freedom - spare + 1
    return float(fdtrc(spare, left, statistic * left / (spare * freedom)))


def _jacobian(point: Point, spread: Spread) -> Array:
    if point.run.objective.difference_steps is None:
        return distance_at(point).means.jacobian(point.size)
    geometry = point.run.geometry
    if geometry.smoothness(point := point.revised()) in (Smoothness.SMOOTH, Smoothness.KINKS):
        return geometry.jacobian(point, gaps_at)
    return wide_jacobian(point, spread)


def _walls(point: Point, tangent: "_Tangent", form: Form) -> tuple[BoolArray, Array]:
    """Return the variables that are not fixed, and the outward normal of each active limit."""
    x, box, limits = point.stated.x, point.run.box, tangent.inquiry.known.limits
    limits = np.empty((0, x.size)) if limits is None else limits
    if box is None:
        return np.ones(x.size, bool), limits
    sides, tied = 1.0 * (x == box.upper) - (x == box.lower), np.vstack([tangent.normals, limits])
    held = box.holds(x, form.weighted(tangent.gaps) @ form.weighted(tangent.jacobian))
    return box.lower < box.upper, np.vstack(
        [np.diag(sides)[(held | tied.any(axis=0)) & (sides != 0)], limits]
    )


@attrs.frozen(eq=False)
class _Tangent:
    """Each of the `draws` has its moments, and then its values of the active `mean_normals`."""

    draws: Array
    target: Array
    gaps: Array
    jacobian: Array
    normals: Array
    mean_normals: Array
    inquiry: Inquiry

    def keeping(self, normals: Array) -> "_Tangent":
        """Return the tangent that keeps to these as well."""
        return attrs.evolve(self, normals=np.vstack([self.normals, normals]))

    def error(self, spread: Spread, form: Form, free: BoolArray) -> XError:
        """Return the sampling error of the `free` variables, from each draw's influence on them."""
        effects = spread.white @ self.jacobian
        moves = Moves.of(effects, free, np.vstack([self.normals, self.mean_normals]))
        response = move = moves.basis @ moves.solution(self.jacobian, form)
        if len(self.mean_normals):  # A limit on a mean moves x by its own error as well.
            basis = Moves.of(effects, free, self.normals).basis
            shifts = -basis @ np.linalg.pinv(self.mean_normals @ basis)
            response = np.hstack([move, shifts + move @ self.jacobian @ shifts])
        covariance = self.inquiry.dependence.of_mean(self.draws @ response.T, moves.basis.shape[1])
        of_target = self.target @ response.T
        flat = moves.idle.T if moves.idle.size else None
        return XError(covariance, move @ self.gaps, None, of_target.T @ of_target, flat)

    def j_test(self, free: BoolArray) -> Appraisal:
        """Test the part of the gaps that no allowed move can remove. It holds for any weighting."""
        rows, dependence = self.draws / len(self.draws), self.inquiry.dependence
        if unless_plain(dependence) is None:
            spread = Spread.of(np.vstack([rows, self.target]))
        else:
            spread = Spread.of(rows).under(dependence, self.draws, self.target, times=1.0)
        jacobian = np.vstack([self.jacobian, self.mean_normals])
        white, effects = spread.white[: spread.rank], spread.white @ jacobian
        exact = effects[spread.rank :]  # A moment without noise is a constraint, or else redundant.
        exact = exact[(np.abs(exact) > _NO_EFFECT * np.abs(effects).max(axis=0)).any(axis=1)]
        moves = Moves.of(white @ jacobian, free, np.vstack([self.normals, exact]))
        left, axes = white[:, : self.gaps.size] @ self.gaps, white @ jacobian @ moves.basis
        left = left - axes @ (left @ axes)
        statistic, freedom = float(left @ left), left.size - axes.shape[1]
        if freedom and spread.is_floored:
            return Appraisal(remarks=("There is no J test: the clusters are too few.",))
        p_value = _p_value(statistic, freedom, dependence.freedom) if freedom else math.nan
        remark = f"J test: {statistic:.4g} on {freedom} degrees of freedom, p = {p_value:.3g}."
        return Appraisal(
            details={
                "j_statistic": statistic if freedom else 0.0,
                "j_degrees_of_freedom": freedom,
                "j_p_value": p_value,
            },
            remarks=(
                remark if freedom else "There is no J test: the model is not overidentified.",
            ),
        )
