"""The paper's heuristic: a tenth of the sample more after every tenth of the iterations."""

import attrs

from vssframe.plugin import Point, Run, SampleScheduler, Step, option


@attrs.frozen
class Heuristic(SampleScheduler):
    """Equal increases of the sample at equal intervals."""

    iterations: int = option(
        30, "K: the iterations expected in all. The paper takes them from a 'vss' run.", ge=1
    )
    stages: int = option(10, "The number of sizes, the last of which is the full one.", ge=1)

    def first_sample(self, run: Run, state: None) -> int:
        """Start on the first stage."""
        return self._size(0, run.n_max)

    def before_step(self, point: Point, state: None) -> Point:
        """Keep to the schedule, also when a partial sample is already solved."""
        return point

    def next_sample(self, step: Step, state: None) -> int:
        """Follow the schedule, unless the sample is already ahead of it."""
        run = step.start.run
        return max(self._size(run.iteration + 1, run.n_max), step.start.size)

    def _size(self, iteration: int, n_max: int) -> int:
        per_stage = max(int(self.iterations / self.stages + 0.5), 1)
        return -(-n_max * (iteration // per_stage + 1) // self.stages)
