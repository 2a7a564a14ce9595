"""When to measure the Hessian on a small sample, and on how many draws.

Steps on the full sample are the dear ones, and BFGS needs many to learn what n gradients on a few
percent of the draws can show. A measured Hessian makes each of those steps gain a digit or more,
however the variables are scaled. BFGS then corrects it with the exact pairs.
"""

import math

import attrs

from vssframe.builtin.auto import tuning
from vssframe.builtin.auto.parts import is_late, round_size, scaled_norm
from vssframe.builtin.auto.svrg import part_size
from vssframe.plugin import Point


@attrs.define
class Probes:
    """Decides when to measure, and on how many draws.

    A measurement within the budget is made whenever the sample has doubled. One beyond it is made
    only when BFGS is so slow that the steps it would save cost well more than it does. That is
    asked at intervals that double, and on reaching the full sample.

    Where SVRG corrects the steps, a rougher matrix will do. It is measured before the full sample,
    and not again if it has served well.
    """

    budget: float
    size: int = 0
    steps: int = 0  # On a sample of about that size.
    measured: int = 0  # The size of the sample at the last measurement within the budget.
    patience: int = attrs.Factory(lambda: tuning.PATIENCE)
    norms: list[float] = attrs.Factory(list)

    def draws_due(self, point: Point) -> int:
        """Count a step, and return on how many draws to measure before it; 0 for not now."""
        n, n_max = point.x.size, point.run.n_max
        if not self.budget:
            return 0
        self.steps += 1
        if point.size >= 2 * self.size:
            self.size, self.steps, record, self.norms = point.size, 0, self.norms, []
            if draws := self._on_arrival(point, steps=len(record) + 1):
                self.measured = point.size
                return draws
            if not point.is_full or len(record) < tuning.SHORTEST_RECORD:
                return 0
        else:
            self.norms.append(scaled_norm(point, point.gradient))
            if len(self.norms) < self.patience:
                return 0
            record, self.norms = self.norms, []
        draws = min(max(self._affordable(point), self.patience * n), point.size)
        if _steps_needed(record) < tuning.STEPS_ONCE_MEASURED + n * draws / n_max:
            return 0
        if draws < tuning.EARLY_PROBE_DRAWS * n and not point.is_full:
            return 0
        if n * n * draws > tuning.MOST_STAKED * point.run.cost:
            return 0
        self.patience *= 2
        return draws

    def _affordable(self, point: Point, share: float = 1.0) -> int:
        return min(int(share * self.budget / point.x.size * point.run.n_max), point.size)

    def _on_arrival(self, point: Point, steps: int) -> int:
        """Return the draws for a new sample, after so many `steps` on the one before."""
        n, n_max = point.x.size, point.run.n_max
        is_rough = part_size(point.run) > 0
        late = is_late(point.size, point.run) if is_rough else point.is_full
        draws = self._affordable(point, 1.0 if late else tuning.EARLY_PROBE)
        if draws < n * (tuning.PROBE_DRAWS if late else tuning.EARLY_PROBE_DRAWS):
            return 0
        if not is_rough:
            return draws
        is_repeat = self.measured > 0 and late == is_late(self.measured, point.run)
        if is_repeat and steps <= tuning.STEPS_IF_SERVED:
            return 0
        wanted = float(tuning.PROBE_DRAWS * n)
        if late:
            wanted = max(wanted, min(tuning.ROUGH_PROBE * n_max / n, tuning.MOST_PROBE_DRAWS * n))
            wanted *= tuning.PROBE_GROWTH if is_repeat else 1
        return min(round_size(min(wanted, draws)), point.size)


def _steps_needed(norms: list[float]) -> float:
    """Return the steps that a full sample takes, at the pace between the record's two halves."""
    half = len(norms) // 2
    before, now = min(norms[:half]), min(norms[half:])
    return (
        half * math.log(tuning.FULL_FALL) / math.log(before / now) if 0 < now < before else math.inf
    )
