"""Checking a problem and an x, and opening the problem for a run or for a look at one point."""

import contextlib
import os
from collections.abc import Callable, Collection, Iterator
from contextlib import AbstractContextManager
from typing import Any

import attrs
import numpy as np

from vssframe._kernel.arrays import Array
from vssframe._kernel.box import Box
from vssframe._kernel.context import Context, Meter, Workers
from vssframe._kernel.errors import InputError, PluginError
from vssframe._kernel.geometry import Geometry
from vssframe._kernel.layout import Layout, flattened
from vssframe._kernel.options import Allowed
from vssframe._kernel.point import Point, Run
from vssframe._kernel.problem import Feature, Objective, Problem

_SEED = Allowed(int, ((">=", 0),), optional=True)


def checked_seed(seed: int | None) -> int:
    """Return the seed, or a new one for None."""
    checked: int | None = _SEED.check("seed", seed)
    return int.from_bytes(os.urandom(6)) if checked is None else checked


def flat_start(problem: Problem, x: Any, name: str = "x0") -> tuple[Problem, Array, Layout]:
    """Return `problem` for variables in the form of `x`, then `x` as a vector, and that form.

    The vector is read-only. `name` is what an error calls `x`.
    """
    if not isinstance(problem, Problem):
        raise InputError(
            f"problem must be a vssframe problem, not a {type(problem).__name__}. Wrap a function "
            "in Expectation(fun, sample) or Simulation(fun)."
        )
    provides: object = problem.provides
    if not (isinstance(provides, Collection) and all(isinstance(f, Feature) for f in provides)):
        raise PluginError(
            f"{type(problem).__name__}.provides must be a set such as {{Feature.GRADIENT, "
            f"Feature.REPLAY}}, not {provides!r}."
        )
    layout, vector = flattened(x, name, problem.entries_of)
    if not (size := vector.size):
        found = f"of shape {layout.shape}" if layout.shape else "empty"
        raise InputError(f"{name} must be one or more numbers, not {found}.")
    if problem.dimension not in (None, size):
        raise InputError(f"{name} has {size} entries, but the problem has {problem.dimension}.")
    if problem.x_scale is not None and (scales := np.size(problem.x_scale)) not in (1, size):
        raise InputError(f"{name} has {size} entries, but x_scale has {scales}.")
    if (bad := np.flatnonzero(~np.isfinite(vector))).size:
        entry = f"{name}[{bad[0]}]" if layout.is_vector else layout.names()[bad[0]]
        raise InputError(f"{name} must be finite, but {entry} is {vector[bad[0]]}.")
    vector.setflags(write=False)
    return problem.with_layout(layout), vector, layout


@attrs.frozen(eq=False)
class OpenProblem:
    """A problem with its objective on the draws of `seed`, to be evaluated from `x` on.

    The first `size` draws count as the full sample.
    """

    problem: Problem
    x: Array
    box: Box | None
    seed: int
    size: int
    meter: Meter
    objective: Objective
    context: Context
    _geometry: Callable[[], Geometry[Point]]

    def run(self, **fields: Any) -> Run:
        """Return a run with these fields. Without a solver's, a precision is a standard error."""
        fields = {"x0": self.x, "seed": self.seed, "meter": self.meter, **fields}
        fields["geometry"] = self._geometry()
        run = Run(self.problem, self.x.size, self.box, self.objective, **fields)
        run.n_max = self.size
        return run


@contextlib.contextmanager
def open_problem(
    problem: Problem,
    x: Array,
    box: Box | None,
    seed: int,
    geometry: Callable[[], Geometry[Point]],
    workers: Callable[[Objective], AbstractContextManager[Workers | None]] | None = None,
    size: int | None = None,
    **hints: Any,
) -> Iterator[OpenProblem]:
    """Keep `problem` open for a block, in which trial points overflow quietly.

    The `hints` are fields of its `Context`.
    """
    meter, size = Meter(x.size), size or problem.n_max
    objective = problem.open(seed, meter)
    with workers(objective) if workers else contextlib.nullcontext() as hired:
        context = Context(full_size=size, workers=hired, memo=None, **hints)
        objective.begin_run(context)
        try:
            with np.errstate(all="ignore"):
                yield OpenProblem(problem, x, box, seed, size, meter, objective, context, geometry)
        finally:
            objective.end_run()
