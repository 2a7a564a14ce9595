"""Maximum simulated likelihood, for any model with normal random effects."""

import copy
import numbers
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from vssframe import InputError
from vssframe.plugin import (
    Feature,
    Layout,
    Meter,
    Objective,
    Problem,
    Records,
    box_of,
    check_signature,
    flat_functions,
    matrix_bytes,
    read_frames,
    require_memory,
)
from vssframe_moments._densities import Densities
from vssframe_moments._saddles import Saddles
from vssframe_moments._scramblings import Scramblings
from vssframe_moments._simulated import Simulated
from vssframe_moments._weighting import finite_numbers

_BYTES_PER_UNIT = 56
_MOST_DRAWS, _MOST_DIMENSIONS = 2**24, 21201


class SimulatedLikelihood(Problem):
    """The problem of minimising minus the mean over units of the log of a simulated density.

    Each unit has scrambled Sobol draws of its own. `vssframe.validate` gives the simulation's error
    and bias, and robust standard errors over the units.

    Parameters
    ----------
    log_density
        ``log_density(x, some_units, z)`` returns shape ``(units, draws)``: the log-density of all
        of a unit's observations, given the standard normals `z` of shape
        ``(units, draws, dimension)``.
    units
        An array or a data frame with the independent units on axis 0, or a tuple, named tuple or
        dict of such, as `some_units` then is too. A number of units stands for their indices.
    dimension
        The number of normals in one draw.
    n_max
        The number of draws for each unit. Powers of two are the most accurate.
    jac
        ``jac(x, some_units, z)`` returns the gradients of the log-densities in the flat x, shape
        ``(units, draws, n)``. True means that `log_density` returns both. The other choices are
        those of `FunctionOfMeans`.
    bounds, x_scale
        As for `vssframe.Expectation`.
    weights, counts
        As there, with one number for each unit.

    Examples
    --------
    >>> import numpy as np, vssframe as vf
    >>> y = np.random.default_rng(0).normal(3, 5**0.5, size=(500, 1))  # An effect plus noise of 1.
    >>> def log_density(x, y, z):
    ...     return -((y - x[0] - x[1] * z[..., 0]) ** 2) / 2
    >>> abs(vf.minimize(SimulatedLikelihood(log_density, y, 1), [0.0, 1.0], seed=0).x.round())
    array([3., 2.])
    """

    provides = frozenset({Feature.GRADIENT, Feature.REPLAY, Feature.CURVATURE})
    is_mean = False
    guards = (Saddles(), Scramblings())

    def __init__(
        self,
        log_density: Callable[..., Any],
        units: Any,
        dimension: int,
        n_max: int = 1024,
        jac: Callable[..., Any] | str | bool | None = None,
        bounds: Any = None,
        *,
        x_scale: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        counts: ArrayLike | None = None,
    ) -> None:
        check_signature(log_density, "log_density", ("x", "some_units", "z"))
        if not (jac is None or isinstance(jac, bool | str)):
            check_signature(jac, "jac", ("x", "some_units", "z"))
        if isinstance(units, numbers.Integral):
            count = _count("units", units, 2**40)
            require_memory(_BYTES_PER_UNIT * count, f"The sums of {count:,} units", "Use fewer.")
            units = np.arange(count)
        units, by_name = read_frames(units)
        self._fun, self._jac = by_name(log_density), by_name(jac)
        self._units = stored = Records(units, "units", weights, counts)
        self.terms_per_draw, self.rows_given = stored.size, stored.rows_given
        self.counts, self.row_labels = stored.counts, stored.labels
        self._normals = _count("dimension", dimension, _MOST_DIMENSIONS)
        self.n_max = _count("n_max", n_max, _MOST_DRAWS)
        self.trusted_gradient = not (callable(jac) or jac is True)
        self._bounds, self.box, self._layout = bounds, box_of(bounds), Layout("array")
        if x_scale is not None:
            self.x_scale = np.atleast_1d(finite_numbers(x_scale, "x_scale"))
            if self.x_scale.ndim != 1 or not (self.x_scale > 0).all():
                raise InputError(
                    f"x_scale must be a number > 0, or one per variable, not {x_scale!r}."
                )

    def open(self, seed: int, meter: Meter) -> Objective:
        """Prepare a run on the draws that `seed` decides."""
        what = f"The curvature of a likelihood in {meter.dimension:,} variables"
        require_memory(matrix_bytes(meter.dimension), what, "Use fewer.")
        fun, jac = flat_functions(self._fun, self._jac, self._layout)
        is_compiled = jac is not None and self.trusted_gradient
        job = Densities(fun, jac, is_compiled, self._units, self.n_max, self._normals)
        return Simulated(job, self.box, seed, meter)

    def with_n_max(self, n_max: int) -> Self:
        """Return a copy with another number of draws."""
        other = copy.copy(self)
        other.n_max = _count("n_max", n_max, _MOST_DRAWS)
        return other

    def with_layout(self, layout: Layout) -> Self:
        """Return a copy whose functions get x in that form, which a flat start then keeps."""
        if layout.is_vector and not self._layout.is_vector:
            return self
        other = copy.copy(self)
        other._layout, other.box = layout, box_of(self._bounds, layout)  # noqa: SLF001
        return other

    def checkpoint_facts(self) -> dict[str, Any]:
        """Return the number of normals, and digests of the units and their weights."""
        return {"dimension": self._normals} | self._units.checkpoint_facts()


def _count(name: str, given: Any, most: int) -> int:
    is_number = isinstance(given, numbers.Real) and not isinstance(given, bool)
    if not (is_number and 1 <= given <= most and given % 1 == 0):
        raise InputError(f"{name} must be an integer from 1 to {most:,}, not {given!r}.")
    return int(given)
