"""A point: an x, a sample and a smoothing, evaluated lazily.

Components reach the problem only through points. Making a point costs nothing; reading its value
or gradient evaluates the draws that no point at the same x and stream has evaluated yet.
"""

import math
import operator
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import attrs
import numpy as np

from vssframe._kernel.arrays import Array, IntArray
from vssframe._kernel.box import Box
from vssframe._kernel.context import Meter, uncharged
from vssframe._kernel.errors import PluginError
from vssframe._kernel.frame import Frame
from vssframe._kernel.geometry import Geometry
from vssframe._kernel.options import Unset
from vssframe._kernel.problem import Evaluation, Feature, Objective, Problem, Uncertainty

_BATCHES = 64
_POINTS_ON_A_CUT_SAMPLE = 4  # The arrival, and a few trials.
_COMPONENTS = 2**32 - 1  # No stream of draws has this number.


@attrs.frozen
class Sample:
    """The first `size` draws of a stream. One stream's samples are nested; a new one is fresh."""

    size: int = attrs.field(converter=operator.index)
    stream: int = attrs.field(default=0, converter=operator.index)


def random_generator(seed: int, *key: int) -> "np.random.Generator":
    """Return the random generator that `key` names under `seed`. No two keys overlap."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


@attrs.define(eq=False)
class Run:
    """What every component may know about the run. Components only read it.

    Attributes
    ----------
    problem, dimension, box
        The problem, its number of variables, and its bounds or None.
    objective
        The problem as it was opened. Evaluate it through points only, or checkpoints miss that.
    x0, seed, meter
        The start, if it is known, the seed, and the counts so far.
    geometry
        What the objective is like near a point: its units, smoothness, curvature and neighbours.
    tol
        The tolerance on the full sample.
    final_smoothing
        The smoothing at or below which the problem counts as the one to be solved.
    needs, provides
        All that the components need, and all that they provide.
    n_max
        The size of the full sample: the problem's, unless the stopping test chooses its own.
    budget
        What the search should plan to spend: `max_cost` less the reserved cost, or infinity.
    iteration
        The number of steps tried so far.
    frame
        None, unless nearly collinear variables have given the run coordinates of its own. A point's
        `x` and its derivatives are then in those.
    last_not_finite
        The latest point whose value or gradient was NaN or infinite, or None.
    ask_guards
        ``ask_guards(name, point)`` is the first answer of a guard that has a method of that name.
    """

    problem: Problem
    dimension: int
    box: Box | None
    objective: Objective
    x0: Array | None
    seed: int
    meter: Meter
    geometry: Geometry["Point"]
    tol: float = 0.0
    final_smoothing: float = 0.0
    needs: frozenset[Feature] = frozenset({Feature.GRADIENT})
    provides: frozenset[Feature] = frozenset()
    _source: Objective = attrs.Factory(lambda run: run.objective, takes_self=True)
    _radius: Callable[[Uncertainty], Array] = lambda uncertainty: np.sqrt(uncertainty.variance)
    _differentiate: Callable[["Point"], Array] | None = None
    _uses_value_at: Callable[["Point"], bool] = lambda point: True
    ask_guards: Callable[[str, "Point"], Any] = attrs.field(default=lambda *_: None, init=False)
    iteration: int = attrs.field(default=0, init=False)
    budget: float = attrs.field(default=math.inf, init=False)
    frame: Frame | None = attrs.field(default=None, init=False)
    last_not_finite: "Point | None" = attrs.field(default=None, init=False)
    _has_gradients: bool = attrs.field(default=False, init=False)
    _reasons: list[str] = attrs.field(factory=list, init=False)
    n_max: int = attrs.field(init=False)
    _needs_gradient: bool = attrs.field(init=False)
    _replays: bool = attrs.field(init=False)
    _generators: Counter[str] = attrs.field(factory=Counter, init=False)

    def __attrs_post_init__(self) -> None:
        self.n_max, self._needs_gradient = self.problem.n_max, Feature.GRADIENT in self.needs
        self._replays = Feature.REPLAY in self.problem.provides

    @property
    def cost(self) -> int:
        """The cost so far."""
        return self.meter.cost

    @property
    def has_own_gradient(self) -> bool:
        """Whether the direction supplies the gradient in place of the problem."""
        return self._differentiate is not None

    @property
    def has_tol(self) -> bool:
        """Whether a tolerance was stated, which is in the user's units. Otherwise it is `Unset`."""
        return not isinstance(self.tol, Unset)

    def explain(self, reason: str) -> None:
        """Add to the `Iteration.reason` of the next iterate. Begin with who is speaking."""
        if reason not in self._reasons:
            self._reasons.append(reason)

    def explanations(self) -> list[str]:
        """Return those that wait for the next iterate."""
        return self._reasons

    def affordable(self, wanted: int, size: int, otherwise: int = 0) -> int:
        """Return `wanted` draws in place of `size`, or fewer if the budget covers no step on them.

        A sample that cannot double is not worth its evaluation. The answer is then `otherwise`, or
        else `wanted`, which will end the run.
        """
        per_gradient = self.dimension * (1 + (self.objective.difference_steps is not None))
        gradient = self._needs_gradient * (2 if self.has_own_gradient else per_gradient)
        left, least = self.budget - self.cost, (wanted - size) * max(gradient, 1)
        if wanted < 2 * size or least + wanted * (gradient + 1) <= left:
            return wanted
        cut = int(left / (_POINTS_ON_A_CUT_SAMPLE * (gradient + 1)))
        if not (cut := cut if cut >= 2 * size else otherwise):
            return wanted
        self.explain(f"budget: max_cost covers no step on {wanted:,} draws")
        return cut

    def generator(self, name: str) -> "np.random.Generator":
        """Return a new random generator for a component's state, which checkpoints replay.

        The seed, the `name` and the number of earlier calls with that name decide it. It is
        independent of the problem's draws and of every other such generator.
        """
        self._generators[name] += 1
        return random_generator(self.seed, _COMPONENTS, self._generators[name], *name.encode())


