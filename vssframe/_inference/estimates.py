"""The variables by name, with their standard errors, tests and intervals."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from statistics import NormalDist
from typing import Any

import attrs
import numpy as np

from vssframe._display.table import Table
from vssframe._inference.delta_method import Linearised, WaldTest
from vssframe._inference.derived import Derived
from vssframe._kernel.arrays import Array
from vssframe._kernel.box import Box
from vssframe._kernel.errors import InputError
from vssframe._kernel.layout import Layout
from vssframe._kernel.options import Allowed

CONFIDENCE = Allowed(float, ((">", 0), ("<", 1)))
_ROUNDED_ZERO = 1e-14  # A variance, as a share of the largest and of the variable's square.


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
    """Estimates `x` with their `covariance`: their table, the delta method and Wald tests.

    Attributes
    ----------
    names, layout
        One for each variable, and the form in which a function gets them. None is a vector.
    freedom
        The degrees of freedom of Student's t, such as one less than the number of clusters.
    flat
        As rows, the moves along which x is not identified. The covariance holds only for functions
        that do not change along them, nor with a variable for which it is NaN.
    box
        No function is called outside it, and no variable's interval leaves it.
    """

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
        """That of each variable. Two ways of clustering can give a negative variance, so NaN."""
        variances = np.diag(self.identified_covariance)
        largest = np.fmax.reduce(variances, initial=0.0)
        scales = np.where(self.x == 0, largest, np.minimum(self.x**2, largest))
        is_real = variances >= -_ROUNDED_ZERO * scales
        return np.sqrt(np.where(is_real, np.maximum(variances, 0.0), np.nan))

    def table(
        self, function: Callable[[Any], Any] | float | None = None, level: float = 0.95
    ) -> "Estimates":
        """See `Validation.table`."""
        level = CONFIDENCE.check("level", level)
        if not callable(function):
            level = level if function is None else CONFIDENCE.check("level", function)
            return _estimates(self.names, self.x, self.std_errors, level, self.freedom, self.box)
        linear = self._linearised(function)
        values = linear.derived.values
        names = checked_names(linear.derived.names, values.size)
        return _estimates(names, values, linear.std_errors, level, self.freedom)

    def wald(self, function: Callable[[Any], Any]) -> WaldTest:
        """See `Validation.wald`."""
        return self._linearised(function).wald(self.freedom)

    def _linearised(self, function: Callable[[Any], Any]) -> Linearised:
        derived = Derived.of(function, self.x, self.names, self.layout, self.box)
        is_free = self.box.lower < self.box.upper if self.box else np.ones(self.x.size, bool)
        return Linearised.of(derived, self.covariance, self.flat, is_free)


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


def _estimates(
    names: Sequence[str],
    x: Array,
    errors: Array,
    level: float,
    freedom: float,
    box: Box | None = None,
) -> Estimates:
    """Add the test against zero, and the interval that covers with probability `level`."""
    z = x / np.where(errors > 0, errors, np.nan)
    if math.isinf(freedom):
        radius = -NormalDist().inv_cdf((1 - level) / 2) * errors
        p = np.array([math.erfc(abs(value) / math.sqrt(2)) for value in z])
    else:
        from scipy.special import stdtr, stdtrit

        radius, p = -stdtrit(freedom, (1 - level) / 2) * errors, 2 * stdtr(freedom, -np.abs(z))
    columns = {"estimate": x, "std_error": errors, "z": z, "p": p}
    for name, limit in (("lower", x - radius), ("upper", x + radius)):
        columns[name] = limit if box is None else box.project(limit)
    return Estimates(
        {head: dict(zip(names, c.tolist(), strict=True)) for head, c in columns.items()}
    )
