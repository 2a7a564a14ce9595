"""BFGS and L-BFGS directions, which keep their curvature when the sample changes.

Under bounds, a variable that the gradient and the step both push across its bound goes to that
bound, and the others take the quasi-Newton step of their own subspace. Each part descends, so the
projected heading does.

With probes, the curvature is kept in units that are measured too, and no heading moves a variable
by more than a few times its size. A longer step could end on a plateau. A problem that has a
stand-in for its Hessian is then asked for that in place of a probe.
"""

import math
from abc import abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from typing import ClassVar, Protocol

import attrs
import numpy as np

from vssframe.builtin.auto import tuning
from vssframe.builtin.auto.diagonals import Diagonals
from vssframe.builtin.auto.gauss_newton import GaussNewton
from vssframe.builtin.auto.parts import free_variables, scaled_norm
from vssframe.builtin.auto.probes import Probes
from vssframe.builtin.auto.svrg import Svrg
from vssframe.builtin.textbook.curvature import Curvature, DenseCurvature, LimitedCurvature
from vssframe.plugin import (
    Array,
    Box,
    Direction,
    Feature,
    Heading,
    Point,
    Run,
    Step,
    option,
    scales_of,
)


class StepModel(Protocol):
    """What a guard's ``step_model`` knows exactly near one point, such as the constraints.

    BFGS then learns the curvature of the rest alone.
    """

    def lagrangian(self) -> AbstractContextManager[None]:
        """Revise the objective to that rest, for a block."""

    def move(self, x: Array, gradient: Array, inverse: Array) -> Array:
        """Return the best move from x, given the rest's gradient there and its inverse Hessian."""


@attrs.define
class _Memory:
    curvature: Curvature
    probes: Probes | None = None
    svrg: Svrg | None = None
    stand_in: GaussNewton | None = None
    model: StepModel | None = None
    diagonals: Diagonals = attrs.Factory(Diagonals)

    def matrix(self) -> DenseCurvature:
        """Return the curvature as one, which it then stays."""
        if isinstance(self.curvature, LimitedCurvature):
            self.curvature = self.curvature.as_matrix()
        return self.curvature


@attrs.define
class _LazyModel:
    """The Hessian, which is formed only if a step rule multiplies by it."""

    curvature: Curvature
    multiply: Callable[[Array], Array] | None = None

    def __call__(self, vector: Array) -> Array:
        self.multiply = self.multiply or self.curvature.hessian()
        return self.multiply(vector)


@attrs.frozen
class _QuasiNewton(Direction):
    provides: ClassVar[frozenset[Feature]] = frozenset({Feature.MODEL})
    handles_bounds: ClassVar[bool] = True

    pairs: str = option(
        "common",
        "Difference gradients on the step's own draws ('common'), or on each iterate's ('across').",
        choices=("common", "across"),
    )
    scaled: bool = option(
        True, "Scale the first step, and fit the initial matrix to the curvature seen."
    )

    @abstractmethod
    def start(self, run: Run) -> _Memory:
        """Return an empty store of curvature."""

    def propose(self, point: Point, state: _Memory) -> Heading:
        """Head for the minimum of the quadratic model."""
        gradient, box = point.gradient, point.run.box
        if state.probes is None:
            return _newton(point, state) or _steepest(point, self.scaled)
        if state.probes.budget:
            state.model = point.run.ask_guards("step_model", point)
        if state.model is None:
            _measure(point, state)
        heading = _newton(point, state) if state.model is None else _modelled(point, state)
        if heading is None:
            diagonal = _diagonal(point)
            heading = Heading(-gradient / diagonal, lambda v: diagonal * v)
        scales = scales_of(point)
        move = heading.vector if box is None else box.project(point.x + heading.vector) - point.x
        excess = (
            np.abs(move / np.maximum(np.abs(point.x), scales.lengths)).max() / tuning.LONGEST_STEP
        )
        return Heading(heading.vector / excess, heading.model) if excess > 1 else heading

    def observe(self, step: Step, arrived: Point, state: _Memory) -> None:
        """Add the step's pair, unless its curvature is not positive."""
        if not step.accepted:
            return
        before, after = step.start, arrived
        if self.pairs == "common" and Feature.REPLAY in arrived.run.problem.provides:
            after = step.end
            if after.size < before.size:
                before = before.on(after.sample)
            elif after.sample is not before.sample:
                after = after.on(before.sample)
        if state.model is None:
            _learn(before, after, state)
        else:
            with state.model.lagrangian():
                _learn(before.stated.revised(), after.stated.revised(), state)

    def forget(self, state: _Memory) -> bool:
        """Drop the curvature."""
        had_some = bool(state.curvature)
        state.curvature.clear()
        if state.stand_in is not None:
            state.stand_in.forget()
        return had_some


def _steepest(point: Point, is_scaled: bool) -> Heading:
    """Return a first step. Without a tol to give the units, it promises to gain the whole value."""
    norm, scale = point.gradient_norm, 1.0
    if is_scaled:
        free = point.gradient * free_variables(point)
        own = 0.0 if point.run.has_tol else float(free @ free / np.abs(point.value))
        scale = own if 0 < own < math.inf else max(norm, 1.0)
    return Heading(-point.gradient / scale, lambda v: scale * v)