class Point:
    """The objective at `x`, on `sample`, at `smoothing`. Its arrays are read-only."""

    __slots__ = ("_evaluation", "_known", "revision", "run", "sample", "smoothing", "x")

    def __init__(
        self,
        run: Run,
        x: Array,
        sample: Sample,
        smoothing: float,
        evaluation: Evaluation | None = None,
    ) -> None:
        self.run, self.x, self.sample, self.smoothing = run, x, sample, smoothing
        self.revision = run.objective.revision()
        self._evaluation = evaluation or run._source.at(self.variables, sample.stream, smoothing)
        self._known: dict[str, Any] = {}

    @property
    def evaluation(self) -> Evaluation:
        """The problem's own object, for a component that knows that kind of problem."""
        return self._evaluation.unwrapped()

    @property
    def variables(self) -> Array:
        """The problem's own x, which differs from `x` in a `Run.frame`."""
        return self.x if self.run.frame is None else self.run.frame.variables(self.x)

    @property
    def size(self) -> int:
        """The number of draws in the sample."""
        return self.sample.size

    @property
    def version(self) -> Hashable:
        """Equal for points whose values can be compared: the sample, smoothing and revision."""
        return self.sample, self.smoothing, self.revision

    @property
    def stated(self) -> "Point":
        """The point as the user is shown it, without any penalty. `revised` leads back."""
        is_due = self.revision is not None and "stated" not in self._known
        if is_due and (found := self._evaluation.stated()):
            self._known["stated"] = point = self._sharing(found[0], self.sample, found[1])
            point.revision = "stated", self.revision
        return self._known.get("stated") or self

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
            value = self._known["value"] = self._evaluation.value(self.sample.size)
            if not math.isfinite(value):
                self.run.last_not_finite = self
        return value

    @property
    def value_in_use(self) -> bool:
        """Whether the method pays for this value anyway: it is needed, or has been read."""
        return "value" in self._known or self.run._uses_value_at(self)

    @property
    def values(self) -> Array | None:
        """The value of each draw, or None if the problem lacks `Feature.VALUES`."""
        _ = self.value  # Through the point, so that a checkpoint has the cost.
        return self.evaluation.uncertainty(np.array([self.size])).values()

    @property
    def gradient(self) -> Array:
        """The gradient of `value`: the problem's, unless the direction supplies its own."""
        gradient: Array | None = self._known.get("gradient")
        if gradient is None:
            self._announce_gradient()
            own = self.run._differentiate
            gradient = own(self) if own else self._framed(self._evaluation.gradient(self.size))
            gradient.setflags(write=False)
            self._known["gradient"] = gradient
            if not math.isfinite(gradient.sum()):
                self.run.last_not_finite = self
        return gradient

    @property
    def gradient_in_use(self) -> bool:
        """Whether the method pays for this gradient anyway: it is needed, or has been read."""
        return self.run._needs_gradient or "gradient" in self._known

    @property
    def gradient_norm(self) -> float:
        """The Euclidean norm of the gradient, projected if there are bounds."""
        norm: float | None = self._known.get("gradient_norm")
        if norm is None:
            box, gradient = self.run.box, unframed(self.gradient, self.run)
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
        if self.run.has_own_gradient:
            return 0.0
        self._announce_gradient()
        return float(self.run._radius(self._evaluation.gradient_uncertainty(self.size))[0])

    @property
    def gradient_covariance(self) -> Array:
        """The covariance matrix of `gradient`: for a mean, that of one draw's over the size.

        A component that reads it should need `Feature.COVARIANCE`. It is then summed along with
        every gradient, at no further draws. If the problem does not give each draw's gradient, it
        is estimated from 64 batches, which takes a second pass once `gradient` has been read.
        """
        covariance: Array | None = self._known.get("gradient_covariance")
        if covariance is None:
            self._announce_gradient()
            if not self.run.has_own_gradient:
                covariance = self._evaluation.gradient_covariance(self.size)
            if covariance is None:
                rows = self._noise_of_batches()
                covariance = rows.T @ rows
            else:
                covariance = self._framed(self._framed(covariance).T).T
            covariance.setflags(write=False)
            self._known["gradient_covariance"] = covariance
        return covariance

    @property
    def gradient_variances(self) -> Array:
        """Its diagonal, without the matrix. A component that reads it needs `Feature.VARIANCES`."""
        if self.run.frame is not None:
            return self.gradient_covariance.diagonal()
        self._announce_gradient()
        own = None if self.run.has_own_gradient else self._evaluation.gradient_variances(self.size)
        return np.square(self._noise_of_batches()).sum(axis=0) if own is None else own

    @property
    def draw_gradients(self) -> Array | None:
        """A row for each draw, if the problem gives them. They are evaluated each time."""
        rows = self._evaluation.draw_gradients(self.size)
        return None if rows is None else self._framed(rows)

    @property
    def hessian(self) -> Array:
        """The Hessian of `value`, which needs `Feature.HESSIAN`. It costs n gradients."""
        hessian: Array | None = self._known.get("hessian")
        if hessian is None:
            if Feature.HESSIAN not in self.run.problem.provides:
                raise PluginError("The problem does not provide Feature.HESSIAN.")
            hessian = self._framed(self._framed(self._evaluation.hessian(self.size)).T).T
            self._known["hessian"] = hessian
            hessian.setflags(write=False)
        return hessian

    @property
    def curvature(self) -> Array:
        """Rows whose outer products sum to about the Hessian. It needs `Feature.CURVATURE`."""
        return self._framed(self._evaluation.curvature(self.size))

    def precisions(self, sizes: IntArray) -> Array:
        """Return the confidence radius at this x for each of `sizes`, which ascend."""
        return self.run._radius(self._evaluation.uncertainty(sizes))

    def known(self, name: str) -> Any:
        """Return an estimate if it was read, or None. It is for reports, and for no decision."""
        return self._known.get(name)

    def moved(self, x: Array) -> "Point":
        """Return the point at `x`, projected into the bounds, on the same sample."""
        box = self.run.box
        x = np.array(x, dtype=np.float64) if box is None else box.project(x)
        x.setflags(write=False)
        return Point(self.run, x, self.sample, self.smoothing)

    def stepped(self, vector: Array) -> "Point":
        """Return the point at ``x + vector``, or this one if the step is too short to tell."""
        return self if self.run.geometry.is_too_short(self, vector) else self.moved(self.x + vector)

    def on(self, sample: Sample | int) -> "Point":
        """Return the point at this x on another sample. A size alone stays on this stream.

        Sizes are clipped to ``[1, n_max]``. Where draws cannot be replayed, the result shares no
        evaluation with this point.
        """
        if not isinstance(sample, Sample):
            sample = Sample(sample, self.sample.stream)
        sample = clipped(sample, self.run)
        if sample.stream != self.sample.stream or not self.run._replays:
            return Point(self.run, self.x, sample, self.smoothing)
        if sample.size == self.sample.size:
            return self
        return self._sharing(self.x, sample, self._evaluation)

    def smoothed(self, smoothing: float) -> "Point":
        """Return the point at this x and sample with another smoothing."""
        if smoothing == self.smoothing:
            return self
        return Point(self.run, self.x, self.sample, smoothing)

    def revised(self) -> "Point":
        """Return this point under the objective's present revision. Its draws are kept."""
        if self.revision == self.run.objective.revision():
            return self
        return Point(self.run, self.x, self.sample, self.smoothing, self._evaluation.revised())

    def like(self, other: "Point") -> "Point":
        """Return the point at this x on the `version` of `other`, whose revision is the present."""
        return self.revised().on(other.sample).smoothed(other.smoothing)

    def _sharing(self, x: Array, sample: Sample, evaluation: Evaluation) -> "Point":
        point = Point(self.run, x, sample, self.smoothing, evaluation)
        point.revision = self.revision
        return point

    def _framed(self, slopes: Array) -> Array:
        return slopes if self.run.frame is None else slopes @ self.run.frame.axes

    def _announce_gradient(self) -> None:
        if not self.run._has_gradients:
            self.run._has_gradients = True
            self.run.geometry.before_gradient(self)

    def _noise_of_batches(self) -> Array:
        """Return rows whose outer products sum to the gradient's covariance."""
        count = min(self.size, _BATCHES)
        if count == 1:
            return np.full((1, self.x.size), np.inf)
        cuts = np.arange(count + 1) * self.size // count
        sizes = np.diff(cuts)[:, None]
        if self.run._replays:
            sums = [cut * self.on(cut).gradient for cut in cuts[1:].tolist()]
            means = np.diff([np.zeros(self.x.size), *sums], axis=0) / sizes
        else:
            means = np.array([self.on(size).gradient for size in sizes[:, 0].tolist()])
        centred = means - (sizes * means).sum(axis=0) / self.size
        return np.asarray(centred * np.sqrt(sizes / ((count - 1) * self.size)))


