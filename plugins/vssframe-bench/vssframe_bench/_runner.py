"""Running jobs on all cores, skipping those that the store already has."""

import itertools
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

import joblib
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

from vssframe import InputError
from vssframe_bench._jobs import Job, Record, execute
from vssframe_bench._store import Store


class Runner:
    """Turns jobs into records."""

    def __init__(
        self, out: str | os.PathLike[str] | None, workers: int | None, progress: bool
    ) -> None:
        if workers is not None and not (isinstance(workers, int) and workers >= 1):
            raise InputError(f"workers must be an integer >= 1, not {workers!r}.")
        self._store = Store(None if out is None else Path(out))
        self._workers, self._progress = workers or joblib.cpu_count(), progress

    def run(self, jobs: Sequence[Job], together: int = 1) -> list[Record]:
        """Return a record per job, in order. Runs of milliseconds are best sent `together`."""
        wanted = [job for job in jobs if job.key not in self._store.records]
        console = Console(stderr=True)
        columns = ("runs", BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
        display = Progress(*columns, console=console, transient=True, redirect_stdout=False)
        task = display.add_task("", total=len(jobs), completed=len(jobs) - len(wanted))
        if self._progress and len(wanted) < len(jobs):
            console.print(
                f"Resuming: {len(jobs) - len(wanted):,} of {len(jobs):,} runs are stored."
            )
        if self._progress and console.is_terminal:
            display.start()
        try:
            workers = max(min(self._workers, len(wanted)), 1)
            pool = joblib.Parallel(workers, return_as="generator_unordered", batch_size=1)
            for records in pool(map(joblib.delayed(execute), _batches(wanted, together))):
                for record in records:
                    self._store.add(record)
                display.advance(task, len(records))
        finally:
            if display.live.is_started:
                display.stop()
        return [self._store.records[job.key] for job in jobs]


def _batches(jobs: Sequence[Job], together: int) -> Iterator[list[Job]]:
    for _, group in itertools.groupby(jobs, key=lambda job: job.problem):
        while batch := list(itertools.islice(group, together)):
            yield batch