def _learn(before: Point, after: Point, state: _Memory) -> None:
    state.curvature.add(after.x - before.x, after.gradient - before.gradient)
    if state.stand_in is not None:
        state.stand_in.observe(before, after)


def _measure(point: Point, state: _Memory) -> None:
    """Replace the curvature by the problem's stand-in, or by a probe if one is due."""
    probes = state.probes
    assert probes is not None
    if probes.steps >= tuning.PAIRS and probes.budget:  # Kinks need every pair.
        state.matrix()
    if isinstance(curvature := state.curvature, DenseCurvature):
        curvature.measure_in(scales_of(point).metric)
    inverse = None if state.stand_in is None else state.stand_in.inverse(point)
    if inverse is None and (draws := probes.draws_due(point)):
        inverse = point.run.geometry.inverse_hessian(point, draws, curvature.reach(point.gradient))
    if inverse is not None:
        if isinstance(curvature, LimitedCurvature):
            curvature = state.curvature = DenseCurvature(scaled=True)
            curvature.measure_in(scales_of(point).metric)
        curvature.replace(inverse)
    elif isinstance(curvature, LimitedCurvature):
        state.diagonals.fit(point, curvature)


def _diagonal(point: Point) -> Array:
    """Return a curvature for each variable, before any has been learnt."""
    scales = scales_of(point)
    return max(scaled_norm(point, point.gradient), scales.change) / scales.metric**2


def _modelled(point: Point, state: _Memory) -> Heading | None:
    """Return the move that a guard's model makes of the Lagrangian's curvature, if it descends."""
    curvature, model, diagonal = state.matrix(), state.model, _diagonal(point)
    assert model is not None

    def move(x: Array, gradient: Array) -> Array:
        return model.move(x, gradient, curvature.inverse() if curvature else np.diag(1 / diagonal))

    with model.lagrangian():
        rest = point.stated.revised()
        _measure(rest, state)
        vectors = [move(rest.x, rest.gradient)]
        if curvature and state.svrg is not None:
            vectors.insert(0, state.svrg.corrected(rest, vectors[0], curvature, move))
    descending = (v + (rest.x - point.x) for v in vectors)
    hessian = _LazyModel(curvature) if curvature else partial(np.multiply, diagonal)
    return next((Heading(v, hessian) for v in descending if point.gradient @ v < 0), None)


def _newton(point: Point, state: _Memory) -> Heading | None:
    """Return the heading to the model's minimum. A model that gives no descent is dropped."""
    if curvature := state.curvature:
        move = partial(_model_move, curvature, point.run.box)
        vector = move(point.x, point.gradient)
        if point.gradient @ vector < 0:
            if state.svrg is not None:
                better = state.svrg.corrected(point, vector, curvature, move)
                vector = better if point.gradient @ better < 0 else vector
            return Heading(vector, _LazyModel(curvature))
        curvature.clear()
    return None


def _model_move(curvature: Curvature, box: Box | None, x: Array, gradient: Array) -> Array:
    if box is None:
        return -curvature.solve(gradient, None)
    room = np.where(gradient > 0, box.lower, box.upper) - x
    held = box.holds(x, gradient)
    while True:
        vector = -curvature.solve(gradient, ~held if held.any() else None)
        crossing = (vector * gradient < 0) & (np.abs(vector) > np.abs(room))
        if not crossing.any():
            return np.where(held, room, vector)
        held |= crossing


@attrs.frozen
class Bfgs(_QuasiNewton):
    """BFGS that measures the Hessian on few draws, and corrects each step on an eighth of them."""

    dense_limit: int = option(
        1000, "With more variables than this, the last 30 pairs replace the matrix.", ge=1
    )
    probe_budget: float = option(
        0.75,
        "The most full passes that one measurement of the Hessian may cost. 0 is the textbook's "
        "BFGS, which measures no units and no Hessian, and corrects no step.",
        ge=0,
    )

    def start(self, run: Run) -> _Memory:
        """Return an empty store of curvature."""
        measures = self.probe_budget > 0 and Feature.REPLAY in run.problem.provides
        may_be_dense = run.dimension <= self.dense_limit
        if not measures:
            return _Memory(
                DenseCurvature(self.scaled) if may_be_dense else LimitedCurvature(tuning.PAIRS)
            )
        has_stand_in = may_be_dense and Feature.CURVATURE in run.problem.provides
        is_dense = has_stand_in or run.dimension <= min(self.dense_limit, 2 * tuning.PAIRS)
        return _Memory(
            DenseCurvature(self.scaled) if is_dense else LimitedCurvature(tuning.PAIRS),
            Probes(self.probe_budget if may_be_dense else 0.0),
            None if has_stand_in else Svrg(),  # Few draws curve a sum of squares by their noise.
            GaussNewton() if has_stand_in else None,
        )


@attrs.frozen
class Lbfgs(_QuasiNewton):
    """Limited-memory BFGS."""

    memory: int = option(10, "The number of pairs kept.", ge=1, le=1e18)

    def start(self, run: Run) -> _Memory:
        """Return an empty store of curvature."""
        return _Memory(LimitedCurvature(self.memory))
