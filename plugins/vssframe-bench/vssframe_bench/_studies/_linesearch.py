"""Krejić and Krklec (2013): Tables 1 to 11, Figures 1 and 2, and the rates in its text."""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from vssframe import Result, Solver, minimize
from vssframe.plugin import Meter, load_problem
from vssframe_bench._jobs import Job, Record
from vssframe_bench._plots import panels, profile_figure
from vssframe_bench._problems._scaled import aluffi_stationary_points
from vssframe_bench._profile import profile_rows
from vssframe_bench._report import Report, Row
from vssframe_bench._runner import Runner
from vssframe_bench._shipped import shipped, shipped_solver
from vssframe_bench._studies._findings import NOTE, finding, grouped, published, with_summary

_RUNS = {"2": 50, "5": 50, "6": 10}  # By table; the others have 20.
_PEOPLE = 500  # Table 6 counts each person's draws.
_STATIONARY = ("global", "maximiser", "local")
# Tables 1 and 4. The last value of Table 4 is a misprint: quadrature gives 0.710185.
_SOLUTIONS = {
    "aluffi-pentini-0.01": ("-1.02217", "0", "-0.340482", "0.100062", "0.922107"),
    "aluffi-pentini-0.1": ("-0.863645", "0", "-0.269891", "0.092065", "0.771579"),
    "aluffi-pentini-1": ("-0.470382", "0", "-0.145908", "0.05065", "0.419732"),
    "rosenbrock-0.001": ("0.711273", "0.506415", "0.186298"),
    "rosenbrock-0.01": ("0.416199", "0.174953", "0.463179"),
    "rosenbrock-0.1": ("0.209267", "0.048172", "0.634960"),
}
# The text's shares of iterations that propose a smaller sample, and of those that are vetoed.
_RATES: tuple[tuple[str, set[str], str, str, str], ...] = (
    ("aluffi-pentini", {"2"}, "vss", "0.2", "0.5"),
    ("rosenbrock-0.001", set(), "vss", "0.07", "0.15"),
    ("rosenbrock-0.1", set(), "vss", "0.3", "0.33"),
    ("logit-500", set(), "vss-ng", "0.2684", "0.2088"),
    ("logit-500", set(), "vss-bfgs", "0.1667", "0.5833"),
    ("Tables 7 to 11", {"7", "8", "9", "10", "11"}, "vss", "0.1487", "0.2057"),
)


