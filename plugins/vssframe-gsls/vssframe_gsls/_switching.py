"""The GSLS rule: Armijo's search (11) until it first fails, and gains from then on."""

import attrs

from vssframe.plugin import Run, Search, Step, option
from vssframe_gsls._gains import Counts, StochasticApproximation


@attrs.frozen
class Switching(StochasticApproximation):
    """A line search that gives way, once and for good, to a gain sequence."""

    restart: bool = option(False, "Variant II: begin the sequence at the switch, not at the start.")
    threshold: float = option(0.0, "C: switch when the gradient norm is below this.", ge=0)
    max_backtracks: int = option(5, "m: switch when this many backtracks do not suffice.", ge=0)
    sufficient_decrease: float = option(
        1e-4, "c_1: the share of the promised decrease that a step must achieve.", gt=0, lt=1
    )
    backtrack_factor: float = option(0.5, "beta: what a refused step is multiplied by.", gt=0, lt=1)

    def start(self, run: Run) -> Counts:
        """Return the counts, with the line search in use."""
        return Counts(searching=True)

    def take(self, search: Search, state: Counts) -> Step:
        """Search if that has never failed; otherwise step by the next gain."""
        state.see(search.start.gradient)
        if state.searching:
            if search.start.gradient_norm >= self.threshold:
                for trial in search.backtrack(self.backtrack_factor, self.max_backtracks):
                    if trial.decreases(self.sufficient_decrease):
                        return trial.accept()
            state.searching = False
            if self.restart:
                state.iteration = state.turns = 0
        return self._step_by_gain(search, state)
