"""Algorithm 2: walk the sample size until the confidence radius matches the step's decrease."""

import math

import numpy as np

from vssframe.plugin import Point

_BLOCK_SHARE = 0.5
_SMALLEST_BLOCK = 4


def walk_down(point: Point, decrease: float, lowest: int) -> int:
    """Return the first size from the current one down whose radius reaches `decrease`."""
    sizes = np.arange(min(lowest, point.size), point.size + 1)
    wide = sizes[point.precisions(sizes) >= decrease]
    return int(wide[-1] if wide.size else sizes[0])


def walk_up(point: Point, decrease: float, one_by_one: bool) -> int:
    """Return the first size above the current one whose radius is within `decrease`.

    Draws are evaluated in blocks, each a share of the distance that a radius falling as
    ``1 / sqrt(N)`` has left to go. The size found is the same as one by one; the cost is higher by
    what the last block overshoots.
    """
    size, radius, n_max = point.size, point.precision, point.run.n_max
    while size < n_max:
        distance = size * (min(radius / decrease, math.sqrt(n_max)) ** 2 - 1)
        block = max(min(int(_BLOCK_SHARE * distance), 4 * size), _SMALLEST_BLOCK)
        sizes = np.arange(size + 1, min(size + (1 if one_by_one else block), n_max) + 1)
        radii = point.precisions(sizes)
        narrow = sizes[~(radii > decrease)]
        if narrow.size:
            return int(narrow[0])
        size, radius = int(sizes[-1]), float(radii[-1])
    return n_max
