"""Running a measurement in a process of its own, so that its time and memory are its own."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

_QUIET = 0.2
_PATIENCE = 5  # Seconds.
_TRIES = 3


@dataclass(frozen=True)
class Finished:
    """The JSON lines that a process printed, how long it ran, and why it failed if it did.

    `disturbance` is the number of cores that other processes kept busy meanwhile.
    """

    lines: list[dict[str, Any]]
    seconds: float
    failure: str | None
    disturbance: float


def _used_by_others() -> float:
    """Return the processor time so far of everything but this process and its children."""
    machine = psutil.cpu_times()
    return machine.user + machine.nice + machine.system - sum(os.times()[:4])


def _wait_for_quiet() -> None:
    for _ in range(2 * _PATIENCE):
        before = _used_by_others()
        time.sleep(0.5)
        if _used_by_others() - before < 0.5 * _QUIET:
            return


def run(
    arguments: Sequence[object],
    settings: Mapping[str, str] | None = None,
    python: str = sys.executable,
    limit: float | None = None,
) -> Finished:
    """Run a module of this package, named first, with further environment variables."""
    module, *rest = map(str, arguments)
    environment = {**os.environ, **(settings or {})}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # An installed package has its bytecode.
    command = [python, "-m", f"{__package__}.{module}", *rest]
    _wait_for_quiet()
    folder, others, start = Path(__file__).parents[1], _used_by_others(), time.perf_counter()
    try:
        done = subprocess.run(
            command, cwd=folder, env=environment, capture_output=True, timeout=limit, check=False
        )
        last = (done.stderr.decode().strip() or f"exit status {done.returncode}").splitlines()[-1]
        output, failure = done.stdout, last if done.returncode else None
    except subprocess.TimeoutExpired as expired:
        output, failure = expired.stdout or b"", f"stopped after {limit:g} s"
    lines = [json.loads(line) for line in output.splitlines() if line.startswith(b"{")]
    seconds = time.perf_counter() - start
    return Finished(lines, seconds, failure, max(_used_by_others() - others, 0) / seconds)


def own(
    arguments: Sequence[object], settings: Mapping[str, str] | None = None, cold: bool = False
) -> Finished:
    """Run a measurement of vssframe, which must not fail, and repeat it if it was disturbed.

    With `cold`, it finds no compiled kernel.
    """
    tries = []
    for _ in range(_TRIES):
        with tempfile.TemporaryDirectory() as empty:
            cache = {"NUMBA_CACHE_DIR": empty} if cold else {}
            tries.append(run(arguments, {**(settings or {}), **cache}))
        if tries[-1].failure:
            sys.exit(f"{' '.join(map(str, arguments))} failed: {tries[-1].failure}")
        if tries[-1].disturbance < _QUIET:
            break
    return min(tries, key=lambda finished: finished.disturbance)


def row(*cells: object) -> None:
    """Print a row of a Markdown table."""
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def heading(*titles: str) -> None:
    """Print the start of a Markdown table."""
    print()
    row(*titles)
    row(*["---"] * len(titles))
