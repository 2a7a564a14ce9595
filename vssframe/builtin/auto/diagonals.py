"""The diagonal on which L-BFGS builds, where there are too many variables to measure the Hessian.

In a fit, a variable's curvature is in proportion to its gradient's variance, which a few batches
show for all variables at once. A penalty adds a constant to that, and elsewhere it may not hold at
all. So there are several candidates, and the one that best turns the recent steps into their
changes of the gradient is taken.

Reference: Dennis and Wolkowicz, SIAM Journal on Numerical Analysis 30 (1993) 1291-1314.
"""

import attrs
import numpy as np

from vssframe.builtin.auto import tuning
from vssframe.builtin.auto.parts import round_size
from vssframe.builtin.textbook.curvature import LimitedCurvature
from vssframe.plugin import Array, Point, scales_of


@attrs.define
class Diagonals:
    """The `variances` of the gradient's entries, from so many `draws`."""

    draws: int = 0
    variances: Array | None = None

    def fit(self, point: Point, curvature: LimitedCurvature) -> None:
        """Give `curvature` the candidate that suits its latest pairs."""
        if not curvature:
            return
        candidates = [scales_of(point).metric ** -2, np.ones(point.x.size)]
        if (variances := self._measured(point)) is not None:
            usual = np.median(variances)
            candidates += [variances + share * usual for share in tuning.PENALTY_SHARES]
        diagonals = np.array(candidates)
        steps, changes = curvature.latest(tuning.JUDGING_PAIRS)
        misfits = np.log((diagonals @ steps.T**2) * (1 / diagonals @ changes.T**2)).sum(axis=1)
        curvature.diagonal = diagonals[np.nan_to_num(misfits, nan=np.inf).argmin()]

    def _measured(self, point: Point) -> Array | None:
        """Measure again on a larger sample. A variable that it has not seen is like the rarest."""
        most = max(round_size(point.run.n_max / tuning.PART), tuning.WORTH_A_CALL)
        if (draws := min(point.size, most)) >= 2 * self.draws:
            rows = point.run.geometry.gradient_noise(point, draws, tuning.DIAGONAL_BATCHES)
            self.draws, found = draws, np.einsum("ij,ij->j", rows, rows)
            is_seen = (found > tuning.EXACT_GRADIENT * found.max()) & np.isfinite(found)
            self.variances = np.maximum(found, found[is_seen].min()) if is_seen.any() else None
        return self.variances
