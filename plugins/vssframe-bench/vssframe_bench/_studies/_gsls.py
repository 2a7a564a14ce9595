"""The GSLS paper: Tables 1 to 3, their repetitions A to G in the appendix, and Figures 1 and 2."""

import functools
import itertools
import math
from collections import defaultdict
from typing import Any

from matplotlib.figure import Figure

from vssframe import Result, Solver, Status, minimize
from vssframe.plugin import load_problem
from vssframe_bench._jobs import Job
from vssframe_bench._plots import Lines, panels
from vssframe_bench._report import Report, Row
from vssframe_bench._runner import Runner
from vssframe_bench._shipped import shipped, shipped_solver
from vssframe_bench._studies._findings import NOTE, finding, grouped, published, with_summary

_RUNS = 50
_SUCCESSFUL_NORM = 1.0
_STEPS_DRAWN = 20


@functools.cache
def _solver(method: str, gains: str) -> Solver:
    return shipped_solver(method, step_rule={"gains": gains})


def study(runner: Runner, quick: bool) -> Report:
    """Run three methods with eight gain sequences on ten problems at two noise levels."""
    sources, count = published("gsls"), 3 if quick else _RUNS
    jobs = [
        Job(
            problem=source["problem"],
            method=f"{source['method']} {source['gains']}",
            seed=seed,
            solver=_solver(source["method"], source["gains"]),
            measure=_errors,
        )
        for source in sources
        for seed in range(count)
    ]
    runs = runner.run(jobs, together=count)
    groups = grouped(runs)
    tables: dict[str, list[Row]] = defaultdict(list)
    for source in sources:
        gains = source["gains"]
        group = groups[source["problem"], f"{source['method']} {gains}"]
        good = [run for run in group if run["settled"]]
        table = tables[f"Tables {'' if gains == 'harmonic' else gains + '.'}1-3: {gains} gains"]
        table.append(finding(source, "successes", [_RUNS * run["settled"] for run in group]))
        for quantity in ("x_error", "f_error", "searches"):
            if source[quantity]:
                values = [run[quantity] for run in good if run[quantity] is not None]
                table.append(finding(source, quantity, values))
    return Report(
        "Line search, then stochastic approximation (GSLS)",
        "A success is a run whose last observed gradient has a norm below 1. Over those runs, x "
        "error and f error are mean squared errors, and searches counts line-search steps. " + NOTE,
        with_summary(tables),
        {"figures-1-2": _first_steps},
        runs,
    )


def _errors(problem: Any, result: Result) -> dict[str, float]:
    settled = result.status is not Status.DIVERGED and math.hypot(*result.jac) < _SUCCESSFUL_NORM
    known = problem.minimiser
    return {
        "settled": settled,
        "x_error": math.nan if known is None else float(((result.x - known) ** 2).sum()),
        "f_error": (gap := result.fun - problem.minimum) * gap,
        "searches": _searches(result),
    }


def _searches(result: Result) -> int:
    """Count the steps after which a value was still needed."""
    return sum(not math.isnan(now.fun) for now in result.history[1:])


def _first_steps() -> Figure:
    by_panel: dict[str, Lines] = {}
    for sigma, method in itertools.product((0.1, 0.01), ("sa", "gsls-1", "gsls-2")):
        problem, x0 = load_problem(shipped("problem", f"convex2-{sigma}"))
        result = minimize(problem, x0, shipped_solver(method), seed=0, max_iter=_STEPS_DRAWN)
        pairs = list(itertools.pairwise(result.history))
        lines = {
            "gradient norm": [(now.iteration, now.gradient_norm) for now, _ in pairs],
            "step size": [
                (now.iteration, new.step_length / now.gradient_norm) for now, new in pairs
            ],
        }
        if method != "sa":
            lines["switch"] = lines["step size"][_searches(result) :][:1]
        by_panel[f"{method}, noise {sigma}"] = lines
    return panels("Figures 1 and 2: problem 10, seed 0", by_panel, "iteration", "", log_y=False)
