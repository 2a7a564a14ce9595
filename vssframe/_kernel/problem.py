"""What the kernel asks of a problem.

A `Problem` is reusable data. Opening it for a run gives an `Objective`, which holds that run's
draws. The objective at one x, on one stream of draws, is an `Evaluation`: it answers for any
prefix of the stream and evaluates only the draws that it has not seen.
"""

import enum
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, Self

import attrs
import numpy as np
from numpy.typing import NDArray

from vssframe._kernel.arrays import Array, IntArray
from vssframe._kernel.box import Box
from vssframe._kernel.context import Context, DifferenceSteps, Meter
from vssframe._kernel.errors import PluginError, suggest
from vssframe._kernel.layout import Entries, Layout


class Feature(enum.Enum):
    """Something that a component may need, and a problem or another component may provide."""

    GRADIENT = "a gradient"
    REPLAY = "draws that can be replayed"
    SMOOTHING = "a smoothing parameter"
    MODEL = "a quadratic model"
    COVARIANCE = "the gradient's covariance"
    VARIANCES = "the variance of each entry of the gradient"
    CLIMBING = "steps along a heading that may climb"
    HESSIAN = "a Hessian"
    CURVATURE = "a stand-in for the Hessian"
    VALUES = "a value for each draw"
    SEARCH = "a search between the axes before each stall"


_FEATURES = frozenset(Feature)


def features(owner: object, attribute: str) -> frozenset[Feature]:
    """Read `needs` or `provides` of a problem, a component or its class, however it is written."""
    found = getattr(owner, attribute)
    if type(found) is frozenset and found <= _FEATURES:
        return found
    kind = owner if isinstance(owner, type) else type(owner)
    if hasattr(found, "__get__"):  # A class with a property, or a field for want of ClassVar.
        field = attrs.fields_dict(kind).get(attribute) if attrs.has(kind) else None
        found = field.default if field else None
        found = found if isinstance(found, Iterable | Feature) else None
    if not isinstance(found, Iterable) or isinstance(found, str):
        found = () if found is None else [found]
    return frozenset(_feature(entry, f"{kind.__name__}.{attribute}") for entry in found)


def _feature(entry: object, where: str) -> Feature:
    if isinstance(entry, Feature):
        return entry
    if isinstance(entry, str) and entry.upper() in Feature.__members__:
        return Feature[entry.upper()]
    hint = suggest(entry, Feature.__members__)
    raise PluginError(f"{where} must hold members of Feature, not {entry!r}. {hint}")


@attrs.frozen(eq=False)
class Uncertainty:
    """The sampling error of an estimate, as arrays with one entry per sample size.

    `variance` is that of the estimate itself (for a mean, the draws' variance over the size).
    `bias` is the estimate's expectation minus the true value. ``values()`` returns the value of
    each draw up to the last size, or None unless the estimate is the plain mean of those.
    """

    size: IntArray
    variance: Array
    bias: Array | float = 0.0
    values: Callable[[], Array | None] = attrs.field(default=lambda: None, kw_only=True, repr=False)


