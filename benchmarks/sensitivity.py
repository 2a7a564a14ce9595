"""Halve and double each constant of ``auto``, and report what that changes.

    python benchmarks/sensitivity.py NIST_FOLDER [PATTERN] [--factors 0.5 2] [--any]

A constant is a name in capitals or a number in a function, in ``builtin/auto``,
``builtin/derivative_free`` or ``_geometry``. A PATTERN such as ``tuning.*`` picks some. Each is
tried on the problems that read it. For each factor, a line gives how many of those runs changed,
their mean cost as a ratio, and how many lost or gained a success or ended higher or lower.
With ``--any`` the first run that changes is enough, which is far quicker.
"""

import argparse
import fnmatch
import multiprocessing
import statistics
import warnings
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from sensitivity_parts import knobs

knobs.install()

from sensitivity_parts.problems import problems  # noqa: E402 - vssframe is imported with knobs

_CLEARLY = 1e-6


class Outcome(NamedTuple):
    """How a run ended. One that raised has no success, and an infinite value."""

    success: bool
    fun: float
    slack: float
    cost: int
    x: bytes


def outcome(name: str) -> Outcome:
    """Run one problem with the knobs as they are."""
    try:
        result = RUNS[name]()
    except Exception:  # A number that is halved may be an index.
        return Outcome(False, float("inf"), 0.0, 1, b"")
    slack = _CLEARLY * abs(result.fun) + 0.1 * result.precision / result.sample_size**0.5
    return Outcome(result.success, result.fun, slack, result.cost, result.x.tobytes())


def effect(key: str, factor: float, first_only: bool) -> str:
    """Describe the runs that read one constant, when it is multiplied."""
    knobs.FACTORS.clear()
    knobs.FACTORS[key] = factor
    pairs = {}
    for name in READERS[key]:
        pairs[name] = BASE[name], outcome(name)
        if first_only and pairs[name][0] != pairs[name][1]:
            return f"x{factor:g}: changes {name}"
    changed = {name: pair for name, pair in pairs.items() if pair[0] != pair[1]}
    if not changed:
        return f"x{factor:g}: nothing"
    cost = statistics.geometric_mean(new.cost / old.cost for old, new in changed.values())
    counts = {
        "lost": sum(old.success > new.success for old, new in changed.values()),
        "gained": sum(old.success < new.success for old, new in changed.values()),
        "higher": sum(new.fun > old.fun + old.slack for old, new in changed.values()),
        "lower": sum(new.fun < old.fun - old.slack for old, new in changed.values()),
    }
    notes = "".join(f", {count} {what}" for what, count in counts.items() if count)
    return f"x{factor:g}: {len(changed)} change, cost {cost:.3f}{notes}"


def line(key: str, options: Any) -> str:
    """Return the report on one constant."""
    effects = (effect(key, factor, options.any) for factor in options.factors)
    return f"{key} | read by {len(READERS[key])} | {' | '.join(effects)}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("nist", type=Path)
    parser.add_argument("patterns", nargs="*", default=["*"])
    parser.add_argument("--factors", type=float, nargs="+", default=[0.5, 2.0])
    parser.add_argument("--any", action="store_true")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    RUNS, BASE, read = problems(options.nist), {}, {}
    for name in RUNS:
        knobs.READ.clear()
        BASE[name], read[name] = outcome(name), knobs.READ.copy()
    READERS = {key: [name for name in RUNS if key in read[name]] for key in knobs.KEYS}
    print(f"{len(RUNS)} problems, {sum(found.success for found in BASE.values())} successes")
    keys = [key for key in READERS if any(fnmatch.fnmatch(key, p) for p in options.patterns)]
    with multiprocessing.get_context("fork").Pool() as pool:
        for report in pool.imap(partial(line, options=options), keys):
            print(report, flush=True)
