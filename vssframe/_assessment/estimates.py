"""The variables by name, with their standard errors, tests and intervals."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from statistics import NormalDist

import numpy as np

from vssframe._kernel.arrays import Array
from vssframe._kernel.errors import InputError
from vssframe._kernel.text import printable


def checked_names(names: Iterable[object], n: int) -> tuple[str, ...]:
    """Return the given names of `n` variables."""
    if isinstance(names, str | set) or not isinstance(names, Iterable):
        raise InputError(f"names must be a list with one name per variable, not {names!r}.")
    given = tuple(map(str, names))
    if len(given) != n:
        raise InputError(f"names has {len(given)} entries, but there are {n} variables.")
    if twice := [name for name, count in Counter(given).items() if count > 1]:
        raise InputError(f"names must all differ, but {twice[0]!r} is repeated.")
    return given


class Estimates(dict[str, dict[str, float]]):
    """Columns of numbers by variable. It prints as a table, and `pandas.DataFrame` takes it."""

    def __repr__(self) -> str:
        columns = [["", *map(printable, next(iter(self.values()), ()))]]
        columns += [[head, *(f"{v:.5g}" for v in cells.values())] for head, cells in self.items()]
        widths = [max(map(len, column)) for column in columns]
        return "\n".join(
            "  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])])
            for name, *cells in zip(*columns, strict=True)
        )


def estimates(names: Sequence[str], x: Array, errors: Array, level: float) -> Estimates:
    """Add the normal test against zero, and the interval that covers with probability `level`."""
    radius = -NormalDist().inv_cdf((1 - level) / 2) * errors
    z = x / np.where(errors > 0, errors, np.nan)
    p = np.array([math.erfc(abs(value) / math.sqrt(2)) for value in z])
    columns = {"estimate": x, "std_error": errors, "z": z, "p": p}
    columns |= {"lower": x - radius, "upper": x + radius}
    return Estimates(
        {head: dict(zip(names, c.tolist(), strict=True)) for head, c in columns.items()}
    )
