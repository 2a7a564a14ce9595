"""A cheap test that a draw's value does not depend on the other draws in its chunk.

A `fun` that takes a mean over its chunk, or standardises by it, defines no expectation: the answer
would depend on how the sample is cut. Nor does one that reads a neighbouring draw. So a few draws
are evaluated in small chunks and in a larger one. A difference counts only if it repeats, and is
far more than rounding x could cause.
"""

import attrs
import numpy as np

from vssframe._kernel.arrays import Array
from vssframe._kernel.components import Verdict
from vssframe._kernel.errors import InputError
from vssframe._kernel.guards import Guard
from vssframe._kernel.point import Point, Run
from vssframe._kernel.result import Status
from vssframe._problems.evaluation.chunking import power_of_two

_FEW = 8
_MOST = 2048
_SHARE = 100  # The test takes about one part in this many of the cost so far.
_EARLY_DRAWS = 250_000
_REPEATS = 4
_NOTICEABLE = 1e-3  # Of the spread of the values.
_ROUNDING = 1e-5  # Well above that of single precision.


@attrs.define
class _Tested:
    early: bool = False


class ChunkGuard(Guard):
    """Refuses such a `fun` once a run has cost enough to hide the test, stalls, or concludes."""

    def start(self, run: Run) -> _Tested | None:
        """Watch a user's vectorised function."""
        return _Tested() if run.objective.takes_chunks else None

    def review(self, point: Point, verdict: Verdict | None, state: _Tested) -> None:
        """Spare the user the rest of a long run."""
        meter = point.run.meter
        if not state.early and meter.nfev + meter.njev >= _EARLY_DRAWS:
            state.early = True
            require_separate_draws(point)

    def after_stall(self, stuck: Point, arrived: Point, state: _Tested) -> None:
        """Test before the gradient is blamed."""
        if stuck.gradient_in_use:
            require_separate_draws(stuck, most=2 * _FEW)

    def final_verdict(self, point: Point, verdict: Verdict, state: _Tested) -> Verdict:
        """Test at the answer, since the dependence may have been absent at an earlier x."""
        if verdict.status is Status.CONVERGED or (verdict.is_at_rest and point.gradient_in_use):
            require_separate_draws(point)
        return verdict


def require_separate_draws(point: Point, most: int = _MOST) -> None:
    """Raise if the first draws differ between two small chunks and one of up to `most`."""
    size = min(power_of_two(max(point.run.cost // _SHARE, 2 * _FEW)), most, point.run.n_max)
    if not (few := min(_FEW, size // 2)):
        return

    def values(x: Array, *ends: int) -> Array:
        """Evaluate chunks with these ends, past any checkpoint, which need not have the test."""
        evaluation = point.run.objective.at(x, point.sample.stream, point.smoothing)
        for end in ends:
            evaluation.value(end)
        return np.asarray(evaluation.uncertainty(np.array([2 * few])).values())

    def pair() -> Array:
        return np.array([values(point.x, few, 2 * few), values(point.x, size)])

    alone, together = first = pair()
    allowed = _NOTICEABLE * np.ptp(together) + _ROUNDING * np.abs(together).max()
    gaps = np.nan_to_num(np.abs(alone - together), nan=np.inf)
    if not gaps.max() > allowed:
        return
    rng = np.random.default_rng(0)
    for _ in range(_REPEATS):
        if not np.allclose(pair(), first, rtol=0, atol=allowed, equal_nan=True):
            return  # It has randomness of its own.
        nudged = point.moved(point.x * (1 + _ROUNDING * rng.uniform(-1, 1, point.x.size))).x
        if not gaps.max() > np.abs(values(nudged, size) - together).max():
            return
    i = int(gaps.argmax())
    raise InputError(
        f"The value that fun gives a draw depends on the other draws in its chunk: the same draw "
        f"has {alone[i]:.6g} among {few} draws and {together[i]:.6g} among more. The answer would "
        "depend on how the sample is cut. Look for a mean, a standardisation, a lag or len(xi) in "
        "fun, and work such things out once, from all the data, before you state the problem. A "
        "function of means that depend on x, such as a GMM criterion, is no Expectation: state it "
        "as the Moments or FunctionOfMeans of vssframe-moments."
    )
