"""The scheduler of ``auto``: the stages of ``staged``, arranged for the least time.

Sizes are round, and stages too small to be worth their calls are left out. A large stage spends
only gradients. Its sampling error is taken from the stage before, and its values are read only if
its gradient casts doubt on the x that it was handed.
"""

import math

import attrs

from vssframe.builtin.auto.sizes import LARGE, round_size
from vssframe.builtin.auto.staged import Stage, Staged, stage_norm
from vssframe.plugin import Point, Run

_SMALL_PART = 4
_NEGLIGIBLE, _WORTH_A_CALL = 1024, 256  # A stage below both this share and this size is left out.
_LOOSER = 4  # Another step on a large stage costs as much as the rehearsal that would do its work.
_USUAL = 8  # In sampling errors: a gradient on new draws that casts no doubt.


@attrs.frozen
class LeanStaged(Staged):
    """Nested stages of round sizes, the large ones judged by their gradients alone."""

    def stays_small(self, n_max: int) -> bool:
        """Return whether the stage before the full sample is a small part of a large one."""
        return n_max >= LARGE and self.factor >= _SMALL_PART

    def first_sample(self, run: Run, state: Stage) -> int:
        """Start on the smallest stage that is worth its calls."""
        worth = self._size_above(min(run.n_max // _NEGLIGIBLE, _WORTH_A_CALL) - 1, run.n_max)
        if run.problem.terms_per_draw >= _WORTH_A_CALL:
            return self._size_above(self.smallest // 2 - 1, run.n_max)
        return max(super().first_sample(run, state), worth)

    def _size(self, exact: float, n_max: int) -> int:
        return round_size(exact) if n_max >= LARGE and self.factor >= 2 else int(exact)

    def _bound(self, point: Point, state: Stage) -> float:
        if point.size >= LARGE and state.trail and point.known("value") is None:
            return state.trail[-1][1]
        return super()._bound(point, state)

    def _is_lost_in_noise(self, point: Point, norm: float, state: Stage) -> bool:
        if point.size >= LARGE and state.noise < math.inf:
            return not norm > _LOOSER * self.noise_share * state.noise
        return super()._is_lost_in_noise(point, norm, state)

    def _entered(self, point: Point, larger: Point, entry: Point, state: Stage) -> Point:
        if larger.size >= LARGE:
            ratio, norm = math.sqrt(larger.size / point.size), stage_norm(larger, larger.gradient)
            is_usual = norm <= _USUAL * ratio * state.noise < math.inf
            state.noise = min(state.noise, norm / ratio / math.sqrt(2))
            # A convex function is no further above its value at the entry than this.
            if is_usual and larger.gradient @ (point.x - entry.x) <= state.margin:
                return larger
        return super()._entered(point, larger, entry, state)
