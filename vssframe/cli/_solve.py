"""``vssframe solve``: run one method on one problem."""

import argparse
import contextlib
import json
import math
import sys
from functools import partial
from pathlib import Path
from typing import Any

from vssframe import InputError, Result, VssError, compose, minimize
from vssframe._problem_source import describe_failure, load_problem
from vssframe._registry import catalogue, lookup, registered
from vssframe.cli._settings import with_settings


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
    add("--seed", type=int, help="decides the draws (default: a new one, which is printed)")
    add("--tol", type=float, help="the gradient norm to reach on the full sample")
    add("--max-cost", type=float, help="the most to spend, as values + n * gradients")
    add("--max-iter", type=int, help="the most steps to try")
    add("--baseline", action="store_true", help="solve again on the full sample, and compare costs")
    add("--json", action="store_true", help="print the result as JSON")
    for name, about in _outputs().items():
        add(f"--{name}", dest=f"output:{name}", type=Path, metavar="PATH", help=about)


def _outputs() -> dict[str, str]:
    """Return the installed outputs, and the project's others so that asking is explained."""
    known = {
        name: f"needs {distribution}"
        for distribution, offered in catalogue().items()
        for name in offered.get("output", ())
    }
    return known | {e.name: e.description for e in registered() if e.kind == "output"}


def run(arguments: argparse.Namespace) -> int:
    """Solve, and print the result."""
    solver = with_settings(compose(arguments.solver or arguments.method), arguments.settings)
    paths = {name: getattr(arguments, f"output:{name}") for name in _outputs()}
    outputs = [(lookup("output", name).item, path) for name, path in paths.items() if path]
    for output, path in outputs:
        if path.is_dir() or not path.parent.is_dir():
            raise InputError(f"Cannot write {path}: it must be a file in an existing folder.")
        output.check(path)
    with contextlib.redirect_stdout(sys.stderr):  # What a user's code prints is not the result.
        problem, x0 = load_problem(arguments.problem)
        if (x0 := arguments.x0 or x0) is None:
            raise InputError("There is no start. Define x0 in the file, or give --x0.")
        limits = {name: getattr(arguments, name) for name in ("tol", "max_cost", "max_iter")}
        solve = partial(minimize, problem, x0, progress=True, **limits)
        baseline = None
        try:
            result = solve(method=solver, seed=arguments.seed)
            if arguments.baseline:
                full = compose(solver, sample_scheduler="fixed")
                baseline = solve(method=full, seed=result.seed)
        except VssError:
            raise
        except Exception as error:
            raise InputError(
                f"Solving {arguments.problem} raised {describe_failure(error)}"
            ) from error
    if arguments.json:
        compared = {} if baseline is None else {"baseline": _as_json(baseline)}
        print(json.dumps(_as_json(result) | compared, indent=2))
    else:
        print(result)
        if baseline is not None:
            print(f"\n{_comparison(result, baseline)}")
    for output, path in outputs:
        output.write(result, path)
    return 0 if result.success else 1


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

    counts = ("nit", "nfev", "njev", "cost", "sample_size", "smoothing", "seed")
    return {
        "success": result.success,
        "status": int(result.status),
        "message": result.message,
        "x": [number(entry) for entry in result.x],
        "fun": number(result.fun),
        "jac": [number(entry) for entry in result.jac],
        "precision": number(result.precision),
        **{name: getattr(result, name) for name in counts},
    }
