"""vssframe beside xlogit and jaxlogit, as whole processes with default settings."""

import statistics
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mixed_logit_parts.fits import CASES, vssframe_model
from mixed_logit_parts.processes import Finished, heading, own, row, run

_OWN_FITS = 6
_OWN_PROCESSES = 3
_JUDGING_DRAWS = 2**13


def compare(
    folder: Path, cases: Sequence[str], peers: Sequence[str], python: str, limit: float
) -> None:
    """Print each library's times, and how many times longer a peer takes than vssframe."""
    titles = ("Warm fit, s", "Process, s", "First process, s", "Peak MB", "LL", "Exact LL")
    heading("Case", "Library", *titles, "Other load")
    for name in cases:
        task = ("fits", "vssframe", name, folder)
        vssframe_model(CASES[name]).fit(folder / CASES[name].file, 32)  # Fills the usual cache.
        runs = [own((*task, 1), cold=True), own((*task, _OWN_FITS))]
        runs += [own((*task, 1)) for _ in range(_OWN_PROCESSES)]
        first, fits = runs[0].seconds, runs[1].lines
        warm = statistics.median(fit["seconds"] for fit in fits[1:])
        process = statistics.median(finished.seconds for finished in runs[2:])
        times = f"{warm:.2f}", f"{process:.2f}", f"{first:.1f}"
        busy = max(finished.disturbance for finished in runs)
        row(name, "vssframe", *times, *_quality(folder, name, fits[-1]), f"{busy:.1f}")
        for peer in peers:
            done = run(("fits", peer, name, folder, 2), python=python, limit=limit)
            quality = _quality(folder, name, done.lines[0]) if done.lines else ("", "", "")
            ratios = _peer_times(done, warm, process, first)
            row("", peer, *ratios, *quality, f"{done.disturbance:.1f}")


def _peer_times(done: Finished, warm: float, process: float, first: float) -> tuple[str, str, str]:
    if done.failure:
        before = f"first fit {done.lines[0]['seconds']:.0f}" if done.lines else "no fit finished"
        return done.failure, before, ""
    again = done.lines[1]["seconds"]
    whole = done.seconds - again
    return (
        f"{again:.1f} ({again / warm:.0f}x)",
        f"{whole:.1f} ({whole / process:.1f}x)",
        f"({whole / first:.1f}x)",
    )


def _quality(folder: Path, name: str, fit: dict[str, Any]) -> tuple[str, str, str]:
    """Judge a fit on many draws that no library has seen, since each reports on its own."""
    model, data = vssframe_model(CASES[name]), folder / CASES[name].file
    common = model.log_likelihood(data, fit["params"], _JUDGING_DRAWS, 1, placement="posterior")
    reported = f"{fit['log_likelihood']:.1f}{'' if fit['converged'] else ', not converged'}"
    return f"{fit['megabytes']:,.0f}", reported, f"{common:.1f}"
