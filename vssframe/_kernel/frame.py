"""Coordinates for a run other than the problem's own variables."""

import attrs
import numpy as np

from vssframe._kernel.arrays import Array


@attrs.frozen(eq=False)
class Frame:
    """The problem's x is ``axes @ z`` for a point's z. A bounded variable is the same in both."""

    axes: Array
    inverse: Array = attrs.Factory(lambda self: np.linalg.inv(self.axes), takes_self=True)

    def variables(self, z: Array) -> Array:
        """Return the problem's x, read-only."""
        x = self.axes @ z
        x.setflags(write=False)
        return x
