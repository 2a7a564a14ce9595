"""A cheap test that a draw's value does not depend on the other draws in its chunk.

A `fun` that takes a mean over its chunk, or standardises by it, defines no expectation: the answer
would depend on how the sample is cut. So a few draws are evaluated on their own and in company. A
difference counts only if it repeats, and is far more than rounding x could cause.
"""

import attrs
import numpy as np

from vssframe._kernel.arrays import Array
from vssframe._kernel.components import Verdict
from vssframe._kernel.errors import InputError
from vssframe._kernel.guards import Guard
from vssframe._kernel.point import Point, Run
from vssframe._kernel.result import Status
from vssframe._problems.objective import UserObjective

_FEW = 8
_MOST = 2048
_SHARE = 100  # The test takes about one part in this many of the cost so far.
_EARLY_COST = 100_000
_REPEATS = 4
_NOTICEABLE = 1e-3  # Of the spread of the values.
_ROUNDING = 1e-5  # Well above that of single precision.


@attrs.define
class _Tested:
    early: bool = False
    stalled: bool = False


class ChunkGuard(Guard):
    """Refuses such a `fun` once a run has cost enough to hide the test, stalls, or concludes."""

    def start(self, run: Run) -> _Tested | None:
        """Watch a user's vectorised function."""
        return _Tested() if takes_chunks(run) else None

    def review(self, point: Point, verdict: Verdict | None, state: _Tested) -> None:
        """Spare the user the rest of a long run."""
        if not state.early and point.run.cost >= _EARLY_COST:
            state.early = True
            require_separate_draws(point)

    def after_stall(self, stuck: Point, arrived: Point, state: _Tested) -> None:
        """Test before the gradient is blamed."""
        if stuck.gradient_in_use and not state.stalled:
            state.stalled = True
            require_separate_draws(stuck)

    def conclude(self, point: Point, verdict: Verdict, state: _Tested) -> Verdict:
        """Test at the answer, since the dependence may have been absent at an earlier x."""
        if point.gradient_in_use or verdict.status is Status.CONVERGED:
            require_separate_draws(point)
        return verdict


def takes_chunks(run: Run) -> bool:
    """Return whether the problem calls a user's function on several draws at once."""
    return isinstance(run.objective, UserObjective) and run.objective.vectorized


def require_separate_draws(point: Point) -> None:
    """Raise if the first draws have other values on their own than in a larger chunk."""
    size = min(max(point.run.cost // _SHARE, 2 * _FEW), _MOST, point.size)
    if not (few := min(_FEW, size // 2)):
        return

    def pair(x: Array) -> Array:
        return np.array([_values(point, x, count, few) for count in (few, size)])

    alone, together = first = pair(point.x)
    allowed = _NOTICEABLE * np.ptp(together) + _ROUNDING * np.abs(together).max()
    gaps = np.nan_to_num(np.abs(alone - together), nan=np.inf)
    if not gaps.max() > allowed:
        return
    rng = np.random.default_rng(0)
    for _ in range(_REPEATS):
        if not np.allclose(pair(point.x), first, rtol=0, atol=allowed, equal_nan=True):
            return  # It has randomness of its own.
        nudged = point.moved(point.x * (1 + _ROUNDING * rng.uniform(-1, 1, point.x.size))).x
        if not gaps.max() > np.abs(_values(point, nudged, size, few) - together).max():
            return
    i = int(gaps.argmax())
    raise InputError(
        f"The value that fun gives a draw depends on the other draws in its chunk: the same draw "
        f"has {alone[i]:.6g} among {few} draws and {together[i]:.6g} among more. The answer would "
        "depend on how the sample is cut. Look for a mean, a standardisation or len(xi) in fun, "
        "and work such things out once, from all the data, before you state the problem. A "
        "function of means that depend on x, such as a GMM criterion, is no Expectation: minimise "
        "it on all the data with scipy.optimize, or write a vssframe.plugin.Problem."
    )


def _values(point: Point, x: Array, size: int, few: int) -> Array:
    """Evaluate `size` draws together. It goes past any checkpoint, which need not have the test."""
    evaluation = point.run.objective.at(x, point.sample.stream, point.smoothing)
    evaluation.value(size)
    return np.asarray(evaluation.uncertainty(np.array([few])).values())
