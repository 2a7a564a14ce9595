"""Algorithm 3: halve the smoothing as the sample grows, then cut it as the residual falls.

It works on any problem with a smoothing parameter. Lemma 3's threshold needs the matrices, so it
joins the other limits only for a `StochasticLCP`.
"""

from typing import ClassVar

import attrs

from vssframe import InputError
from vssframe.plugin import Feature, Point, Run, Sample, SmoothingUpdate, Step, option
from vssframe_slcp._residual import LcpEvaluation


@attrs.define
class _Memory:
    first: Point | None = None
    reference: float | None = None  # beta tilde


@attrs.frozen
class Threshold(SmoothingUpdate):
    """Smoothing steered by the sample size, and on the full sample by the unsmoothed value."""

    needs: ClassVar[frozenset[Feature]] = frozenset({Feature.SMOOTHING, Feature.REPLAY})

    initial: float = option(1.0, "mu_0: the first smoothing.", gt=0)
    final: float = option(1e-6, "epsilon: the smoothing at which the run may succeed.", gt=0)
    error_share: float = option(
        0.5, "alpha: cut once the smoothing error is this share of the value.", gt=0, lt=1
    )
    progress_ratio: float = option(
        0.5, "xi bar: cut once the value is this share of what it was at the last cut.", gt=0, lt=1
    )
    error_constant: float = option(1.0, "kappa bar: the smoothing error per unit of mu.", gt=0)
    gradient_slack: float = option(
        100.0, "gamma: Lemma 3 bounds the gradient's error by this multiple of the value.", gt=0
    )

    def __attrs_post_init__(self) -> None:
        if self.final > self.initial:
            raise InputError("final must not be greater than initial.")

    def limits(self) -> tuple[float, float]:
        """Return `initial` and `final`."""
        return self.initial, self.final

    def start(self, run: Run) -> _Memory:
        """Return the reference value, which is not evaluated until it is needed."""
        return _Memory()

    def before_step(self, point: Point, state: _Memory) -> float:
        """Halve if the residual is below the smoothing (step S3)."""
        state.first = state.first or point
        return point.smoothing / 2 if point.gradient_norm < point.smoothing else point.smoothing

    def next_smoothing(self, step: Step, sample: Sample, state: _Memory) -> float:
        """Apply Algorithm 3."""
        smoothing = step.start.smoothing
        if sample.size > step.start.size:
            return smoothing / 2
        if not step.start.is_full or sample.size < step.start.size:
            return smoothing
        exact = step.end.smoothed(0.0)
        if state.reference is None:
            assert state.first is not None
            state.reference = state.first.on(sample).smoothed(0.0).value
        error = abs(exact.value - step.end.value)
        if not exact.value <= max(self.progress_ratio * state.reference, error / self.error_share):
            return smoothing
        state.reference = exact.value
        limits = [self.final, smoothing / 2]
        if exact.value > 0:  # The paper's values are; others would give no usable limit.
            limits.append(self.error_share * exact.value / (2 * self.error_constant))
            if isinstance(exact.evaluation, LcpEvaluation):
                limits.append(
                    exact.evaluation.smoothing_threshold(self.gradient_slack * exact.value)
                )
        return min(limits)
