"""``auto`` beside the better of SciPy's BFGS and L-BFGS-B on the full sample."""

import fnmatch
from statistics import fmean, geometric_mean

import numpy as np
from rich.console import Console

from vssframe import InputError
from vssframe_bench._report import Report, Row
from vssframe_bench._speed._held_out import held_out_problems
from vssframe_bench._speed._race import run_best_scipy, run_ours
from vssframe_bench._speed._workloads import Maker, bench_problems, other_problems

_TOL = 1e-5


def benchmark(draws: int, seeds: int, pattern: str) -> Report:
    """Race on each problem whose name matches `pattern`, on `seeds` samples of size `draws`."""
    sets = {
        "The bench's smooth problems": bench_problems(),
        "Other problems": other_problems(),
        "Problems held out from tuning": held_out_problems(),
    }
    tables: dict[str, list[Row]] = {"Summary": []}
    with Console(stderr=True).status("") as status:
        for title, problems in sets.items():
            for name in fnmatch.filter(problems, pattern):
                status.update(name)
                tables.setdefault(title, []).append(_race(name, problems[name], draws, seeds))
            if title in tables:
                tables["Summary"].append(_summary(title, tables[title]))
    if not tables["Summary"]:
        raise InputError(f"No problem of the benchmark matches {pattern!r}.")
    return Report(
        f"auto beside SciPy: {draws:,} draws, {seeds} samples each",
        f"SciPy stops at a gradient norm of {_TOL:g}, or at that of auto's answer if it is larger. "
        "A pass is a value and a gradient for every draw. A gain is SciPy's figure over ours, and "
        "is summarised by its geometric mean. An unsolved run counts what it spent.",
        tables,
        {},
        [],
    )


def _race(name: str, make: Maker, draws: int, seeds: int) -> Row:
    ours, theirs = [], []
    for seed in range(seeds):
        work = make(np.random.default_rng(seed), draws)
        ours.append(run_ours(work, "auto", None, seed))
        theirs.append(run_best_scipy(work, max(_TOL, ours[-1].gradient_norm * ours[-1].solved)))
        del work  # The largest takes gigabytes.
    passes = [fmean(lap.passes for lap in laps) for laps in (ours, theirs)]
    return {
        "problem": name,
        "passes": passes[0],
        "SciPy's": passes[1],
        "gain in draws": passes[1] / passes[0],
        "gain in time": sum(lap.seconds for lap in theirs) / sum(lap.seconds for lap in ours),
        "solved": sum(lap.solved for lap in ours),
        "SciPy solved": sum(lap.solved for lap in theirs),
        "higher minimum": sum(a.fun > b.fun + 1e-4 for a, b in zip(ours, theirs, strict=True)),
        "lower minimum": sum(a.fun < b.fun - 1e-4 for a, b in zip(ours, theirs, strict=True)),
    }


def _summary(title: str, rows: list[Row]) -> Row:
    gains = {name: [row[name] for row in rows] for name in ("gain in draws", "gain in time")}
    return {
        "problems": title,
        **{name: geometric_mean(values) for name, values in gains.items()},
        **{f"least {name}": min(values) for name, values in gains.items()},
    }
