"""An `Expectation` whose functions come from JAX, and whose start and draws are pytrees.

The modules that import JAX are loaded on first use.
"""

import copy
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from vssframe import Expectation, InputError
from vssframe.plugin import Feature, Layout, Meter, VectorMean, read_frames
from vssframe_jax._pieces import chunk_size

if TYPE_CHECKING:
    from vssframe_jax._compiled import Compiled


class JaxExpectation(Expectation):
    """The problem of minimising the mean of ``fun(params, draw)``, a function written with JAX.

    Values, gradients and Hessians are compiled for two lengths of chunk, in double precision.
    JAX's global settings stay as they are.

    Parameters
    ----------
    fun
        ``fun(params, draw)`` returns the loss of one draw as a scalar. `params` is a pytree like
        the start, and `draw` one like the sample, without its first axis. Any other variable that
        it reads is read anew when a solve begins. An index out of range is an error.
    sample
        A pytree of arrays or data frames with the draws on axis 0, ``draw(rng, size)`` that returns
        arrays from a NumPy generator, or a frozen SciPy distribution.
    n_max, bounds, x_scale, weights, counts
        As for `vssframe.Expectation`.

    Examples
    --------
    >>> import numpy as np, vssframe as vf
    >>> data = {"t": np.arange(100.0), "y": 3 + 2 * np.arange(100.0)}
    >>> problem = JaxExpectation(lambda p, d: (p["a"] + p["b"] * d["t"] - d["y"]) ** 2, data)
    >>> result = vf.minimize(problem, {"a": 0.0, "b": 0.0}, seed=0)
    >>> {name: round(float(value), 6) for name, value in result.params.items()}
    {'a': 3.0, 'b': 2.0}
    """

    def __init__(
        self,
        fun: Callable[[Any, Any], Any],
        sample: Any,
        n_max: int | None = None,
        bounds: Any = None,
        *,
        x_scale: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        counts: ArrayLike | None = None,
    ) -> None:
        from vssframe_jax._trees import flat_sample

        if not callable(fun):
            raise InputError(f"fun must be a function fun(params, draw), not {fun!r}.")
        sample, self._by_name = read_frames(sample)
        self._loss, (self._sample, self._tree, arrays) = self._by_name(fun), flat_sample(sample)
        self._chunk_size = chunk_size(arrays)
        self._rows_wanted, self._weights, self._counts = n_max, weights, counts
        self._set_up(None, n_max, bounds, x_scale)
        self._example = _one_draw(self._sample)

    def with_layout(self, layout: Layout) -> Self:
        """Return a copy that has traced the loss anew, for a flat x of that form."""
        other, box = copy.copy(self), super().with_layout(layout).box
        bounds = None if box is None else list(zip(box.lower, box.upper, strict=True))
        form = self._form if layout.is_vector and layout.shape else layout
        n_max = self._rows_wanted if self.fixed_data else self.n_max
        own = other._set_up(form, n_max, bounds, self.x_scale)  # noqa: SLF001
        example = self._example | {"weights": np.ones(1)} if own.takes_weights else self._example
        if not own.has_hessian(np.zeros(layout.size), example):
            other.provides -= {Feature.HESSIAN}
        return other

    def entries_of(self, container: Any) -> tuple[dict[Any, Any], Callable[[Any], Any]] | None:
        """Take apart any node that is registered with JAX, such as a dataclass, or None."""
        from vssframe_jax._trees import entries_of

        return entries_of(container)

    def vector_mean(
        self, fun: Callable[..., Any] | None, jac: Any = None, name: str = "fun"
    ) -> VectorMean:
        """Return the mean of ``fun(params, one_draw)``, which JAX differentiates too."""
        from vssframe_jax._compiled import over_draws

        if fun is None or jac not in (None, "jax"):
            raise InputError(
                f"Around a JaxExpectation, {name} must be a function without a jac. Give the "
                "constraint its own fun(params, draw), written in jax.numpy."
            )
        names = list(self._example) if self._tree is not None else []
        mapped = partial(over_draws, self._by_name(fun), self._form, self._tree, names)
        return super().vector_mean(mapped, "jax", name)

    def _set_up(
        self, layout: Layout | None, n_max: int | None, bounds: Any, x_scale: Any
    ) -> "Compiled":
        from vssframe_jax._compiled import Compiled

        self._form = layout
        is_weighted = self._weights is not None or self._counts is not None
        own = Compiled(self._loss, layout, self._tree, is_weighted)
        super().__init__(
            own,
            self._sample,
            own.gradient,
            n_max,
            bounds,
            hess=own.hessian,
            chunk_size=self._chunk_size,
            x_scale=x_scale,
            weights=self._weights,
            counts=self._counts,
        )
        return own


def _one_draw(sample: Any) -> Any:
    """Return a chunk of one draw, in the form that the problem's functions get."""
    chunks = []

    def keep(x: Any, chunk: Any) -> Any:
        chunks.append(chunk)
        return np.zeros(1)

    Expectation(keep, sample, n_max=1).open(0, Meter(1)).at(np.zeros(1), 0, 0.0).value(1)
    (chunk,) = chunks  # A Dask array's part is not computed yet.
    return {name: np.asarray(a) for name, a in chunk.items()} if isinstance(chunk, dict) else chunk
