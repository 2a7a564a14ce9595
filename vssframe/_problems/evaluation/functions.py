"""Calling a user's `fun` and `jac`, and checking what they return."""

import inspect
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from vssframe._kernel.arrays import Array, real_numbers
from vssframe._kernel.errors import InputError
from vssframe._memory import matrix_bytes, require_memory
from vssframe._problems.draws.form import Form
from vssframe._problems.evaluation.lending import Lending, private

_FLOAT = np.dtype(np.float64)
_PAIR_HINT = "If it returns (values, gradients), pass jac=True."


def check_signature(function: object, name: str, parameters: tuple[str, ...]) -> None:
    """Raise unless `function` can be called with one positional argument per parameter."""
    call = f"{name}({', '.join(parameters)})"
    if not callable(function):
        raise InputError(f"{name} must be a function {call}, not a {type(function).__name__}.")
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        return  # Some compiled functions do not publish a signature.
    try:
        signature.bind(*parameters)
    except TypeError:
        raise InputError(f"{name} is called as {call}, but its signature is {signature}.") from None


def real_array(returned: object, name: str) -> Array:
    """Return what the function `name` returned, if that is real numbers."""
    if type(returned) is np.ndarray and returned.dtype == _FLOAT:
        return returned
    try:
        array = np.asanyarray(returned)
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind in "fiub":
        return real_numbers(array)
    found = f"{array.dtype} values" if array.ndim else type(returned).__name__
    hint = f" {_PAIR_HINT}" if found == "tuple" else ""
    if found == "object values":
        hint = " If the sample is a data frame with text in it, read its columns by name."
    raise InputError(f"{name} must return real numbers, but returned {found}.{hint}")


def pair_of(returned: Any) -> Any:
    """Return what `fun` returned, if that is values and gradients."""
    if not isinstance(returned, tuple | list) or len(returned) != 2:
        raise InputError("With jac=True, fun must return a pair (values, gradients).")
    return returned


@attrs.frozen
class UserFunctions:
    """A user's functions behind one vectorised interface with checked shapes."""

    fun: Callable[..., Any]
    jac: Callable[..., Any] | bool | None
    vectorized: bool
    smoothed: bool
    hess: Callable[..., Any] | None = None
    chunk_size: int | None = None
    is_jitted: bool = False
    name: str = "fun"
    is_shaped: bool = False  # The user's own functions take x in the form of the start.
    _lending: Lending = attrs.field(factory=Lending, init=False, eq=False, repr=False)

    def check_signatures(self, noise: str) -> None:
        """Raise unless the functions take ``(x, noise)``, and the smoothing if there is one."""
        parameters = ("x", noise, "mu") if self.smoothed else ("x", noise)
        check_signature(self.fun, self.name, parameters)
        if self.jac is not None and self.jac is not True:
            check_signature(self.jac, "jac", parameters)
        if self.hess is not None:
            check_signature(self.hess, "hess", parameters)
            if self.jac is None:
                raise InputError("hess needs jac too.")

    def values(self, x: Array, xi: Any, size: int, mu: float) -> Array:
        """Call `fun` for the values of `size` draws."""
        return self._checked_values(self._call(self.fun, x, xi, size, mu), size)

    def gradients(self, x: Array, xi: Any, size: int, mu: float) -> Array:
        """Call `jac` for the gradients of `size` draws, or for their mean."""
        assert callable(self.jac)
        return self._checked_gradients(self._call(self.jac, x, xi, size, mu), size, x.size)

    def both(self, x: Array, xi: Any, size: int, mu: float) -> tuple[Array, Array]:
        """Call a `fun` that returns values and gradients together."""
        returned = self._call(self.fun, x, xi, size, mu)
        pair = pair_of(returned) if self.vectorized else zip(*map(pair_of, returned), strict=True)
        values, gradients = pair
        return self._checked_values(values, size), self._checked_gradients(gradients, size, x.size)

    def hessian(self, x: Array, xi: Any, size: int, mu: float) -> Array:
        """Call `hess`, and return the mean Hessian of `size` draws as one row."""
        assert self.hess is not None
        found, n = real_array(self._call(self.hess, x, xi, size, mu), "hess"), x.size
        if found.shape not in ((n, n), (size, n, n)) and not (n == 1 and found.size in (1, size)):
            raise InputError(
                f"hess must return the draws' mean, shape ({n}, {n}), or shape ({size}, {n}, {n}) "
                f"for these {size} draws, but returned shape {found.shape}."
            )
        return np.asarray(found.reshape(-1, n * n).mean(axis=0))

    def _call(self, function: Callable[..., Any], x: Array, xi: Any, size: int, mu: float) -> Any:
        extra = (mu,) if self.smoothed else ()
        if self.vectorized:
            return self._lending.call(function, x, xi, size, *extra)
        form, arrays = Form.of(xi)
        rows = zip(*map(private, arrays), strict=True)
        return [function(x.copy(), form.pack(row), *extra) for row in rows]

    def _checked_values(self, returned: Any, size: int) -> Array:
        if self.vectorized:
            values = real_array(returned, "fun")
            if values.shape != (size,):
                hint = (
                    "Do not average over the draws; for a function of a single draw, pass "
                    "vectorized=False."
                )
                raise InputError(
                    f"fun must return one value per draw, shape ({size},) for these {size} draws, "
                    f"but returned shape {values.shape}. "
                    + (_PAIR_HINT if self._is_unannounced_pair(returned) else hint)
                )
            return values.copy()
        singles = [real_array(one, "fun") for one in returned]
        for one in singles:
            if one.size != 1:
                raise InputError(f"fun must return one number, but returned shape {one.shape}.")
        return np.array([one.item() for one in singles])

    def _is_unannounced_pair(self, returned: Any) -> bool:
        """For one variable, values and gradients have one shape, and so pass for an array."""
        return self.jac is not True and isinstance(returned, tuple) and len(returned) == 2

    def _checked_gradients(self, returned: Any, size: int, n: int) -> Array:
        if self.vectorized:
            gradients = real_array(returned, "jac")
            if n == 1 and gradients.shape in ((size,), ()):
                return gradients.reshape((size, 1) if gradients.ndim else 1)
            if gradients.shape not in ((size, n), (n,)):
                raise InputError(
                    f"jac must return shape ({size}, {n}) for these {size} draws and {n} "
                    f"variables, or ({n},) for their mean, but returned shape {gradients.shape}."
                )
            return gradients
        singles = [np.atleast_1d(real_array(one, "jac")) for one in returned]
        for one in singles:
            if one.shape != (n,):
                raise InputError(f"jac must return shape ({n},), but returned shape {one.shape}.")
        return np.array(singles)


