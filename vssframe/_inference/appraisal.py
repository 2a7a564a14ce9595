"""What `validate` asks a guard that has ``appraise(point, inquiry)``, and what that returns."""

from collections.abc import Callable
from typing import Any, ClassVar

import attrs
import numpy as np

from vssframe._inference.dependence import Dependence
from vssframe._kernel.arrays import Array
from vssframe._kernel.result import Result


@attrs.frozen(eq=False)
class XError:
    """The sampling error of the minimiser near a point. The arrays are NaN if it has a `fault`.

    Attributes
    ----------
    covariance
        The covariance matrix of the variables; 0 for one that is held by its bound.
    step
        The Newton step from the point to the minimiser of its sample.
    fault
        A sentence on why there are no standard errors, or None.
    data_covariance
        What data adds to `covariance`, however many draws there are.
    flat
        As rows, the moves along which x is not identified. The covariance then holds only for
        functions that do not change along them. Entries are 0 for variables that have no part.
    remarks
        Sentences for the message.
    FIRMLY
        By how many standard errors x must press on a limit to count as held by it.
    """

    FIRMLY: ClassVar[float] = 3.0

    covariance: Array
    step: Array
    fault: str | None = None
    data_covariance: Array | float = 0.0
    flat: Array | None = None
    remarks: tuple[str, ...] = ()

    @classmethod
    def unknown(cls, n: int, fault: str) -> "XError":
        """Return the outcome for `n` variables whose error cannot be given."""
        return cls(np.broadcast_to(np.nan, (n, n)), np.full(n, np.nan), fault)

    @property
    def std_errors(self) -> Array:
        """The standard error of each variable."""
        return np.sqrt(np.diag(self.covariance))


@attrs.frozen(eq=False, kw_only=True)
class Appraisal:
    """What a kind of problem knows of its own answer. Every part is optional.

    Attributes
    ----------
    details, remarks
        Entries for `Validation.details`, and sentences for its message.
    data_covariance
        The covariance of the gradient that is due to data, and so remains with any number of draws.
    data_rise
        With that: given another x, how much higher the objective is, and the error of this that is
        due to data.
    draw_covariance, draw_error
        With that, where the problem's own errors are over its data: the part of the gradient's
        covariance that is due to draws, and the bias and standard error that they give the value.
    normals
        The gradients, as rows, of functions that x must keep at their present values.
    limits
        The same for functions that are at a limit which they must not rise above.
    mean_normals, mean_draws
        The same as `normals` for functions that are means, and their values in one row per draw.
    mean_limits
        The outward gradients of those means that are only at a limit.
    absorbed
        The part of the gradient that the multipliers of all those limits take out of the objective.
    x_error
        The sampling error of x, if the problem has a formula for it. Nothing is then differenced.
    """

    details: dict[str, Any] = attrs.Factory(dict)
    remarks: tuple[str, ...] = ()
    data_covariance: Array | None = None
    data_rise: Callable[[Array], tuple[float, float]] | None = None
    draw_covariance: Array | None = None
    draw_error: tuple[float, float] | None = None
    normals: Array | None = None
    limits: Array | None = None
    mean_normals: Array | None = None
    mean_draws: Array | None = None
    mean_limits: Array | None = None
    absorbed: Array | None = None
    x_error: XError | None = None

    def __or__(self, later: "Appraisal") -> "Appraisal":
        given = {k: v for k, v in attrs.asdict(later, recurse=False).items() if v is not None}
        given.update(details=self.details | later.details, remarks=self.remarks + later.remarks)
        return attrs.evolve(self, **given)


@attrs.frozen(eq=False)
class Inquiry:
    """A `result` to be judged at some `confidence`, with its standard errors if `x_errors`.

    `dependence` says how the draws depend on each other, and gives the covariance of their means.
    `of_data` is the same for the rows of a problem that has data beside its draws, and else it too.
    `names` are the variables', and `known` is what the guards before this one have found.
    """

    result: Result
    confidence: float
    x_errors: bool
    dependence: Dependence
    of_data: Dependence
    names: tuple[str, ...]
    known: Appraisal = attrs.Factory(Appraisal)
