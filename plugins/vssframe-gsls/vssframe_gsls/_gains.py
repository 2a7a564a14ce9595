"""Stochastic approximation: steps whose lengths, the gains, come from a sequence.

Every sequence is ``a / (count + 1 + A) ** q``. The count is the iteration k, or for Kesten's rule
the number s_k of times that the gradient has turned by more than a right angle. In the adaptive
rule, q depends on how near to one half the share of such turns is.
"""

from typing import ClassVar

import attrs

from vssframe.plugin import Array, Feature, Point, Run, Search, Step, StepRule, Trial, option

_SLOWEST_DECAY = 0.501


@attrs.frozen
class _Sequence:
    scale: float
    offset: float = 0.0
    exponent: float | None = 1.0  # None: adaptive.
    counts_turns: bool = False


_SEQUENCES = {
    "harmonic": _Sequence(1.0),
    "A": _Sequence(1.0, 100.0, _SLOWEST_DECAY),
    "B": _Sequence(0.1, 100.0, _SLOWEST_DECAY),
    "C": _Sequence(0.1),
    "D": _Sequence(1.0, counts_turns=True),
    "E": _Sequence(0.1, counts_turns=True),
    "F": _Sequence(1.0, 100.0, None),
    "G": _Sequence(0.1, 100.0, None),
}


@attrs.define
class Counts:
    """The iterations and turns so far, and whether a line search is still in use."""

    searching: bool
    iteration: int = -1
    turns: int = 0
    last_gradient: Array | None = None

    def see(self, gradient: Array) -> None:
        """Begin an iteration."""
        self.iteration += 1
        self.turns += self.last_gradient is not None and bool(gradient @ self.last_gradient < 0)
        self.last_gradient = gradient


@attrs.frozen
class StochasticApproximation(StepRule):
    """Steps from a gain sequence, with no function values."""

    needs: ClassVar[frozenset[Feature]] = frozenset({Feature.GRADIENT})
    provides: ClassVar[frozenset[Feature]] = frozenset({Feature.CLIMBING})
    handles_bounds: ClassVar[bool] = True

    gains: str = option(
        "harmonic",
        "1/(k+1); or A, B: a/(k+101)^0.501; C: 0.1/(k+1); D, E: Kesten's; F, G: adaptive exponent. "
        "A, D and F have a = 1; B, E and G have a = 0.1.",
        choices=tuple(_SEQUENCES),
    )
    gain_scale: float | None = option(None, "a, in place of the sequence's.", kind=float, gt=0)
    gain_offset: float | None = option(None, "A, in place of the sequence's.", kind=float, ge=0)

    def start(self, run: Run) -> Counts:
        """Return the counts."""
        return Counts(searching=False)

    def uses_value_at(self, point: Point, state: Counts) -> bool:
        """Return whether a line search is in use."""
        return state.searching

    def take(self, search: Search, state: Counts) -> Step:
        """Step by the next gain."""
        state.see(search.start.gradient)
        return self._step_by_gain(search, state)

    def _step_by_gain(self, search: Search, counts: Counts) -> Step:
        sequence = _SEQUENCES[self.gains]
        scale = sequence.scale if self.gain_scale is None else self.gain_scale
        offset = sequence.offset if self.gain_offset is None else self.gain_offset
        exponent = sequence.exponent
        if exponent is None:
            exponent = max(1 - abs(counts.turns / max(counts.iteration, 1) - 0.5), _SLOWEST_DECAY)
        count = counts.turns if sequence.counts_turns else counts.iteration
        gain = scale / (count + 1 + offset) ** exponent
        trial = Trial.along(search.start, gain * search.heading.vector)
        return trial.accept() if trial.move.any() else Step.stall(search.start)
