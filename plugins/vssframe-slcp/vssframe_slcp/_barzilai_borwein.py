"""The feasible Barzilai-Borwein direction, (18) to (20).

A variable moving towards a bound is slowed by its distance from it, so that the whole step stays
feasible. The paper has the bound x >= 0; any lower or upper bound is treated in the same way.
"""

from typing import ClassVar

import attrs
import numpy as np

from vssframe.plugin import Direction, Heading, Point, Run, Step, option


@attrs.define
class _Memory:
    curvature: float
    learnt_at: Point | None = None


@attrs.frozen
class BarzilaiBorwein(Direction):
    """The gradient over an alternating Barzilai-Borwein curvature, kept inside the bounds."""

    handles_bounds: ClassVar[bool] = True

    min_curvature: float = option(0.1, "alpha_min: the least curvature, and the first.", gt=0)
    snap_distance: float = option(
        1e-6, "tau: a variable this near the bound that it heads for goes onto it.", ge=0
    )

    def start(self, run: Run) -> _Memory:
        """Return the curvature."""
        return _Memory(self.min_curvature)

    def propose(self, point: Point, state: _Memory) -> Heading:
        """Return (18). The curvature is reset if the point has changed since the last step."""
        curvature = state.curvature if point is state.learnt_at else self.min_curvature
        gradient, box = point.gradient, point.run.box
        if box is None:
            return Heading(-gradient / curvature)
        room = np.where(gradient > 0, point.x - box.lower, box.upper - point.x)
        near = room <= self.snap_distance
        slowed = -gradient / (curvature + np.abs(gradient) / np.where(near, 1.0, room))
        return Heading(np.where(near, -np.sign(gradient) * np.where(near, room, 0.0), slowed))

    def observe(self, step: Step, arrived: Point, state: _Memory) -> None:
        """Apply (19): each of the two formulas for two iterations in turn."""
        s, y = arrived.x - step.start.x, arrived.gradient - step.start.gradient
        first_formula = (arrived.run.iteration + 1) % 4 < 2
        above, below = (s @ y, s @ s) if first_formula else (y @ y, s @ y)
        ratio = float(above / below) if below else 0.0
        state.curvature = ratio if self.min_curvature < ratio < np.inf else self.min_curvature
        state.learnt_at = arrived
