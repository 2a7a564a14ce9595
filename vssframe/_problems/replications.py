"""Whether a simulation takes its randomness from `rng`, and how many replications have failed.

A replication must repeat with the same `rng`, and vary with another. The commonest mistakes are a
generator of the function's own that is never seeded, and one that is seeded alike in every call.
"""

import pickle
import random
import warnings

import attrs
import numpy as np

from vssframe._kernel.components import Verdict
from vssframe._kernel.context import Meter
from vssframe._kernel.errors import InputError
from vssframe._kernel.guards import Guard
from vssframe._kernel.point import Point, Run, values_of
from vssframe._kernel.problem import Feature, Problem
from vssframe._kernel.result import Result, Status

_REPEATS = 2
_ROUNDING = 1e-9
_REMEDY = "Take all randomness from rng, or seed any other generator with rng.integers(2**32)."


@attrs.define
class _Findings:
    is_checked: bool = False
    varies: bool = False
    remark: str = ""
    last: Point | None = None


@attrs.frozen
class ReplicationGuard(Guard):
    """Checks `auto`'s first point. Other methods pay for the check only if they get stuck."""

    skips: bool

    def start(self, run: Run) -> _Findings:
        """Return an empty record."""
        return _Findings()

    def review(self, point: Point, verdict: Verdict | None, state: _Findings) -> None:
        """Check the first point, and note whether the replications differ at any."""
        if not point.run.has_tol:
            _check(point, state)
        if state.last is not None and state.last.size > 1:  # The history has read its precision.
            state.varies |= bool(state.last.known("precision"))
        state.last = point

    def final_verdict(self, point: Point, verdict: Verdict, state: _Findings) -> Verdict:
        """Say what was found. Replications that do not repeat take the blame for a stall."""
        can_pay = point.run.cost + 2 * _REPEATS * (1 + point.x.size) <= point.run.meter.limit
        if verdict.status is Status.STALLED and can_pay:
            _check(point, state)
            if state.remark:
                verdict = attrs.evolve(verdict, message="No step lowers the objective.")
        remarks = [verdict.message, state.remark]
        if not state.varies and point.size > 1 and point.known("precision") == 0:
            remarks.append(
                "Every replication gave the same value, so fun ignores rng or seeds a generator of "
                f"its own, and x may suit that one outcome alone. {_REMEDY} If fun has no "
                "randomness, set n_max=1."
            )
        return attrs.evolve(verdict, message=" ".join(filter(None, remarks)))


def with_failures(result: Result, problem: Problem, meter: Meter) -> Result:
    """Add to the message what became of replications that failed, once all have been run."""
    guard = next((one for one in problem.guards if isinstance(one, ReplicationGuard)), None)
    if guard is None or not meter.failures:
        return result
    remark = meter.last_failure
    if guard.skips and result.status is Status.NOT_FINITE:
        remark = f"More failed than max_failure_rate allows. {remark}"
    elif guard.skips:
        remark = _warned(skipped(meter))
    return attrs.evolve(result, message=f"{result.message} {remark}")


def skipped(meter: Meter) -> str:
    """Return what is said of replications that were left out."""
    return (
        f"{meter.failures:,} replications failed and were skipped. That biases the answer if they "
        f"would have been better or worse than the rest. The last was this. {meter.last_failure}"
    )


def _check(point: Point, state: _Findings) -> None:
    """Run the first replications again, once in a run."""
    run = point.run
    if state.is_checked or Feature.REPLAY not in run.problem.provides:
        return
    state.is_checked, first = True, point.on(min(point.size, _REPEATS))
    known, repeated = np.asarray(first.values), np.asarray(first.moved(first.x).values)
    if (gaps := np.abs(repeated - known) > _ROUNDING * np.abs(known)).any():
        i = int(gaps.argmax())
        state.remark = _warned(
            f"A replication does not repeat: with the same x and rng, fun gave {known[i]:.10g} and "
            f"then {repeated[i]:.10g}. It draws from a global or unseeded generator, or keeps some "
            f"state, which makes comparisons far noisier. {_REMEDY} If that cannot be done, give "
            "a Simulation common_random_numbers=False and use the method 'auto'."
        )
    elif known.size > 1 and known[0] == known[1] and _seeds_globally(first.moved(first.x)):
        raise InputError(
            "Every replication is the same: fun seeds a global generator alike in each call, "
            f"whatever its rng is. {_REMEDY}"
        )


def _seeds_globally(point: Point) -> bool:
    """Return whether two replications both take a global generator to one and the same state."""
    saved, before, after = (np.random.get_state(), random.getstate()), set(), []
    try:
        for size in (1, 2):
            np.random.seed(size)
            random.seed(size)
            before |= _global_states()
            values_of([point.on(size)])
            after.append(_global_states())
    finally:
        np.random.set_state(saved[0])
        random.setstate(saved[1])
    return bool((after[0] & after[1]) - before)


def _global_states() -> set[bytes]:
    return {pickle.dumps(np.random.get_state()), pickle.dumps(random.getstate())}


def _warned(remark: str) -> str:
    warnings.warn(remark, RuntimeWarning, stacklevel=2)
    return remark