class Evaluation(ABC):
    """The objective at one x, on prefixes of one stream of draws."""

    @abstractmethod
    def value(self, size: int) -> float:
        """Return the estimate from the first `size` draws. It may be NaN or infinite."""

    @abstractmethod
    def gradient(self, size: int) -> Array:
        """Return the gradient of ``value(size)``."""

    @abstractmethod
    def uncertainty(self, sizes: IntArray) -> Uncertainty:
        """Return the sampling error of `value` at each of `sizes`, which ascend."""

    def gradient_uncertainty(self, size: int) -> Uncertainty:
        """Return the sampling error of the gradient's norm; zero if it is not known."""
        return Uncertainty(np.array([size]), np.zeros(1))

    def gradient_covariance(self, size: int) -> Array | None:
        """Return the covariance matrix of ``gradient(size)``, or None to have it estimated.

        A problem provides `Feature.COVARIANCE` if it costs no draws once the gradient is known.
        """
        return None

    def gradient_variances(self, size: int) -> Array | None:
        """Return the diagonal of that. It is worth having where that spares the matrix."""
        covariance = self.gradient_covariance(size)
        return None if covariance is None else covariance.diagonal()

    def draw_gradients(self, size: int) -> Array | None:
        """Return the gradient of each draw's value as a row, or None to have them differenced."""
        return None

    def hessian(self, size: int) -> Array:
        """Return the Hessian of ``value(size)``, if the problem provides `Feature.HESSIAN`."""
        raise PluginError(f"{type(self).__name__} has no method hessian(size).")

    def curvature(self, size: int) -> Array:
        """Return rows R, such that ``R.T @ R`` is like the Hessian, as in Gauss-Newton's method.

        A problem provides `Feature.CURVATURE` if they cost no draws once the gradient is known.
        """
        raise PluginError(f"{type(self).__name__} has no method curvature(size).")

    def revised(self) -> "Evaluation":
        """Return this x and stream under the present `Objective.revision`, sharing their draws."""
        return self

    def unrevised(self, size: int) -> dict[str, tuple[Any, Any]]:
        """Return what a revised value is made of: numbers by name, each with their standard errors.

        They must not depend on the revision. A checkpoint knows the problem by them.
        """
        return {}

    def stated(self) -> "tuple[Array, Evaluation] | None":
        """Return the x and the evaluation that this one stands in for, as a penalised one does.

        They are what the user is shown. Only an objective that has a revision is asked.
        """
        return None

    def unwrapped(self) -> "Evaluation":
        """Return the problem's own evaluation: this one, unless it only passes questions on."""
        return self


class Objective(ABC):
    """A problem opened for one run. Only `at` is required.

    Attributes
    ----------
    difference_steps
        None unless the gradient is taken by finite differences. The run then fits these steps to
        the problem, and watches for kinks and jumps.
    can_difference
        True if the run may set `difference_steps` in place of a gradient that has failed it.
    takes_chunks
        True if a user's function gets several draws at once. The run then tests that a draw's value
        does not depend on the others.
    """

    difference_steps: DifferenceSteps | None = None
    can_difference: bool = False
    takes_chunks: bool = False

    @abstractmethod
    def at(self, x: Array, stream: int, smoothing: float) -> Evaluation:
        """Return an `Evaluation`, having evaluated nothing yet.

        Stream 0 is the run's main sample; every other stream is drawn independently of it.
        A smoothing of 0 means the unsmoothed objective.
        """

    def revision(self) -> Hashable:
        """Return None, unless a guard changes the function during the run, as by new multipliers.

        Then return something that changes with it. An evaluation keeps the function of its time.
        """
        return None

    def expect_values(self, wanted: Sequence[tuple[Evaluation, int]]) -> None:  # noqa: B027
        """Take note that these evaluations will be asked for their values at these sizes, in turn.

        It is the chance to give workers all their draws at once. It must change no answer, and
        charge nothing yet.
        """

    def at_each(
        self, name: str, xs: Array, stream: int, smoothing: float, sizes: Sequence[int]
    ) -> Array | None:
        """Return the "value", the "gradient" or the draws' "values" at each x, on each size.

        It is a short cut for many small evaluations, and must charge and answer exactly as new ones
        from `at` would. None leaves them to `at`.
        """
        return None

    def worker_job(self) -> Callable[..., Any] | None:
        """Return the picklable function that `Workers.map` calls, or None to use no executor.

        It must be the same for every seed, so a task carries the seed if it needs one.
        """
        return None

    def in_draw_order(self, per_row: NDArray[Any]) -> NDArray[Any] | None:
        """Return one entry per row of fixed data in the main stream's order, or None if unknown.

        Raise `InputError` if there is not one for each row.
        """
        return None

    def fault(self, x: Array, stream: int, smoothing: float, size: int) -> str:
        """Return a sentence on a stored row at which the value or gradient is not finite."""
        return ""

    def begin_run(self, context: Context) -> None:  # noqa: B027 - optional
        """Take what the run offers, before any evaluation. Other callers of `open` may skip it."""

    def end_run(self) -> None:  # noqa: B027 - optional
        """Release what the run held, however it ended."""


