"""Running jobs on all cores, skipping those that the store already has."""

import itertools
import math
import os
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import joblib
from joblib.externals.loky import get_reusable_executor
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

from vssframe import InputError
from vssframe_bench._code import Code, Digests
from vssframe_bench._jobs import Job, Record, execute
from vssframe_bench._store import Store

_SOURCES_SEEN: dict[str, str] = {}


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
        digests = Digests()
        codes = {job.key: digests.of(job) for job in jobs}
        _renew_workers(digests.sources)
        stored, doubted = self._store.records, self._confirm(jobs, codes)
        wanted = [
            job
            for job in jobs
            if job.key in doubted or not _is_of(stored.get(job.key, {}), job, codes[job.key].digest)
        ]
        console = Console(stderr=True)
        columns = ("runs", BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
        display = Progress(*columns, console=console, transient=True, redirect_stdout=False)
        task = display.add_task("", total=len(jobs), completed=len(jobs) - len(wanted))
        if self._progress and len(wanted) < len(jobs):
            console.print(
                f"Resuming: {len(jobs) - len(wanted):,} of {len(jobs):,} runs are stored."
            )
        if self._progress and (stale := sum(job.key in stored for job in wanted)):
            console.print(f"Repeating {stale:,} stored runs, whose code or data differs.")
        if self._progress and console.is_terminal:
            display.start()
        try:
            for record in self._made(wanted, together):
                self._store.add(record | {"code": codes[record["key"]].digest})
                display.advance(task)
        finally:
            if display.live.is_started:
                display.stop()
        return [stored[job.key] for job in jobs]

    def _made(self, jobs: Sequence[Job], together: int) -> Iterator[Record]:
        workers = max(min(self._workers, len(jobs)), 1)
        pool = joblib.Parallel(workers, return_as="generator_unordered", batch_size=1)
        for records in pool(map(joblib.delayed(execute), _batches(jobs, together))):
            yield from records

    def _confirm(self, jobs: Sequence[Job], codes: Mapping[str, Code]) -> set[str]:
        """Return the stored runs to doubt, of those whose code or data cannot be told.

        A method's runs on a problem are kept if one of them comes out the same today.
        """
        stored, groups, doubted = self._store.records, defaultdict(list), set()
        for job in jobs:
            code = codes[job.key]
            then = stored[job.key].get("code") if job.key in stored else ""
            if then is None or (then == code.digest and not code.is_whole):
                groups[job.problem, job.method].append(job)
        for new in self._made([group[0] for group in groups.values()], 1):
            old = stored[new["key"]]
            is_same = all(old.get(name) == new.get(name) for name in ("status", "cost", "nit"))
            is_same &= new.keys() <= old.keys()
            is_same &= math.isclose(old.get("fun") or 0, new.get("fun") or 0, abs_tol=1e-12)
            for job in groups[new["problem"], new["method"]]:
                if not is_same:
                    doubted.add(job.key)
                elif "code" not in stored[job.key]:
                    self._store.add(stored[job.key] | {"code": codes[job.key].digest})
        return doubted


def _is_of(record: Record, job: Job, code: str) -> bool:
    labels = [record.get(name) for name in ("problem", "method", "seed", "code")]
    return labels == [job.problem, job.method, job.seed, code]


def _renew_workers(sources: Mapping[str, str]) -> None:
    """End the idle workers if they may have imported a module that has been edited since."""
    if any(_SOURCES_SEEN.get(name, digest) != digest for name, digest in sources.items()):
        get_reusable_executor(reuse=True).shutdown()
    _SOURCES_SEEN.update(sources)


def _batches(jobs: Sequence[Job], together: int) -> Iterator[list[Job]]:
    for _, group in itertools.groupby(jobs, key=lambda job: job.problem):
        while batch := list(itertools.islice(group, together)):
            yield batch
