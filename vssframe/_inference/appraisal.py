"""What `validate` asks a guard that has ``appraise(point, inquiry)``, and what that returns."""

from collections.abc import Callable
from typing import Any

import attrs

from vssframe._kernel.arrays import Array
from vssframe._kernel.result import Result


@attrs.frozen(eq=False)
class Inquiry:
    """A `result` to be judged at some `confidence`, with its standard errors if `x_errors`.

    ``covariance(rows)`` is that of the mean of one row per draw. It allows for clusters, if the
    user `has_clusters`.
    """

    result: Result
    confidence: float
    x_errors: bool
    has_clusters: bool
    covariance: Callable[[Array], Array]


@attrs.frozen(eq=False, kw_only=True)
class Appraisal:
    """What a kind of problem knows of its own answer. Every part is optional.

    Attributes
    ----------
    details, remarks
        Entries for `Validation.details`, and sentences for its message.
    data_covariance
        The covariance of the gradient that is due to data, and so remains with any number of draws.
    normals
        The gradients, as rows, of functions that x must keep at their present values.
    mean_normals, mean_draws
        The same for functions that are means, and their values in one row per draw.
    """

    details: dict[str, Any] = attrs.Factory(dict)
    remarks: tuple[str, ...] = ()
    data_covariance: Array | None = None
    normals: Array | None = None
    mean_normals: Array | None = None
    mean_draws: Array | None = None

    def __or__(self, later: "Appraisal") -> "Appraisal":
        given = {k: v for k, v in attrs.asdict(later, recurse=False).items() if v is not None}
        given.update(details=self.details | later.details, remarks=self.remarks + later.remarks)
        return attrs.evolve(self, **given)
