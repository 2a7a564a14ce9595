"""Any methods on any problems: the same samples, the same tolerance and the same budget."""

import math
import os
import sys
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from vssframe import InputError, Result, Solver, compose
from vssframe.plugin import Problem, printable
from vssframe_bench._baselines import BASELINES
from vssframe_bench._entrants import Case, cases_of, solvers_of
from vssframe_bench._gaps import is_judged_by_gap, true_value, with_gaps
from vssframe_bench._jobs import Job, Record
from vssframe_bench._plots import Lines, panels, profile_figure
from vssframe_bench._profile import profile_rows
from vssframe_bench._ranking import is_solved, ranking, score, verdict
from vssframe_bench._report import Report, Row, mean_and_error
from vssframe_bench._runner import Runner
from vssframe_bench._setup import method_rows, setup_rows

_PANELS_PER_FIGURE = 12
_METHODS = "Methods, before their limits are replaced"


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
        problem's full sample, or 100 for a black box. `tol` does not apply to a black box or to a
        problem whose noise cannot be replayed: those are judged by the true gap that is left.
    baselines
        Add SciPy's BFGS and L-BFGS-B on the full sample.
    out
        A folder for each run as it ends, and for the report. Runs already in it are not repeated,
        unless their code or data has changed.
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
    cases = cases_of(problems, max_cost)
    jobs = [
        Job(
            problem=problem,
            method=method,
            seed=seed,
            solver=solver,
            source=case.source,
            identity=case.identity,
            tol=None if case.ends else tol,
            max_cost=case.budget,
            max_iter=int(min(case.budget, sys.maxsize)) if case.ends else None,
            traced=seed == 0,
            measure=_true_value,
        )
        for problem, case in cases.items()
        for seed in range(seeds)
        for method, solver in solvers.items()
    ]
    made = Runner(out, workers, progress).run(jobs)
    runs = []
    for problem, case in cases.items():
        own = [run for run in made if run["problem"] == problem]
        runs += with_gaps(own, *case.ends) if case.ends else own
    given: dict[str, Any] = {"methods": methods, "problems": problems, "seeds": seeds, "tol": tol}
    given |= {"max_cost": max_cost, "baselines": baselines}
    rankings = _rankings(runs)
    scored = [run | {"success": is_solved(run), "cost": score(run)} for run in runs]
    measure = " or ".join(title.removeprefix("Ranking by ") for title in rankings)
    profile = partial(profile_figure, "Performance profile", scored, measure)
    report = Report(
        f"{_counted(len(solvers), 'method')} on {_counted(len(cases), 'problem')}, "
        f"{_counted(seeds, 'seed')} each",
        _note(cases, tol),
        {
            "Results": _results(runs),
            "Performance profile": profile_rows(scored),
            "Failures": _failures(runs),
            **rankings,
            "Setup": setup_rows(given, solvers, cases),
            _METHODS: method_rows(solvers),
        },
        {"profile": profile, **_figures(runs, cases)},
        runs,
        verdict="\n".join(printable(verdict(rows)) for rows in rankings.values()),
        opening=[*rankings, "Setup"],
        details=[_METHODS],
    )
    if out is not None:
        report.write(out)
    return report


def _true_value(problem: Problem, result: Result) -> dict[str, float]:
    is_wanted = hasattr(problem, "true_objective") or is_judged_by_gap(problem)
    return {"true_objective": true_value(problem, result.x)} if is_wanted else {}


def _counted(count: int, thing: str) -> str:
    return f"{count} {thing}{'s' * (count != 1)}"


def _rankings(runs: list[Record]) -> dict[str, list[Row]]:
    kinds = {
        "Ranking by cost": [run for run in runs if "gap_left" not in run],
        "Ranking by true gap": [run for run in runs if "gap_left" in run],
    }
    return {title: ranking(some) for title, some in kinds.items() if some}


def _note(cases: dict[str, Case], tol: float) -> str:
    ends = [case.ends for case in cases.values() if case.ends]
    note = ""
    if len(ends) < len(cases):
        note += f"Solved means a gradient norm of at most {tol:g} on the full sample. "
    if ends:
        note += "On noisy problems and black boxes, solved means a lower true objective than at "
        note += "the start, and the gap left is the true gap as a share of the start's. "
    if any(least is None for _, least in ends):
        note += "Where the minimum is not known, the best answer stands in for it, which makes "
        note += "ratios of gaps too large. "
    return note + (
        "Cost is values plus n times gradients, and like the seconds it is a mean over the solved "
        "runs. A ratio is to the first method, as a geometric mean over the problems."
    )


def _results(runs: list[Record]) -> list[Row]:
    groups = defaultdict(list)
    for run in runs:
        groups[run["problem"], run["method"]].append(run)
    rows: list[Row] = []
    for (problem, method), group in groups.items():
        solved = list(filter(is_solved, group))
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
                **{
                    name.replace("_", " "): mean_and_error([run[name] for run in group])[0]
                    for name in ("true_gap", "gap_left")
                    if name in group[0]
                },
            }
        )
    return rows


def _failures(runs: list[Record]) -> list[Row]:
    runs = [run for run in runs if not is_solved(run)]
    failed = {(run["problem"], run["method"], run["status"]): run for run in runs}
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
        if case.ends:
            best = min(traced, key=score)
            target = best["x"] if case.minimiser is None else case.minimiser
        else:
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
