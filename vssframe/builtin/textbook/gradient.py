"""Steepest descent."""

from typing import ClassVar

import attrs

from vssframe.plugin import Direction, Heading, Point


@attrs.frozen
class Gradient(Direction):
    """The negative gradient."""

    handles_bounds: ClassVar[bool] = True

    def propose(self, point: Point, state: None) -> Heading:
        """Head down the gradient."""
        return Heading(-point.gradient)
