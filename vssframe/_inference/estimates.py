"""The variables by name, with their standard errors, tests and intervals."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from statistics import NormalDist

import attrs
import numpy as np

from vssframe._display.table import Table
from vssframe._kernel.arrays import Array
from vssframe._kernel.box import Box
from vssframe._kernel.errors import InputError
from vssframe._kernel.layout import Layout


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


@attrs.frozen(eq=False)
class Parameters:
    """Estimates `x` with their `covariance`, which holds only for what `flat` moves leave alone."""

    x: Array
    covariance: Array
    names: tuple[str, ...]
    layout: Layout | None = attrs.field(default=None, kw_only=True)
    freedom: float = attrs.field(default=math.inf, kw_only=True)
    flat: Array | None = attrs.field(default=None, kw_only=True)
    box: Box | None = attrs.field(default=None, kw_only=True)

    @property
    def identified_covariance(self) -> Array:
        """The covariance, with NaN for each variable that a flat move changes."""
        if self.flat is None:
            return self.covariance
        is_lost = np.any(self.flat != 0, axis=0)
        return np.where(is_lost | is_lost[:, None], np.nan, self.covariance)

    @property
    def std_errors(self) -> Array:
        """That of each variable."""
        return np.sqrt(np.abs(np.diag(self.identified_covariance)))


class Estimates(dict[str, dict[str, float]]):
    """Columns of numbers by variable. It prints as a table, and `pandas.DataFrame` takes it."""

    def __repr__(self) -> str:
        return tabulated(self).text()

    def _repr_html_(self) -> str:
        return tabulated(self).html()


def tabulated(columns: Estimates) -> Table:
    """Return a row of text for each variable."""
    names = next(iter(columns.values()), ())
    rows = [[name, *(f"{column[name]:.5g}" for column in columns.values())] for name in names]
    return Table(rows, ["", *columns])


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