def study(runner: Runner, quick: bool) -> Report:
    """Run the paper's eight methods on its seventeen problems."""
    sources = published("linesearch")

    def jobs(heuristic: bool, steps: dict[tuple[str, str, int], int]) -> Iterator[Job]:
        for source in sources:
            problem, method = source["problem"], source["method"]
            if method.startswith("heuristic") == heuristic:
                runs = _RUNS.get(source["table"], 20)
                for seed in range(min(runs // 10, 2) if quick else runs):
                    solver = _solver(method, steps.get((problem, method.split("-")[1], seed), 1))
                    yield Job(
                        problem=problem, method=method, seed=seed, solver=solver, measure=_measured
                    )

    runs = runner.run(list(jobs(False, {})))
    steps = {(r["problem"], r["method"].removeprefix("vss-"), r["seed"]): r["nit"] for r in runs}
    runs += runner.run(list(jobs(True, steps)))

    tables: dict[str, list[Row]] = defaultdict(list, {"Tables 1 and 4: solutions": [*_solutions()]})
    groups = grouped(runs)
    for source in sources:
        group = groups[source["problem"], source["method"]]
        family = source["problem"].rpartition("-")[0]
        tables[f"Table {source['table']}: {family}"] += _costs(source, group)
        if source["table"] == "2":
            tables["Table 3: where the runs ended"] += _endings(source, group)
    tables["Text: decreases and vetoes"] += _rates(sources, runs)
    larger = {source["problem"] for source in sources if int(source["table"]) >= 7}
    means = [
        {
            "problem": problem,
            "method": method,
            "seed": 0,
            "success": all(run["success"] for run in group),
            "cost": sum(run["cost"] for run in group),
        }
        for (problem, method), group in groups.items()
        if problem in larger
    ]
    return Report(
        "Line search with variable sample size (Krejić and Krklec 2013)",
        "Global, maximiser and local count the runs that ended at each stationary point, and f "
        "global and f local are the true objective there. " + NOTE,
        with_summary(tables) | {"Figure 1: profile of mean cost": [*profile_rows(means)]},
        {
            "figure-1": partial(profile_figure, "Figure 1: the problems of Tables 7 to 11", means),
            "figure-2": partial(_sample_sizes, groups["sinusoidal-1", "vss-ng"]),
        },
        runs,
    )


def _solver(method: str, iterations: int) -> Solver:
    name, _, unguarded = method.partition(" ")
    if name.startswith("vss"):
        return shipped_solver(
            name, sample_scheduler={"safeguard": not unguarded, "one_by_one": True}
        )
    if name.startswith("heuristic"):
        return shipped_solver(name, sample_scheduler={"iterations": max(iterations, 1)})
    return shipped_solver(name)


def _measured(problem: Any, result: Result) -> dict[str, float]:
    is_guarded = result.solver.get("sample_scheduler", {}).get("safeguard")
    return _truth(problem, result) | (_decreases(problem, result) if is_guarded else {})


def _decreases(problem: Any, result: Result) -> dict[str, float]:
    """Count the steps that promised more than the radius, and those that kept their size anyway."""
    objective = problem.open(result.seed, Meter(result.x.size))
    vetoes = [
        new.sample_size == now.sample_size
        for now, new in itertools.pairwise(result.history)
        if now.sample_size > now.min_sample_size and now.x is not None and new.x is not None
        if objective.at(now.x, 0, 0.0).gradient(now.sample_size) @ (now.x - new.x) > now.precision
    ]
    return {"decreases": len(vetoes), "vetoes": sum(vetoes)}


def _rates(sources: list[dict[str, str]], runs: list[Record]) -> Iterator[Row]:
    for label, tables, method, decreases, vetoes in _RATES:
        problems = {label} | {source["problem"] for source in sources if source["table"] in tables}
        own = [r for r in runs if r["problem"] in problems and r["method"].startswith(method)]
        own = [run for run in own if "decreases" in run and run["nit"]]
        source = {"problem": label, "method": method}
        source |= {"share_of_decreases": decreases, "share_vetoed": vetoes}
        yield finding(source, "share_of_decreases", [r["decreases"] / r["nit"] for r in own])
        shares = [run["vetoes"] / run["decreases"] for run in own if run["decreases"]]
        yield finding(source, "share_vetoed", shares)


def _truth(problem: Any, result: Result) -> dict[str, float]:
    if not hasattr(problem, "true_gradient"):
        return {}
    return {
        "true_gradient_norm": float(np.linalg.norm(problem.true_gradient(result.x))),
        "true_objective": problem.true_objective(result.x),
        "x1": float(result.x[0]),
    }


def _solutions() -> Iterator[Row]:
    for name, figures in _SOLUTIONS.items():
        problem: Any = load_problem(shipped("problem", name))[0]
        ours = [*problem.minimiser, problem.true_objective(problem.minimiser)]
        if name.startswith("aluffi"):
            ours += [*aluffi_stationary_points(float(name.rpartition("-")[2]))[1:]]
        quantities = ("x1", "x2", "minimum", "x1_of_the_maximiser", "x1_of_the_local_minimiser")
        for quantity, value, figure in zip(quantities, ours, figures, strict=False):
            source = {"problem": name, "method": "exact", quantity: figure}
            yield finding(source, quantity, [float(value)])


def _costs(source: dict[str, str], group: list[Record]) -> Iterator[Row]:
    solved = [run for run in group if run["success"]]
    unit = _PEOPLE if source["table"] == "6" else 1
    yield finding(source, "cost", [unit * run["cost"] for run in solved])
    for quantity in ("gradient_norm", "true_gradient_norm"):
        if source[quantity]:
            yield finding(source, quantity, [run[quantity] for run in solved])
    if len(solved) < len(group):
        yield finding(source, "share_not_solved", [not run["success"] for run in group])


def _endings(source: dict[str, str], group: list[Record]) -> Iterator[Row]:
    points = aluffi_stationary_points(float(source["problem"].rpartition("-")[2]))
    nearest = [_STATIONARY[np.abs(points - run["x1"]).argmin()] for run in group]
    for kind in _STATIONARY:
        yield finding(source, kind, [_RUNS["2"] * (found == kind) for found in nearest])
        if kind != "maximiser":
            there = [run for run, found in zip(group, nearest, strict=True) if found == kind]
            yield finding(source, f"f_{kind}", [run["true_objective"] for run in there])


def _sample_sizes(guarded: list[Record]) -> Figure:
    """Draw the first run with a veto, since without one the safeguard changes nothing."""
    seed = next((run["seed"] for run in guarded if run["vetoes"]), None)
    problem, x0 = load_problem(shipped("problem", "sinusoidal-1"))
    lines = {}
    steps = 1
    for method in ("vss-ng unguarded", "vss-ng", "heuristic-ng", "saa-ng"):
        result = minimize(problem, x0, _solver(method, steps), seed=seed or 0)
        steps = result.nit
        lines[f"{method} ({result.cost:,})"] = [
            (h.iteration, h.sample_size) for h in result.history
        ]
    which = "seed 0, no veto" if seed is None else f"seed {seed}, the first with a veto"
    title = f"Figure 2: sinusoidal-1 ({which}), with each method's cost"
    return panels(title, {"": lines}, "iteration", "sample size", log_y=False, steps=True)
