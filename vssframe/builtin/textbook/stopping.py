"""The two simplest stopping tests, and the verdicts that several tests share."""

import attrs

from vssframe import Status
from vssframe.plugin import Point, StoppingTest, Verdict


@attrs.frozen
class GradientNorm(StoppingTest):
    """Succeed when the (projected) gradient on the full sample has a norm of at most tol."""

    def check(self, point: Point, state: None) -> Verdict | None:
        """Test the norm, on the full sample and the final smoothing only."""
        return within_tol(point, self.tol)


def norm_name(point: Point) -> str:
    """Return what a message calls ``point.gradient_norm``."""
    return "gradient norm" if point.run.box is None else "projected gradient norm"


def within_tol(point: Point, tol: float) -> Verdict | None:
    """Return success if `point` is final, and its gradient norm at most `tol`."""
    if not (point.is_final and point.gradient_norm <= tol):
        return None
    return Verdict(
        Status.CONVERGED,
        f"The {norm_name(point)} on all {point.size:,} draws is {point.gradient_norm:.2g}, "
        f"within tol = {tol:g}.",
    )


@attrs.frozen
class Budget(StoppingTest):
    """Run until max_iter or max_cost is spent, for comparisons at equal budgets. Never succeed."""

    def check(self, point: Point, state: None) -> None:
        """Leave the stop to the budgets."""