class Problem(ABC):
    """Base class of everything that `minimize` accepts.

    Attributes
    ----------
    n_max
        The size of the full sample.
    provides
        The features that the problem offers to components.
    box
        The bounds, or None. A box of one pair applies to every variable.
    dimension
        The number of variables, or None if the start decides.
    fixed_data
        True if every stream is the same `n_max` draws in another order.
    row_labels
        The pandas index of fixed data, or None. A Series of clusters must be in its order.
    rows_given, counts
        How many rows of data the user gave, and how often each of them counts. Without
        `fixed_data`, those in use are the `terms_per_draw`, which `in_draw_order` then lists.
    groups
        Those of `Records`, or None. The rows that these two count are then its units.
    cluster, lags
        What `validate` takes if it is given neither.
    black_box
        True if the problem has values only, and each is dear. ``auto`` then does without gradients.
    auto_method
        The name of a method of the problem's own plugin, for ``auto`` to stand for; or None.
    is_mean
        False if the objective is not the mean of one value per draw. It then lacks
        `Feature.VALUES`, and may be undefined on a few draws and finite on more, as a ratio is.
    terms_per_draw
        How many independent terms one draw has, as when it is a draw for each of many people. Few
        draws then tell ``auto`` as much as many do elsewhere. An evaluation may give each one's
        value as ``terms(size)``, which shows collinear variables.
    trusted_gradient
        False if the gradient is a user's code, which is then checked before success is reported.
    x_scale
        A typical size of the variables, or of each, or None to have it measured.
    guards
        Instances of `Guard` that watch every run on this problem, after the built-in ones.
    """

    n_max: int
    provides: frozenset[Feature] = frozenset({Feature.GRADIENT, Feature.REPLAY})
    box: Box | None = None
    dimension: int | None = None
    fixed_data: bool = False
    row_labels: Any = None
    rows_given: int | None = None
    counts: Array | None = None
    groups: Any = None
    cluster: Any = None
    lags: int | None = None
    black_box: bool = False
    auto_method: str | None = None
    is_mean: bool = True
    terms_per_draw: int = 1
    trusted_gradient: bool = True
    x_scale: Array | None = None
    guards: Sequence[Any] = ()

    @abstractmethod
    def open(self, seed: int, meter: Meter) -> Objective:
        """Prepare a run. Equal seeds give equal draws; every evaluation is charged to `meter`."""

    def with_n_max(self, n_max: int) -> Self | None:
        """Return this problem on a full sample of another size, or None if there can be none."""
        return None

    def with_layout(self, layout: Layout) -> Self:
        """Return this problem for a start of that form. The x that it is given is always flat."""
        return self

    def entries_of(self, container: Any) -> Entries | None:
        """Take apart a piece of the start that is no dict, list or tuple; None if it is an array.

        Return its entries by name, and a function that makes such a container of a list of them.
        """
        return None

    def vector_mean(
        self, fun: Callable[..., Any] | None, jac: Any = None, name: str = "fun"
    ) -> "Problem | None":
        """Return the `VectorMean` of `fun` on this problem's draws, or None if it cannot lend them.

        Errors call it `name`. None stands for the problem's own function, if that may give vectors.
        """
        return None

    def checkpoint_facts(self) -> dict[str, Any]:
        """Return numbers, text or float arrays that must be the same for a checkpoint to resume.

        A digest goes under ``"data"``, which is None where it cannot be had.
        """
        return {}


def has_units(problem: Problem) -> bool:
    """Return whether it has stored rows beside its draws, as a simulated likelihood has."""
    return not problem.fixed_data and problem.rows_given is not None
