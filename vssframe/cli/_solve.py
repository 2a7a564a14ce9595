"""``vssframe solve``: run one method on one problem."""

import argparse
import dataclasses
import json
import math
import sys
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from vssframe import InputError, Result, Solver, VssError, compose, minimize
from vssframe._problems.loading import describe_failure, load_problem
from vssframe.cli._outputs import add_flags, checked_writer
from vssframe.cli._settings import with_settings
from vssframe.cli._workers import local_workers
from vssframe.plugin import Problem, flat_start, stdout_to_stderr


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the arguments."""
    add = parser.add_argument
    add("problem", metavar="NAME|FILE.py:PROBLEM", help="a name from `vssframe list`, or your own")
    base = parser.add_mutually_exclusive_group().add_argument
    base("--method", default="auto", help="a method from `vssframe list` (default: auto)")
    base("--solver", type=Path, metavar="FILE.toml", help="a solver file")
    add(
        "--set",
        action="append",
        default=[],
        dest="settings",
        metavar="SLOT.OPTION=VALUE",
        help="change an option, or with SLOT=NAME a component; may be repeated",
    )
    add("--x0", type=_vector, help="the start, as in --x0=-1,1.2 (default: the problem's x0)")
    add("--starts", type=int, metavar="N", help="race this many starts around x0")
    add("--seed", type=int, help="decides the draws (default: a new one, which is printed)")
    add("--tol", type=float, help="the gradient norm to reach on the full sample")
    add("--max-cost", type=float, help="the most to spend, as values + n * gradients")
    add("--max-iter", type=int, help="the most steps to try")
    add("--workers", type=int, metavar="N", help="evaluate the draws on N local processes")
    add("--checkpoint", type=Path, metavar="PATH", help="record the run here, or resume it")
    add("--save", type=Path, metavar="PATH", help="write the whole result, for Result.load")
    add("--baseline", action="store_true", help="solve again on the full sample, and compare costs")
    add("--json", action="store_true", help="print the result as JSON")
    add_flags(parser)


def run(arguments: argparse.Namespace) -> int:
    """Solve, and print the result."""
    solver = with_settings(compose(arguments.solver or arguments.method), arguments.settings)
    write_outputs = checked_writer(arguments)
    try:
        with stdout_to_stderr():  # What a user's code prints is not the result.
            result, baseline = _solve(arguments, solver)
    except KeyboardInterrupt as interrupt:
        if best := getattr(interrupt, "vssframe_result", None):
            _report(arguments, best, None)
            if arguments.save:
                best.save(arguments.save)
        raise
    try:
        _report(arguments, result, baseline)
    finally:  # Also if the reader of standard output has gone.
        write_outputs(result)
    return 0 if result.success else 1


def _solve(arguments: argparse.Namespace, solver: Solver) -> tuple[Result, Result | None]:
    problem, x0 = load_problem(arguments.problem)
    if arguments.x0:
        x0 = _in_form_of(x0, problem, arguments.x0)
    if x0 is None:
        raise InputError("There is no start. Define x0 in the file, or give --x0.")
    options = {name: getattr(arguments, name) for name in ("tol", "max_cost", "max_iter", "starts")}
    try:
        layout = flat_start(problem, x0)[2]
        with local_workers(arguments.workers, problem, layout, arguments.problem) as pool:
            solve = partial(minimize, problem, x0, progress=True, executor=pool, **options)
            result = solve(method=solver, seed=arguments.seed, checkpoint=arguments.checkpoint)
            if not arguments.baseline:
                return result, None
            baseline = compose(compose("auto", **result.solver), sample_scheduler="vssframe:fixed")
            return result, solve(method=baseline, seed=result.seed)
    except Exception as error:
        if best := getattr(error, "vssframe_result", None):
            print(f"The best point so far:\n{best}\n", file=sys.stderr)
            if arguments.save:
                best.save(arguments.save)
        if isinstance(error, VssError):
            raise
        notes = getattr(error, "__notes__", [])[: -1 if best else None]  # The last is on `best`.
        cause = f"Solving {arguments.problem} raised {describe_failure(error)}"
        raise InputError(". ".join([cause, *notes])) from error


def _in_form_of(x0: Any, problem: Problem, numbers: list[float]) -> Any:
    """Return the `numbers` of --x0 in the form of the file's start, if that has one."""
    try:
        layout = flat_start(problem, x0)[2]
    except InputError:  # The flag also stands in for a start that is missing or unusable.
        return numbers
    if layout.is_vector:
        return numbers
    if len(numbers) != layout.size:
        raise InputError(f"--x0 has {len(numbers)} entries, but the file's x0 has {layout.size}.")
    return layout.params(np.array(numbers))


def _report(arguments: argparse.Namespace, result: Result, baseline: Result | None) -> None:
    if arguments.json:
        compared = {} if baseline is None else {"baseline": _as_json(baseline)}
        print(json.dumps(_as_json(result) | compared, indent=2))
    else:
        print(result)
        if baseline is not None:
            print(f"\n{_comparison(result, baseline)}")


def _vector(text: str) -> list[float]:
    try:
        return [float(entry) for entry in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected numbers and commas, not {text!r}") from None


def _comparison(result: Result, baseline: Result) -> str:
    spent = f"The same solver with the full sample at every step costs {baseline.cost:,}"
    if not (result.success and baseline.success):
        return f"{spent}. The costs are not comparable, because not both runs converged."
    share = result.cost / baseline.cost
    verdict = f"saved {1 - share:.0%} of that" if share <= 1 else f"cost {share - 1:.0%} more"
    distance = math.dist(result.x, baseline.x)
    return f"{spent}.\nVarying the sample {verdict}; the two answers are {distance:.1g} apart."


def _as_json(result: Result) -> dict[str, Any]:
    def number(value: float) -> float | None:
        return float(value) if math.isfinite(value) else None

    minima = [
        dataclasses.asdict(end) | {"x": [*map(number, end.x)], "fun": number(end.fun)}
        for end in result.minima
    ]
    counts = ("nit", "nfev", "njev", "cost", "sample_size", "smoothing", "seed", "failures")
    return {
        "success": result.success,
        "status": int(result.status),
        "message": result.message,
        "x": [number(entry) for entry in result.x],
        "fun": number(result.fun),
        "jac": [number(entry) for entry in result.jac],
        "precision": number(result.precision),
        "gain_interval": result.gain_interval and list(map(number, result.gain_interval)),
        **{name: getattr(result, name) for name in counts},
        **({"minima": minima} if minima else {}),
        "details": {
            name: np.asarray(np.frompyfunc(number, 1, 1)(value)).tolist()
            for name, value in result.details.items()
        },
    }
