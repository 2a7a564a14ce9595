"""Any methods on any problems: the same samples, the same tolerance and the same budget."""

import math
import os
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from vssframe import InputError, Result, Solver, compose
from vssframe.plugin import Problem
from vssframe_bench._baselines import BASELINES
from vssframe_bench._entrants import Case, cases_of, solvers_of
from vssframe_bench._jobs import Job, Record
from vssframe_bench._plots import Lines, panels, profile_figure
from vssframe_bench._profile import profile_rows
from vssframe_bench._report import Report, Row, mean_and_error
from vssframe_bench._runner import Runner

_DEFAULT_PASSES = 1000
_PANELS_PER_FIGURE = 12


def compare(
    methods: Sequence[str | os.PathLike[str]] | Mapping[str, str | os.PathLike[str] | Solver],
    problems: Sequence[str] | Mapping[str, str | tuple[Problem, ArrayLike]],
    *,
    seeds: int = 10,
    tol: float = 1e-5,
    max_cost: float | None = None,
    baselines: bool = True,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    progress: bool = False,
) -> Report:
    """Run every method on every problem, once for each seed.

    Parameters
    ----------
    methods
        Names and solver files, or a dict from labels to those or to solvers.
    problems
        Names, patterns such as ``"rosenbrock-*"`` and ``"file.py:name"``, or a dict from labels to
        those or to pairs ``(problem, x0)``.
    seeds
        The number of runs. Seed s gives every method the same sample.
    tol, max_cost
        These replace the methods' own. The default budget is 1,000 values and gradients on each
        problem's full sample.
    baselines
        Add SciPy's BFGS and L-BFGS-B on the full sample.
    out
        A folder for each run as it ends, and for the report. Runs already in it are not repeated.
    workers
        The number of processes; by default one per core.
    progress
        Show a bar on standard error, if that is a terminal.

    Examples
    --------
    >>> report = compare(["auto"], ["rosenbrock-0.01"], seeds=2, workers=1)
    >>> [(row["method"], row["solved"]) for row in report.tables["Performance profile"]]
    [('auto', 1.0), ('scipy-bfgs', 1.0), ('scipy-lbfgsb', 1.0)]
    """
    if not (isinstance(seeds, int) and seeds >= 1):
        raise InputError(f"seeds must be an integer >= 1, not {seeds!r}.")
    compose(stopping_test={"tol": tol, "max_cost": max_cost})  # Checks their ranges.
    solvers = solvers_of(methods)
    solvers |= {name: name for name in BASELINES if baselines and name not in solvers}
    cases = cases_of(problems)
    jobs = [
        Job(
            problem=problem,
            method=method,
            seed=seed,
            solver=solver,
            source=case.source,
            identity=case.identity,
            tol=tol,
            max_cost=max_cost or _DEFAULT_PASSES * case.full_pass,
            traced=seed == 0,
            measure=_true_value,
        )
        for problem, case in cases.items()
        for seed in range(seeds)
        for method, solver in solvers.items()
    ]
    runs = Runner(out, workers, progress).run(jobs)
    report = Report(
        f"{len(solvers)} methods on {len(cases)} problems, {seeds} seeds each",
        f"Solved means a gradient norm of at most {tol:g} on the full sample. Cost is values plus "
        "n times gradients, and like the seconds it is a mean over the solved runs only.",
        {
            "Results": _results(runs),
            "Performance profile": profile_rows(runs),
            "Failures": _failures(runs),
        },
        {"profile": partial(profile_figure, "Performance profile", runs), **_figures(runs, cases)},
        runs,
    )
    if out is not None:
        report.write(out)
    return report


def _true_value(problem: Any, result: Result) -> dict[str, float]:
    known = getattr(problem, "true_objective", None)
    return {} if known is None else {"true_objective": float(known(result.x))}


def _results(runs: list[Record]) -> list[Row]:
    groups = defaultdict(list)
    for run in runs:
        groups[run["problem"], run["method"]].append(run)
    rows: list[Row] = []
    for (problem, method), group in groups.items():
        solved = [run for run in group if run["success"]]
        cost, error = mean_and_error([run["cost"] for run in solved])
        truths = [run["true_objective"] for run in group if run.get("true_objective") is not None]
        rows.append(
            {
                "problem": problem,
                "method": method,
                "solved": len(solved),
                "runs": len(group),
                "cost": cost,
                "std. error": error,
                "seconds": mean_and_error([run["seconds"] for run in solved])[0],
                **({"true objective": mean_and_error(truths)[0]} if truths else {}),
            }
        )
    return rows


def _failures(runs: list[Record]) -> list[Row]:
    failed = {
        (run["problem"], run["method"], run["status"]): run for run in runs if not run["success"]
    }
    counts = Counter((run["problem"], run["method"], run["status"]) for run in runs)
    return [
        dict(zip(("problem", "method", "status"), key, strict=True))
        | {"runs": counts[key], "last message": run["message"]}
        for key, run in failed.items()
    ]


def _figures(runs: list[Record], cases: dict[str, Case]) -> dict[str, Any]:
    errors: dict[str, Lines] = {}
    sizes: dict[str, Lines] = {}
    for problem, case in cases.items():
        traced = [run for run in runs if run["problem"] == problem and run.get("trace")]
        if not traced:
            continue
        best = min(traced, key=lambda run: (not run["success"], run["fun"] is None, run["fun"]))
        target = best["x"] if best["success"] or case.minimiser is None else case.minimiser
        errors[problem] = {
            run["method"]: [(cost, math.dist(x, target)) for _, _, cost, x in run["trace"] if x]
            for run in traced
        }
        sizes[problem] = {run["method"]: [(k, n) for k, n, _, _ in run["trace"]] for run in traced}
    figures = {}
    for page, first in enumerate(range(0, len(errors), _PANELS_PER_FIGURE), start=1):
        shown = list(errors)[first : first + _PANELS_PER_FIGURE]
        figures[f"error-{page}"] = partial(
            panels,
            "Error against cost, seed 0",
            {problem: errors[problem] for problem in shown},
            "cost",
            "distance to the best answer",
            log_x=True,
        )
        figures[f"sample-size-{page}"] = partial(
            panels,
            "Sample size against iteration, seed 0",
            {problem: sizes[problem] for problem in shown},
            "iteration",
            "sample size",
            steps=True,
        )
    return figures