def release(run: Run) -> None:
    """Cut an ended run's ties to its points, so that their memory waits for no collector."""
    for name in ("_uses_value_at", "ask_guards", "last_not_finite"):
        setattr(run, name, attrs.fields_dict(Run)[name].default)


def values_of(points: Sequence[Point]) -> Array:
    """Return the value of each point of a run. Workers get the draws of all of them at once."""
    if new := [(p._evaluation, p.size) for p in points if "value" not in p._known]:
        points[0].run._source.expect_values(new)
    return np.array([point.value for point in points])


def read_at(point: Point, name: str, xs: Array, sizes: Sequence[int] = ()) -> Array:
    """Return the "value", "gradient" or "values" of `point` when moved to each row of `xs`.

    With ascending `sizes`, each x has an entry for each of them. Nothing of it is kept.
    """
    run, found = point.run, None
    if name == "gradient":
        point._announce_gradient()
    if not (name == "gradient" and run.has_own_gradient):
        ends = xs if run.box is None else run.box.project(xs)
        ends = ends if run.frame is None else np.array([run.frame.variables(x) for x in ends])
        where = point.sample.stream, point.smoothing, sizes or [point.size]
        found = run._source.at_each(name, ends, *where)
    if found is None:
        moved = map(point.moved, xs)
        points = (end.on(size) if sizes else end for end in moved for size in sizes or [0])
        return np.array([getattr(one, name) for one in points])
    if name == "gradient" and run.frame is not None:
        found = np.array([point._framed(row) for row in found])
    if not math.isfinite(found.sum()):
        is_bad = ~np.isfinite(found.reshape(len(xs), -1).sum(axis=1))
        run.last_not_finite = point.moved(xs[is_bad][-1]) if is_bad.any() else run.last_not_finite
    return found


def fault_at(point: Point) -> str:
    """Return what is known of the draws on which a point is not finite. Finding it is free."""
    meter, failure = point.run.meter, point.run.meter.last_failure
    with uncharged(meter):
        place = point.stated.variables, point.sample.stream, point.smoothing, point.size
        return point.run.objective.fault(*place) or failure


def unframed(gradient: Array, run: Run) -> Array:
    """Return a point's gradient in the problem's own variables."""
    return gradient if run.frame is None else gradient @ run.frame.inverse


def clipped(sample: Sample, run: Run) -> Sample:
    """Return `sample` within ``[1, n_max]``. All of a fixed data set is always the main stream."""
    if sample.size >= run.n_max:
        stream = 0 if run.problem.fixed_data and run.n_max == run.problem.n_max else sample.stream
        same = (sample.size, sample.stream) == (run.n_max, stream)
        return sample if same else Sample(run.n_max, stream)
    return sample if sample.size >= 1 else Sample(1, sample.stream)
