"""The command lines of ``compare``, ``reproduce`` and ``benchmark``."""

import argparse
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from vssframe import InputError
from vssframe.plugin import stdout_to_stderr

if TYPE_CHECKING:
    from vssframe_bench._report import Report


def configure_compare(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of ``compare``."""
    add = parser.add_argument
    listed: dict[str, Any] = {"nargs": "+", "action": "extend", "required": True}
    add("--methods", metavar="METHOD", help="names, or solver files ending in .toml", **listed)
    add("--problems", metavar="PROBLEM", help="names, patterns with *, or file.py:name", **listed)
    add("--seeds", type=int, default=10, help="runs of each method on each problem (default: 10)")
    add("--tol", type=float, default=1e-5, help="the gradient norm to reach (default: 1e-5)")
    add("--max-cost", type=float, help="each run's budget (default: 1,000 passes over the sample)")
    add("--no-baselines", action="store_true", help="leave out SciPy's BFGS and L-BFGS-B")
    _configure_shared(parser, "")


def configure_reproduce(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of ``reproduce``."""
    parser.add_argument("study", help="linesearch, nonmonotone, gsls, btrda or slcp")
    parser.add_argument(
        "--quick", action="store_true", help="fewer runs, smaller cases and no verdict"
    )
    _configure_shared(parser, " (default: reproduce-STUDY, unless --json is given)")


def configure_benchmark(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of ``benchmark``."""
    add = parser.add_argument
    add("part", choices=("auto", "framework"), help="auto beside SciPy, or overhead and scaling")
    add("--draws", type=int, default=200_000, help="the full sample's size (default: 200,000)")
    add("--seeds", type=int, default=3, help="samples for each problem (default: 3)")
    add("--only", default="*", metavar="PATTERN", help="the problems whose names match")
    add("--json", action="store_true", help="print the tables as JSON")


def _configure_shared(parser: argparse.ArgumentParser, default: str) -> None:
    add = parser.add_argument
    add("--out", type=Path, metavar="FOLDER", help=f"keep the runs and reports here{default}")
    add("--workers", type=int, help="processes to use (default: one per core)")
    add("--json", action="store_true", help="print the tables as JSON")


def run_compare(arguments: argparse.Namespace) -> int:
    """Compare, and print the report. Failed runs are part of it, so the status is 0."""
    from vssframe_bench._compare import compare

    with stdout_to_stderr():  # Each worker loads the plugins again, and they may print.
        report = compare(
            _split(arguments.methods),
            _split(arguments.problems),
            seeds=arguments.seeds,
            tol=arguments.tol,
            max_cost=arguments.max_cost,
            baselines=not arguments.no_baselines,
            out=arguments.out,
            workers=arguments.workers,
            progress=True,
        )
    return _show(report, arguments)


def run_reproduce(arguments: argparse.Namespace) -> int:
    """Run a study, print its summary, and write the details to a folder."""
    from vssframe_bench._studies import reproduce

    if arguments.out is None and not arguments.json and os.access(".", os.W_OK):
        arguments.out = Path(f"reproduce-{arguments.study}{'-quick' * arguments.quick}")
    shared = {"out": arguments.out, "workers": arguments.workers, "progress": True}
    with stdout_to_stderr():
        report = reproduce(arguments.study, quick=arguments.quick, **shared)
    return _show(report, arguments)


def run_benchmark(arguments: argparse.Namespace) -> int:
    """Measure, and print the report."""
    from vssframe_bench._speed import _auto, _framework

    if min(arguments.draws, arguments.seeds) < 1:
        raise InputError("--draws and --seeds must be 1 or more.")
    if arguments.part == "auto":
        report = _auto.benchmark(arguments.draws, arguments.seeds, arguments.only)
    else:
        report = _framework.benchmark(arguments.draws)
    print(report.to_json() if arguments.json else report)
    return 0


def _split(items: list[str]) -> list[str]:
    """Accept commas between names as well as spaces, but leave an existing file's name whole."""
    return [
        part
        for item in items
        for part in ([item] if Path(item).exists() else item.split(","))
        if part
    ]


def _show(report: "Report", arguments: argparse.Namespace) -> int:
    print(report.to_json() if arguments.json else report)
    if arguments.out is None:
        print("For figures, CSV, JSON and HTML, and to resume, give --out FOLDER.", file=sys.stderr)
    else:
        print(f"Wrote {arguments.out / 'report.html'} and the files beside it.", file=sys.stderr)
    return 0
