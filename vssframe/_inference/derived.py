"""A user's function of the estimates: how it is called, what it returns, and its slopes."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from vssframe._geometry.differences import derivative
from vssframe._kernel.arrays import Array
from vssframe._kernel.box import Box
from vssframe._kernel.errors import InputError, suggest
from vssframe._kernel.layout import Layout, flattened
from vssframe._problems.draws.columns import Header

_WIDTHS = (1e-4, 1e-6, 1e-2, 1.0, 1e-8, 1e-11, 1e-14)  # Of a move, in the order of trial.
_WIDER = 2**0.5  # Irrational, so that rounding does not make two differences agree.
_EXACT, _USABLE = 1e-7, 1e-2  # Relative gaps between those two.


@attrs.frozen(eq=False)
class Derived:
    """The `values` of a function at `x`, which it returns in some `form`."""

    x: Array
    values: Array
    form: Layout
    _call: Callable[[Array], Any]
    _box: Box

    @classmethod
    def of(
        cls, function: Any, x: Array, names: tuple[str, ...], layout: Layout | None, box: Box | None
    ) -> "Derived":
        """Call `function` with the variables in their `layout`, and check what it returns."""
        if not callable(function):
            raise InputError(
                f"function must be one such as lambda p: p[0] - p[1], not {function!r}."
            )
        shaped = _shaper(names, layout)
        try:
            with np.errstate(all="ignore"):
                returned = function(shaped(x.copy()))
        except InputError:
            raise
        except Exception as error:
            keys = map(str, layout.keys if layout and layout.keys else names)
            missing = error.args[0] if isinstance(error, KeyError) and error.args else ""
            raise InputError(
                f"function(p) raised {error!r} at the estimates. p has the form of the start. "
                f"{suggest(missing, keys)}"
            ) from error
        form, values = _numbers(returned)
        box = box or Box(np.full(x.size, -np.inf), np.full(x.size, np.inf))
        derived = cls(x, values, form, lambda at: function(shaped(at)), box)
        if not values.size:
            raise InputError("function(p) must return at least one number.")
        if not (is_finite := np.isfinite(values)).all():
            i = int(is_finite.argmin())
            raise InputError(
                f"function(p) must be finite at the estimates, but {derived.names[i]!r} is "
                f"{values[i]}."
            )
        return derived

    @property
    def names(self) -> list[str]:
        """One for each value."""
        return self.form.names("value" if self.form.kind in ("array", "list", "tuple") else "")

    @np.errstate(all="ignore")
    def slopes(self, moves: Array) -> tuple[Array, Array]:
        """Return each value's slope along each column of `moves`, and the norm of their errors.

        Each value gets the width at which two differences agree best. It has NaN if none do.
        """
        if not moves.size:
            return np.zeros((self.values.size, 0)), np.zeros(self.values.size)
        room = (self._box.upper - self._box.lower)[:, None] / (2 * _WIDER)
        shares = np.fmin.reduce(room / np.abs(moves), axis=0, initial=1.0)
        found = np.full((self.values.size, shares.size), np.nan)
        gaps = np.full(self.values.size, _USABLE)
        for width in _WIDTHS:
            narrow, wide = (self._differences(moves * shares, width * k) for k in (1.0, _WIDER))
            size, rounding = np.abs(narrow).max(axis=1), np.spacing(np.abs(self.values)) / width
            if width == _WIDTHS[0]:  # Constant, unless another width shows a slope.
                found[size <= 2 * rounding] = 0.0
            gap = (np.abs(narrow - wide).max(axis=1) + rounding) / size
            is_better = (gap < gaps) & (gaps > _EXACT)
            found[is_better], gaps[is_better] = narrow[is_better] / shares, gap[is_better]
            if (gaps <= _EXACT).all():
                break
        return found, gaps * np.linalg.norm(found, axis=1)

    def _differences(self, moves: Array, width: float) -> Array:
        """Return central ones, about a point that is just far enough from the bounds."""
        box, reach, count = self._box, width * np.abs(moves).max(axis=1), moves.shape[1]
        centre = np.clip(self.x, box.lower + reach, box.upper - reach)
        return derivative(
            lambda z: self._near(box.project(centre + moves[:, z != 0] @ z[z != 0])),
            np.zeros(count),
            widths=np.full(count, width),
        )

    def _near(self, x: Array) -> Array:
        try:
            returned = self._call(x)
        except (ArithmeticError, ValueError):  # As math.log does outside its domain.
            return np.full(self.values.size, np.nan)
        form, values = _numbers(returned)
        if (form.size, form.keys) != (self.form.size, self.form.keys):
            raise InputError(
                "function(p) must return the same entries for every p, but it returns "
                f"{list(self.form.keys) or self.form.size} at the estimates and "
                f"{list(form.keys) or form.size} near them."
            )
        return values


def _numbers(returned: Any) -> tuple[Layout, Array]:
    return flattened(returned, "function(p)", lambda _: None)


def _shaper(names: tuple[str, ...], layout: Layout | None) -> Callable[[Array], Any]:
    """Return what gives x the form in which `fun` gets it. A vector also takes the `names`."""
    if layout is None or layout.is_vector:
        return _header(names).named
    is_scalars = all(part.kind == "array" and not part.shape for part in layout.parts)
    if layout.kind in ("series", "named") and is_scalars:
        return _header(names, layout.keys).named
    return lambda x: layout.params(x, lambda labels, part: _header(labels).named(part))


def _header(*labellings: tuple[Any, ...]) -> Header:
    places = {one: i for each in labellings for i, one in enumerate(each) if isinstance(one, str)}
    return Header(tuple(places), places)
