"""What `validate` returns."""

import math
from collections.abc import Callable
from statistics import NormalDist
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from vssframe._display.results import aligned, as_html
from vssframe._inference.delta_method import WaldTest
from vssframe._inference.estimates import Estimates, Parameters, tabulated
from vssframe._kernel.arrays import Array
from vssframe._kernel.errors import InputError, VssError
from vssframe._kernel.result import Detailed


@attrs.frozen(eq=False, kw_only=True, repr=False)
class Validation(Detailed):
    """The outcome of `validate`.

    Attributes
    ----------
    fun, interval
        The estimate of the expectation at the result's x, and a confidence interval for it.
    x_std_errors
        The standard error of each variable, as a minimiser of the result's `sample_size` draws.
        It is 0 for a variable held by its bound, and NaN where `message` says why.
    x_covariance
        The covariance matrix whose diagonal holds their squares.
    x_draw_errors
        The part of each that more draws would remove. That is all of it, unless the problem has
        data beside its draws, as a simulated likelihood has.
    details
        What the kind of problem adds, such as ``j_p_value``. Each is an attribute too.
    confidence
        The coverage of `interval`, and the one that `sample_size_for` assumes.
    fresh
        False for a fixed data set, which has no other draws than those of the run.
    message
        What was estimated, and any reason for doubt.
    sample_size, cost, seed
        The draws behind `fun`, all that was evaluated, and the seed that repeats it.
    """

    fun: float
    interval: tuple[float, float]
    x_std_errors: Array
    x_covariance: Array
    x_draw_errors: Array
    details: dict[str, Any]
    confidence: float
    fresh: bool
    message: str
    sample_size: int
    cost: int
    seed: int
    _solved_size: int
    _parameters: Parameters

    def table(
        self, function: Callable[[Any], Any] | float | None = None, level: float | None = None
    ) -> Estimates:
        """Return each variable's estimate, std_error, z, p, and lower and upper limit at `level`.

        It is a dict of those columns, each a dict by name. It prints as a table, and
        ``pandas.DataFrame`` takes it. With G clusters, p and the limits come from Student's t with
        G - 1 degrees of freedom.

        Parameters
        ----------
        function
            Gives the rows instead, with errors by the delta method. ``function(p)`` gets the
            variables in the form of the start, and a vector also takes their names. It returns a
            number, a list, an array, a Series or a dict of those. An error is NaN where the value
            is not identified. A number in this place is the `level`.
        level
            None is the validation's `confidence`.
        """
        return self._parameters.table(function, self.confidence if level is None else level)

    def wald(self, function: Callable[[Any], Any]) -> WaldTest:
        """Test that all values of a `function`, such as `table` takes, are zero.

        Return the ``statistic``, its ``degrees_of_freedom`` q, which leave out restrictions that
        follow from the others, and ``p``. That comes from the chi-square distribution or, with G
        clusters, from F(q, G - 1) for the statistic over q. It is NaN if a value has no error.
        """
        return self._parameters.wald(function)

    def sample_size_for(self, accuracy: ArrayLike) -> int:
        """Return the `n_max` that puts each variable within `accuracy` of the true minimiser.

        `accuracy` is a number, or one per variable: the half-width of a confidence interval.
        """
        try:
            wanted = np.broadcast_to(np.asarray(accuracy, float), self.x_std_errors.shape)
        except (TypeError, ValueError):
            wanted = np.zeros(1)
        if not (wanted > 0).all():
            raise InputError(
                f"accuracy must be a number > 0, or one per variable, not {accuracy!r}."
            )
        if np.isnan(self.x_std_errors).any():
            raise VssError(f"No sample size can be given. {self.message}")
        quantile = NormalDist().inv_cdf((1 + self.confidence) / 2)
        ratio = quantile * (self.x_draw_errors / wanted).max()
        return max(math.ceil(self._solved_size * ratio**2), 1)

    def __repr__(self) -> str:
        return aligned(self._facts())

    def _repr_html_(self) -> str:
        facts = {name: text for name, text in self._facts().items() if name != "x_std_errors"}
        return as_html(facts, tabulated(self.table()))

    def _facts(self) -> dict[str, str]:
        low, high = self.interval
        return {
            "fun": f"{self.fun:.8g}",
            "interval": f"[{low:.8g}, {high:.8g}] at {100 * self.confidence:g}%",
            "x_std_errors": np.array2string(self.x_std_errors, precision=3, threshold=20),
            "message": self.message,
            "cost": f"{self.cost:,}",
        }
