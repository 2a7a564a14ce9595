"""The starts of a race, from a count or from the user's own."""

from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any

import attrs
import numpy as np

from vssframe._kernel.arrays import Array
from vssframe._kernel.box import box_for
from vssframe._kernel.errors import InputError
from vssframe._kernel.layout import Layout, flattened
from vssframe._kernel.point import Point, random_generator
from vssframe._kernel.problem import Problem

_MOST = 100_000
_KEY = 2**32 - 2  # No stream of draws has this number.
_NEAREST, _FURTHEST = 0.5, 4.0  # In the variables' sizes.
_HALVINGS = 20


@attrs.frozen(eq=False)
class Starts:
    """Their `count`, and those after x0 if the user has `given` them."""

    count: int
    given: list[Array] | None = None

    @classmethod
    def checked(cls, starts: Any, problem: Problem, x0: Array, layout: Layout) -> "Starts":
        """Read the argument of `minimize`."""
        if isinstance(starts, Integral) and not isinstance(starts, bool):
            if not 1 <= int(starts) <= _MOST:
                raise InputError(f"starts must be from 1 to {_MOST:,}, not {int(starts):,}.")
            return cls(int(starts))
        if hasattr(starts, "iterrows"):
            starts = [row for _, row in starts.iterrows()]
        if isinstance(starts, str | Mapping) or not isinstance(starts, Iterable):
            raise InputError(
                f"starts must be a count, or a list of starts like x0, not {starts!r}."
            )
        listed = (_like(one, f"starts[{i}]", problem, layout) for i, one in enumerate(starts))
        others = [x for x in listed if not np.array_equal(x, x0)]
        return cls(1 + len(others), others)

    def around(self, origin: Point) -> list[Array]:
        """Return them all, beginning with x0."""
        is_scattered = self.given is None and self.count > 1
        return [
            origin.x,
            *(_scattered(origin, self.count - 1) if is_scattered else self.given or []),
        ]


def _like(start: Any, name: str, problem: Problem, layout: Layout) -> Array:
    own, x = flattened(start, name, problem.entries_of)
    names, wanted = own.names(), layout.names()
    if sorted(names) == sorted(wanted):
        x = x[[names.index(key) for key in wanted]] if names != wanted else x
    elif not (own.is_vector and len(names) == len(wanted)):
        raise InputError(
            f"{name} must have the entries of x0, such as {wanted[-1]}, and no others."
        )
    if not np.isfinite(x).all():
        raise InputError(f"{name} must be finite.")
    try:
        box_for(problem.box, x)
    except InputError as error:
        raise InputError(str(error).replace("x0", name)) from None
    return x


def _scattered(point: Point, count: int) -> list[Array]:
    """Fill the bounds evenly, and otherwise go up to a few times each variable's size from x0."""
    run, x0 = point.run, point.x
    random, shape = random_generator(run.seed, _KEY), (count, x0.size)
    sizes = run.geometry.typical_moves(point)
    is_boxed = run.box is not None and np.isfinite(run.box.upper - run.box.lower).all()
    if not is_boxed and np.isfinite(point.value):
        sizes = np.maximum(np.abs(x0), run.geometry.scales(point).lengths)
    radii = _NEAREST * (_FURTHEST / _NEAREST) ** random.random((count, 1))
    starts = x0 + radii * sizes * random.standard_normal(shape)
    if run.box is not None:
        lower, upper = run.box.lower, run.box.upper
        starts = np.maximum(np.minimum(starts, 2 * upper - starts), 2 * lower - starts)
        strata = random.permuted(np.indices(shape)[0], axis=0) + random.random(shape)
        even = lower + (upper - lower) * strata / count
        starts = np.where(np.isfinite(upper - lower), even, starts).clip(lower, upper)
    return [_finite_towards(point, start) for start in starts]


def _finite_towards(point: Point, start: Array) -> Array:
    for _ in range(_HALVINGS if np.isfinite(point.value) else 0):
        if np.isfinite(point.moved(start).value):
            break
        start = (start + point.x) / 2
    return start
