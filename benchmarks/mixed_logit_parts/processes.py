"""Running a measurement in a process of its own, so that its time and memory are its own."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Finished:
    """The JSON lines that a process printed, how long it ran, and why it failed if it did."""

    lines: list[dict[str, Any]]
    seconds: float
    failure: str | None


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
    folder, start = Path(__file__).parents[1], time.perf_counter()
    try:
        done = subprocess.run(
            command, cwd=folder, env=environment, capture_output=True, timeout=limit, check=False
        )
        last = (done.stderr.decode().strip() or f"exit status {done.returncode}").splitlines()[-1]
        output, failure = done.stdout, last if done.returncode else None
    except subprocess.TimeoutExpired as expired:
        output, failure = expired.stdout or b"", f"stopped after {limit:g} s"
    lines = [json.loads(line) for line in output.splitlines() if line.startswith(b"{")]
    return Finished(lines, time.perf_counter() - start, failure)


def own(arguments: Sequence[object], settings: Mapping[str, str] | None = None) -> Finished:
    """Run a measurement of vssframe, which must not fail."""
    finished = run(arguments, settings)
    if finished.failure:
        sys.exit(f"{' '.join(map(str, arguments))} failed: {finished.failure}")
    return finished


def row(*cells: object) -> None:
    """Print a row of a Markdown table."""
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def heading(*titles: str) -> None:
    """Print the start of a Markdown table, under the machine's load."""
    print(f"\nLoad {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores\n")
    row(*titles)
    row(*["---"] * len(titles))