@attrs.frozen
class VectorFunctions(UserFunctions):
    """A user's functions that give each draw a vector, and its Jacobian."""

    def rows(self, x: Array, xi: Any, size: int, width: int) -> Array:
        """Call `fun` for one row per draw, of this `width` unless that is 0."""
        rows = real_array(self._call(self.fun, x, xi, size, 0.0), self.name)
        shape = rows.shape
        if shape == (size,):
            rows = rows[:, None]
        if rows.ndim != 2 or len(rows) != size or not rows.size:
            raise InputError(
                f"{self.name} must return one row per draw, shape ({size}, k) for these {size} "
                f"draws, but returned shape {shape}. Do not average over the draws."
                if self.vectorized
                else f"{self.name} must return a number or a vector, not shape {shape[1:]}."
            )
        if not width:
            what = f"The covariance of the {rows.shape[1]:,} numbers that {self.name} gives a draw"
            require_memory(matrix_bytes(rows.shape[1]), what, "Use fewer of them.")
        if width not in (0, rows.shape[1]):
            raise InputError(
                f"{self.name} gave each draw {width} numbers, and now gives it {rows.shape[1]}. "
                "The draws belong on axis 0."
            )
        return rows

    def jacobians(self, x: Array, xi: Any, size: int, width: int) -> Array:
        """Call `jac`, and return each draw's Jacobian, or else their mean, as a row."""
        assert callable(self.jac)
        found, n = real_array(self._call(self.jac, x, xi, size, 0.0), "jac"), x.size
        ones = {(width, n), tuple(side for side in (width, n) if side > 1)}
        if found.shape not in {*ones, *((size, *one) for one in ones)}:
            each = f"({size}, {width}, {n}) for these {size} draws, or for their mean "
            raise InputError(
                f"The jac of {self.name} must return shape {each * self.vectorized}({width}, {n}), "
                f"but returned shape {found.shape[not self.vectorized :]}."
            )
        return found.reshape(-1, width * n)
