"""A test of success that is free of the units of x, M and q.

The objective is a sum of squares, so MINPACK's tests apply: its terms have all vanished, or they
are orthogonal to the Jacobian's column of each variable that is not held at zero.

Reference: Moré, Garbow and Hillstrom, *User Guide for MINPACK-1*, section 2.3.
"""

import math

import attrs
import numpy as np

from vssframe import Status
from vssframe.plugin import Array, Point, Run, StoppingTest, Unset, Verdict, borrow, option
from vssframe_slcp._residual import LcpEvaluation

_ORTHOGONAL, _VANISHED = 1e-6, 1e-6


@attrs.define
class _Columns:
    """Each variable's mean squared column of the Jacobian, as last measured."""

    squares: Array | None = None


@attrs.frozen
class Stationary(StoppingTest):
    """Succeed when no variable can lower a complementarity problem's residual, in any units."""

    tol: float = option(
        Unset(1e-4), "If set, succeed when the gradient norm is within it instead.", ge=0
    )

    def start(self, run: Run) -> _Columns:
        """Return an empty record."""
        return _Columns()

    def check(self, point: Point, state: _Columns) -> Verdict | None:
        """Test a final point. The columns are measured at the first, and again before a success."""
        if not point.is_final:
            return None
        if point.run.has_tol or not isinstance(at := point.evaluation, LcpEvaluation):
            test = borrow("stopping_test", "vssframe:gradient-norm", tol=float(self.tol))
            verdict: Verdict | None = test.check(point, None)
            return verdict
        scenarios = f"all {point.size:,} scenarios"
        is_tiny = point.value <= _VANISHED**2 * (point.x @ point.x + at.squared_q())
        if is_tiny and at.largest_share() <= _VANISHED:
            return Verdict(Status.CONVERGED, f"x solves {scenarios}.")
        if state.squares is None or _cosine(point, state.squares) <= _ORTHOGONAL:
            state.squares = at.columns()
        if not _cosine(point, state.squares) <= _ORTHOGONAL:
            return None
        message = f"No variable can lower the mean squared residual of {scenarios}."
        return Verdict(Status.CONVERGED, message)


def _cosine(point: Point, squares: Array) -> float:
    gradient = np.where((point.x == 0) & (point.gradient > 0), 0.0, np.abs(point.gradient))
    ratios = gradient / (2 * np.sqrt(squares) * math.sqrt(point.value))
    return float(np.where(gradient > 0, ratios, 0.0).max())
