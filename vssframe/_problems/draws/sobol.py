"""Scrambled Sobol points, as 32-bit fractions with one row per dimension.

Importing `scipy.stats` takes several times as long as a typical fit, so the first dimensions of
the sequence are built here. The tests hold them against SciPy's.

References: Joe and Kuo, SIAM Journal on Scientific Computing 30 (2008) 2635-2654, for the
direction numbers; Matoušek, Journal of Complexity 14 (1998) 527-556, for the linear scrambling.
"""

import numpy as np
from numpy.typing import NDArray

Bits = NDArray[np.uint32]

# From the second dimension on: a primitive polynomial's bits, and the first direction numbers.
_JOE_KUO = (
    (3, (1,)),
    (7, (1, 3)),
    (11, (1, 3, 1)),
    (13, (1, 1, 1)),
    (19, (1, 1, 3, 3)),
    (25, (1, 3, 5, 13)),
    (37, (1, 1, 5, 5, 17)),
    (41, (1, 1, 5, 5, 5)),
    (47, (1, 1, 7, 11, 19)),
    (55, (1, 1, 5, 1, 1)),
    (59, (1, 1, 1, 3, 11)),
)


def direction_numbers(dimensions: int, digits: int) -> Bits:
    """Return the unscrambled Sobol points at the positions 1, 2, 4 and so on."""
    if dimensions > len(_JOE_KUO) + 1:
        from scipy.stats import qmc

        points = qmc.Sobol(dimensions, scramble=False, bits=32).random_base2(digits)
        # SciPy's order is the Gray code, in which these are the last of each power of two.
        return (points[2 ** np.arange(1, digits + 1) - 1].T * 2.0**32).astype(np.uint32)
    rows = [[1] * digits]
    for polynomial, initial in _JOE_KUO[: dimensions - 1]:
        row, degree = list(initial), len(initial)
        while len(row) < digits:
            number = row[-degree]
            for back in range(1, degree + 1):
                number ^= (polynomial >> (degree - back) & 1) * (row[-back] << back)
            row.append(number)
        rows.append(row[:digits])
    return np.asarray(np.array(rows) << (31 - np.arange(digits)), dtype=np.uint32)


def sobol_points(dimensions: int, count: int, source: "np.random.BitGenerator") -> Bits:
    """Return Sobol points under a random triangular scrambling. Shorter sets are prefixes.

    They are fractions of 2**32, with one row per dimension. An exclusive or with one random number
    per dimension makes each point uniform.
    """
    digits = max(count - 1, 1).bit_length()
    bit = np.uint32(1) << np.arange(32, dtype=np.uint32)
    # What each bit of a number becomes: itself, and a random choice of the less significant ones.
    images = source.random_raw((dimensions, 1, 32)).astype(np.uint32) & (bit - 1) | bit
    present = direction_numbers(dimensions, digits)[..., None] & bit != 0
    numbers = np.bitwise_xor.reduce(images * present, axis=2)
    points = np.zeros((dimensions, count), dtype=np.uint32)
    for digit in range(digits):
        new = points[:, 2**digit : 2 ** (digit + 1)]
        np.bitwise_xor(points[:, : new.shape[1]], numbers[:, digit, None], out=new)
    return points
