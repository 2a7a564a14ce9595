"""Any smooth function of a few means. Its precision comes from the delta method."""

import contextlib
import functools
from collections.abc import Callable
from typing import Any, Literal

import attrs
import numpy as np
from numpy.typing import ArrayLike

from vssframe import InputError
from vssframe.plugin import (
    Array,
    Box,
    Evaluation,
    IntArray,
    Meter,
    Objective,
    Uncertainty,
    VectorEvaluation,
    VectorMean,
    Wrapper,
    check_signature,
    derivative,
    flat_functions,
)

_NUDGE = 1e-6
_LEAST_MOVE = 1e-5


class FunctionOfMeans(VectorMean):
    """The problem of minimising ``outer(x, m)``, where m is the mean of ``inner(x, xi)``.

    Parameters
    ----------
    outer
        ``outer(x, m)`` returns one number. It is differenced, which costs no draws.
    inner
        ``inner(x, xi)`` returns one row for each draw in the chunk, shape ``(len(xi), k)``.
    sample
        As for `vssframe.Expectation`. None is for a simulator: ``inner(x, rng)`` then runs one
        replication, and returns its k numbers.
    jac
        The Jacobian of `inner` in the flat x: shape ``(len(xi), k, n)``, or ``(k, n)`` for the
        chunk's mean. None takes it from JAX if `inner` is written in that and ``vssframe-jax`` is
        installed, and else from differences. ``"jax"`` or False insists on the one or the other.
    n_max, bounds, x_scale
        As for `vssframe.Expectation`. A simulator has 1,000 replications by default.
    weights, counts
        As for `vssframe.Expectation`. A `jac` that returns the chunk's mean is called once for each
        distinct weight, so with many of them return each draw's.

    Examples
    --------
    >>> import numpy as np, vssframe as vf
    >>> problem = FunctionOfMeans(
    ...     lambda x, m: (m[1] - m[0] ** 2) - m[0],  # The variance less the mean.
    ...     lambda x, xi: np.c_[x[0] * xi, (x[0] * xi) ** 2],
    ...     np.array([-1.0, 3.0] * 50),
    ... )
    >>> vf.minimize(problem, [1.0], seed=0).x.round(4)
    array([0.125])
    """

    is_mean = False

    def __init__(
        self,
        outer: Callable[..., Any],
        inner: Callable[..., Any],
        sample: Any,
        jac: Callable[..., Any] | str | Literal[False] | None = None,
        n_max: int | None = None,
        bounds: Any = None,
        *,
        x_scale: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        counts: ArrayLike | None = None,
    ) -> None:
        check_signature(outer, "outer", ("x", "m"))
        super().__init__(
            inner,
            sample,
            jac,
            n_max,
            bounds,
            x_scale=x_scale,
            weights=weights,
            counts=counts,
            name="inner",
        )
        self._outer, self._may_skip_jax = outer, jac is False

    def open(self, seed: int, meter: Meter) -> Objective:
        """Prepare a run on the draws that `seed` decides."""
        outer = flat_functions(self._outer, None, self.layout)[0]
        if self._may_skip_jax:
            outer = _either(outer, flat_functions(self._outer, False, self.layout)[0])
        return _Objective(super().open(seed, meter), outer, self.box)


def _either(preferred: Callable[..., Any], plain: Callable[..., Any]) -> Callable[..., Any]:
    """Call the function as JAX compiles it, in double precision, or `plain` once tracing fails."""

    def call(x: Array, mean: Array) -> Any:
        nonlocal preferred
        try:
            return preferred(x, mean)
        except InputError:
            preferred = plain
        return plain(x, mean)

    return call


class _Objective(Wrapper):
    def __init__(self, inner: Objective, outer: Callable[..., Any], box: Box | None) -> None:
        super().__init__(inner)
        self._outer, self.box = outer, box

    def at(self, x: Array, stream: int, smoothing: float) -> Evaluation:
        means = self.inner.at(x, stream, smoothing)
        assert isinstance(means, VectorEvaluation)
        return _Evaluation(self, x, means)

    def inner_of(self, evaluation: Evaluation) -> Evaluation:
        assert isinstance(evaluation, _Evaluation)
        return evaluation.means

    def outer(self, x: Array, mean: Array) -> Array:
        """Return the user's number as a vector."""
        returned = self._outer(x.copy(), mean.copy())
        if isinstance(returned, float):
            return np.array([returned])
        number = np.asarray(returned)
        if number.size != 1 or number.dtype.kind not in "fiu":
            raise InputError(f"outer must return one real number, but returned {returned!r}.")
        return number.astype(float).reshape(1)


@attrs.frozen(eq=False)
class _Evaluation(Evaluation):
    _objective: _Objective
    _x: Array
    means: VectorEvaluation
    _slopes: dict[int, Array] = attrs.field(factory=dict, init=False)

    def value(self, size: int) -> float:
        return float(self._objective.outer(self._x, self.means.mean(size))[0])

    def gradient(self, size: int) -> Array:
        x, box = self._x, self._objective.box
        direct = functools.partial(self._objective.outer, mean=self.means.mean(size))
        gradient: Array = self._slopes_at(size) @ self.means.jacobian(size)
        nudge = _NUDGE * (np.abs(x) + _NUDGE) * (2 + np.cos(np.arange(x.size)))
        ends = (x + nudge, x - nudge) if box is None else map(box.project, (x + nudge, x - nudge))
        value = direct(x)
        if all(direct(end)[0] == value[0] for end in ends):  # Most are functions of m alone.
            return gradient
        return np.asarray(gradient + derivative(direct, x, box)[0])

    def uncertainty(self, sizes: IntArray) -> Uncertainty:
        last = int(sizes[-1])
        return self.means.linearised(sizes, self.value(last), self._slopes_at(last))

    def _slopes_at(self, size: int) -> Array:
        """Return the derivatives in m, from moves along which the draws vary.

        A variance is a small difference of means, which a move of one alone would upset.
        """
        if size not in self._slopes:
            mean, spread = self.means.mean(size), self.means.covariance(size)
            least = _LEAST_MOVE * (np.abs(mean) + np.sqrt(np.diag(spread)))
            spread = spread + np.diag(np.where(least > 0, least, 1.0) ** 2)
            found = np.full(mean.size, np.nan)
            with contextlib.suppress(np.linalg.LinAlgError):  # The draws are not finite.
                axes = np.linalg.cholesky(spread)
                along = derivative(
                    lambda t: self._objective.outer(self._x, mean + axes @ t), 0 * mean
                )
                found = np.asarray(np.linalg.solve(axes.T, along[0]))
            self._slopes[size] = found
        return self._slopes[size]
