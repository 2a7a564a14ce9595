"""A point: an x, a sample and a smoothing, evaluated lazily.

Components reach the problem only through points. Making a point costs nothing; reading its value
or gradient evaluates the draws that no point at the same x and stream has evaluated yet.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from vssframe._box import Box
from vssframe._meter import Meter
from vssframe._problem import Evaluation, Feature, Objective, Problem, Uncertainty
from vssframe._types import Array, IntArray


@attrs.frozen
class Sample:
    """The first `size` draws of a stream. One stream's samples are nested; a new one is fresh."""

    size: int = attrs.field(converter=operator.index)
    stream: int = attrs.field(default=0, converter=operator.index)


@attrs.define(eq=False)
class Run:
    """What every component may know about the run. Components only read it.

    Attributes
    ----------
    problem, dimension, box
        The problem, its number of variables, and its bounds or None.
    tol
        The tolerance on the full sample.
    final_smoothing
        The smoothing at or below which the problem counts as the one to be solved.
    iteration
        The number of steps tried so far.
    """

    problem: Problem
    dimension: int
    box: Box | None
    tol: float
    final_smoothing: float
    _objective: Objective
    _meter: Meter
    _radius: Callable[[Uncertainty], Array]
    _differentiate: Callable[["Point"], Array] | None
    iteration: int = 0

    @property
    def n_max(self) -> int:
        """The size of the full sample."""
        return self.problem.n_max

    @property
    def cost(self) -> int:
        """The cost so far."""
        return self._meter.cost


class Point:
    """The objective at `x`, on `sample`, at `smoothing`. Its arrays are read-only.

    `evaluation` is the problem's own object, for a component that knows that kind of problem.
    """

    __slots__ = ("_known", "evaluation", "run", "sample", "smoothing", "x")

    def __init__(
        self,
        run: Run,
        x: Array,
        sample: Sample,
        smoothing: float,
        evaluation: Evaluation | None = None,
    ) -> None:
        self.run, self.x, self.sample, self.smoothing = run, x, sample, smoothing
        self.evaluation = evaluation or run._objective.at(x, sample.stream, smoothing)
        self._known: dict[str, Any] = {}

    @property
    def size(self) -> int:
        """The number of draws in the sample."""
        return self.sample.size

    @property
    def is_full(self) -> bool:
        """Whether the sample has the full size."""
        return self.sample.size == self.run.n_max

    @property
    def is_final(self) -> bool:
        """Whether this is the problem to be solved: the full size and the final smoothing."""
        return self.is_full and self.smoothing <= self.run.final_smoothing

    @property
    def value(self) -> float:
        """The estimate of the objective. It may be NaN or infinite at a trial point."""
        value: float | None = self._known.get("value")
        if value is None:
            value = self._known["value"] = self.evaluation.value(self.sample.size)
        return value

    @property
    def gradient(self) -> Array:
        """The gradient of `value`: the problem's, unless the direction supplies its own."""
        gradient: Array | None = self._known.get("gradient")
        if gradient is None:
            own = self.run._differentiate
            gradient = self.evaluation.gradient(self.sample.size) if own is None else own(self)
            gradient.setflags(write=False)
            self._known["gradient"] = gradient
        return gradient

    @property
    def gradient_norm(self) -> float:
        """The Euclidean norm of the gradient, projected if there are bounds."""
        norm: float | None = self._known.get("gradient_norm")
        if norm is None:
            box, gradient = self.run.box, self.gradient
            projected = gradient if box is None else box.projected_gradient(self.x, gradient)
            norm = self._known["gradient_norm"] = math.sqrt(projected @ projected)
        return norm

    @property
    def precision(self) -> float:
        """The confidence radius of `value`."""
        precision: float | None = self._known.get("precision")
        if precision is None:
            radii = self.precisions(np.array([self.sample.size]))
            precision = self._known["precision"] = float(radii[0])
        return precision

    @property
    def gradient_precision(self) -> float:
        """The confidence radius of the gradient's norm; 0 without the draws' own gradients."""
        if self.run._differentiate is not None:
            return 0.0
        return float(self.run._radius(self.evaluation.gradient_uncertainty(self.size))[0])

    def precisions(self, sizes: IntArray) -> Array:
        """Return the confidence radius at this x for each of `sizes`, which ascend."""
        return self.run._radius(self.evaluation.uncertainty(sizes))

    def moved(self, x: Array) -> "Point":
        """Return the point at `x`, projected into the bounds, on the same sample."""
        box = self.run.box
        x = np.array(x, dtype=np.float64) if box is None else box.project(x)
        x.setflags(write=False)
        return Point(self.run, x, self.sample, self.smoothing)

    def on(self, sample: Sample | int) -> "Point":
        """Return the point at this x on another sample. A size alone stays on this stream.

        Sizes are clipped to ``[1, n_max]``. Where draws cannot be replayed, the result shares no
        evaluation with this point.
        """
        problem = self.run.problem
        if not isinstance(sample, Sample):
            sample = Sample(sample, self.sample.stream)
        sample = clipped(sample, problem)
        if sample.stream != self.sample.stream or Feature.REPLAY not in problem.provides:
            return Point(self.run, self.x, sample, self.smoothing)
        if sample.size == self.sample.size:
            return self
        return Point(self.run, self.x, sample, self.smoothing, self.evaluation)

    def smoothed(self, smoothing: float) -> "Point":
        """Return the point at this x and sample with another smoothing."""
        if smoothing == self.smoothing:
            return self
        return Point(self.run, self.x, self.sample, smoothing)

    def _peek(self, name: str) -> Any:
        return self._known.get(name)


def clipped(sample: Sample, problem: Problem) -> Sample:
    """Return `sample` within ``[1, n_max]``. All of a fixed data set is always the main stream."""
    if sample.size >= problem.n_max:
        return Sample(problem.n_max, 0 if problem.fixed_data else sample.stream)
    return sample if sample.size >= 1 else Sample(1, sample.stream)
