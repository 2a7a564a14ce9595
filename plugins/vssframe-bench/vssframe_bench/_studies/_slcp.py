"""Krejić, Krklec Jerinkić and Rapajić (2015): Tables 1 and 2, and its iteration statistics."""

from collections import defaultdict
from functools import partial

from vssframe import Result
from vssframe.plugin import Problem
from vssframe_bench._jobs import Job
from vssframe_bench._plots import profile_figure
from vssframe_bench._report import Report, Row
from vssframe_bench._runner import Runner
from vssframe_bench._shipped import shipped_solver
from vssframe_bench._studies._findings import NOTE, finding, grouped, published, with_summary

_RUNS = 10
_BUDGET = 1e7
_ITERATIONS = {
    "first_iteration_on_the_full_sample": "24",
    "iteration_from_which_it_stays": "78",
    "iterations": "98",
    "share_before_the_full_sample": "0.256",
    "share_at_the_end_on_it": "0.2376",
}


def study(runner: Runner, quick: bool) -> Report:
    """Run both methods on both grids; a quick study takes the problems with 100 scenarios."""
    solvers = {
        "vss-bb": shipped_solver("vss-bb", sample_scheduler={"one_by_one": True}),
        "lls": shipped_solver("lls"),
    }
    sources = [s for s in published("slcp") if not quick or s["problem"].startswith("lcp-100-")]
    runs = runner.run(
        [
            Job(
                problem=problem,
                method=method,
                seed=seed,
                solver=solvers[method],
                max_cost=_BUDGET,
                measure=_iterations,
            )
            for problem, method in ((source["problem"], source["method"]) for source in sources)
            for seed in range(2 if quick else _RUNS)
        ]
    )
    groups = grouped(runs)
    tables: dict[str, list[Row]] = defaultdict(list)
    for source in sources:
        group = groups[source["problem"], source["method"]]
        solvable = source["problem"].endswith("-0")
        table = tables["Table 1: beta_e = 0" if solvable else "Table 2: beta_e > 0"]
        for quantity in ("cost", "gradient_norm"):
            table.append(
                finding(source, quantity, [run[quantity] for run in group if run["success"]])
            )
        table.append(finding(source, "successes", [_RUNS * run["success"] for run in group]))
    solved = [run for run in runs if run["method"] == "vss-bb" and run["success"]]
    infeasible = [run for run in solved if not run["problem"].endswith("-0")]
    for label, some, figures in (("all", solved, _ITERATIONS), ("beta_e > 0", infeasible, {})):
        source = {"problem": label, "method": "vss-bb"} | figures
        tables["Text: iterations"] += [
            finding(source, quantity, [run[quantity] for run in some]) for quantity in _ITERATIONS
        ]
    return Report(
        "Stochastic linear complementarity (Krejić, Krklec Jerinkić and Rapajić 2015)",
        "The generator and lls are reconstructions. " + NOTE,
        with_summary(tables),
        {"profile": partial(profile_figure, "Tables 1 and 2 as a profile", runs)},
        runs,
    )


def _iterations(problem: Problem, result: Result) -> dict[str, float]:
    is_full = [now.sample_size == problem.n_max for now in result.history]
    steps = max(result.nit, 1)
    first = next((k for k, full in enumerate(is_full) if full), steps)
    stays = max((k + 1 for k, full in enumerate(is_full) if not full), default=0)
    values = first, stays, result.nit, first / steps, 1 - stays / steps
    return dict(zip(_ITERATIONS, values, strict=True))
