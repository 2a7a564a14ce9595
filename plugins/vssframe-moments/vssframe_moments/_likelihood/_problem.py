"""Maximum simulated likelihood, for any model with normal random effects."""

import copy
import numbers
from collections.abc import Callable, Mapping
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
    suggest,
)
from vssframe_moments._likelihood._densities import Densities
from vssframe_moments._likelihood._guard import Integration
from vssframe_moments._likelihood._objective import Simulated
from vssframe_moments._likelihood._saddles import Saddles
from vssframe_moments._weighting import finite_numbers

_BYTES_PER_UNIT, _BYTES_PER_NUMBER, _SPARE_ARRAYS = 56, 16, 8
_MOST_DRAWS, _MOST_DIMENSIONS = 2**24, 21201


class SimulatedLikelihood(Problem):
    """The problem of minimising minus the mean log-likelihood of units with normal random effects.

    Each unit's nodes are placed at its posterior, and grow in number until the integration's error
    is negligible. A result has the ``log_likelihood``, ``aic``, ``bic``, ``mean_nodes``, and each
    unit's ``posterior_means`` and ``posterior_deviations`` of z.

    Parameters
    ----------
    log_density
        ``log_density(x, some_units, z)`` returns shape ``(units, draws)``: the log-density of all
        of a unit's observations, given the standard normal effects `z` of shape
        ``(units, draws, dimension)``. With `groups` it gets rows in place of units, each with its
        unit's z, and returns the log-density of each row.
    units
        An array or a data frame with the independent units on axis 0, or a tuple, named tuple or
        dict of such, as `some_units` then is too. A number of units stands for their indices.
    dimension
        The number of effects of a unit.
    n_max
        The most nodes for one unit. Powers of two are the most accurate.
    jac
        ``jac(x, some_units, z)`` returns the gradients of the log-densities in the flat x, shape
        ``(units, draws, n)``. True means that `log_density` returns both. The other choices are
        those of `FunctionOfMeans`.
    bounds, x_scale
        As for `vssframe.Expectation`.
    weights, counts
        As there, with one number for each unit. With `groups`, each row has its unit's.
    groups
        For long data, the label of each row's unit, or the name of the column that has them. Rows
        may come in any order. Units are reported in the order of their sorted labels.

    Examples
    --------
    >>> import numpy as np, vssframe as vf
    >>> rng, unit = np.random.default_rng(0), np.repeat(np.arange(500), 3)
    >>> y = rng.normal(3, 2, size=500)[unit] + rng.normal(size=1500)  # An effect plus noise of 1.
    >>> def log_density(x, y, z):
    ...     return -((y[:, None] - x[0] - x[1] * z[..., 0]) ** 2) / 2
    >>> problem = SimulatedLikelihood(log_density, y, 1, groups=unit)
    >>> abs(vf.minimize(problem, [0.0, 1.0], seed=0).x.round())
    array([3., 2.])
    """

    provides = frozenset({Feature.GRADIENT, Feature.REPLAY, Feature.COVARIANCE})
    is_mean = False
    guards = (Saddles(), Integration())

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
        groups: Any = None,
    ) -> None:
        check_signature(log_density, "log_density", ("x", "some_units", "z"))
        if not (jac is None or isinstance(jac, bool | str)):
            check_signature(jac, "jac", ("x", "some_units", "z"))
        if isinstance(units, numbers.Integral):
            count = _count("units", units, 2**40)
            require_memory(_BYTES_PER_UNIT * count, f"The sums of {count:,} units", "Use fewer.")
            units = np.arange(count)
        if isinstance(groups, str):
            groups = _column(units, groups)
        units, by_name = read_frames(units)
        self._fun, self._jac = by_name(log_density), by_name(jac)
        self._units = stored = Records(units, "units", weights, counts, groups)
        self.terms_per_draw, self.rows_given = stored.size, stored.rows_given
        self.counts, self.row_labels = stored.counts, stored.labels
        self.groups = stored.groups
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
        job = Densities(fun, jac, is_compiled, self._units, self._normals)
        objective = Simulated(job, self.n_max, self.box, seed, meter)
        numbers = (1 + self._normals) * (1 + self._normals * objective.can_place)
        need = _BYTES_PER_NUMBER * self._units.size * numbers * (meter.dimension + _SPARE_ARRAYS)
        what = f"Placing the {self._normals:,} effects of {self._units.size:,} units"
        require_memory(need, what, "Use fewer.")
        return objective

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


def _column(data: Any, name: str) -> Any:
    names = list(
        getattr(
            data,
            "column_names",
            getattr(data, "columns", data if isinstance(data, Mapping) else ()),
        )
    )
    if name not in names:
        hint = suggest(name, map(str, names)) if names else "Give one label for each row."
        raise InputError(f"groups is {name!r}, but the data have no column of that name. {hint}")
    return data[name]


def _count(name: str, given: Any, most: int) -> int:
    is_number = isinstance(given, numbers.Real) and not isinstance(given, bool)
    if not (is_number and 1 <= given <= most and given % 1 == 0):
        raise InputError(f"{name} must be an integer from 1 to {most:,}, not {given!r}.")
    return int(given)
