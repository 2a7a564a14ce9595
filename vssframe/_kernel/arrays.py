"""Arrays as the kernel and its plugins hold them."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
IntArray: TypeAlias = NDArray[np.int64]
BoolArray: TypeAlias = NDArray[np.bool_]


def real_numbers(given: Any) -> Array:
    """Return an array of floats, with NaN for what is masked. Raise `TypeError` or `ValueError`.

    Examples
    --------
    >>> real_numbers(np.ma.masked_equal([1, -99], -99))
    array([ 1., nan])
    """
    if hasattr(type(given), "filled"):
        given = given.astype(np.float64, casting="same_kind").filled(np.nan)
    return np.asarray(given).astype(np.float64, casting="same_kind", copy=False)
