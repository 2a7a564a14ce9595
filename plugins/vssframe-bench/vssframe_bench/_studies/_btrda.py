"""Bastin's notes: the comparison of BTRDA, BTR and BFGS on simulated logit models.

The notes give seconds on a Pentium IV, so only ratios between methods can be compared. They give
neither the number of draws nor the tolerance; here these are 500 and the methods' default, 1e-5.
That is far below the simulation error, so the costs at two looser tolerances are read off as well.
Their other figure follows one run on the Mobidrive survey, whose data they omit, so the same
quantities are drawn for a simulated model.
"""

from collections import defaultdict
from functools import partial

import numpy as np

from vssframe import Result, compose
from vssframe.plugin import Problem
from vssframe_bench._jobs import Job, Source, loaded
from vssframe_bench._plots import panels
from vssframe_bench._report import Report, Row
from vssframe_bench._runner import Runner
from vssframe_bench._shipped import shipped, shipped_solver
from vssframe_bench._studies._findings import NOTE, finding, grouped, with_summary

_SECONDS = {
    "logit-5000-2": {"btrda": 167, "btr": 310, "bfgs": 357},
    "logit-5000-5": {"btrda": 319, "btr": 706, "bfgs": 894},
    "logit-5000-10": {"btrda": 709, "btr": 1235, "bfgs": 1736},
}
_RUNS = 10  # The notes have one.
_TOLERANCES = {"cost_to_1e-3": (1e-3, 0.0), "cost_to_a_tenth_of_the_radius": (0.0, 0.1)}
_FURTHER = "logit-5000-10, deviations from 0.5"


def study(runner: Runner, quick: bool) -> Report:
    """Run the three methods, and retrospective approximation, for which there is no figure."""
    solvers = {
        "btrda": shipped_solver("btrda"),
        "btr": shipped_solver("btr"),
        "bfgs": compose(
            sample_scheduler="vssframe:fixed",
            direction={"name": "vssframe:bfgs", "probe_budget": 0},
            step_rule="vssframe:wolfe",
        ),
        "ra": shipped_solver("ra"),
    }
    problems = list(_SECONDS)[: 1 if quick else None]
    sources: dict[str, Source] = {name: shipped("problem", name) for name in problems}
    if not quick:  # The usual start is close to the saddle where all deviations are zero.
        model, x0 = loaded(sources["logit-5000-10"])
        sources[_FURTHER] = model, np.r_[x0[:10], np.full(10, 0.5)]
    runs = runner.run(
        [
            Job(
                problem=problem,
                method=method,
                seed=seed,
                solver=solver,
                source=source,
                traced=seed == 0,
                measure=_earlier_costs,
            )
            for problem, source in sources.items()
            for seed in range(1 if quick else _RUNS)
            for method, solver in solvers.items()
            if problem != _FURTHER or method.startswith("btr")
        ]
    )
    groups = grouped(runs)
    tables: dict[str, list[Row]] = defaultdict(list)
    for (problem, method), group in groups.items():
        times = _SECONDS.get(problem, {})
        figure = str(times[method] / times["btrda"]) if method in times else ""
        pairs = zip(group, groups[problem, "btrda"], strict=True)
        solved = [(run, base) for run, base in pairs if run["success"] and base["success"]]
        for quantity in ("seconds", "cost", *_TOLERANCES):
            source = {"problem": problem, "method": method}
            source[f"relative_{quantity}"] = "" if quantity in _TOLERANCES else figure
            ratios = [run[quantity] / base[quantity] for run, base in solved]
            tables["Comparison: relative to btrda"].append(
                finding(source, f"relative_{quantity}", ratios)
            )
    sizes = {
        problem: {
            method: [(k, size) for k, size, _, _ in groups[problem, method][0]["trace"]]
            for method in ("btrda", "ra")
        }
        for problem in problems
    }
    draw = partial(
        panels, "Draws per person, seed 0", sizes, "iteration", "draws", log_y=False, steps=True
    )
    return Report(
        "Trust region with dynamic accuracy (Bastin)",
        "The published figures are ratios of running times. " + NOTE,
        with_summary(tables),
        {"sample-size": draw},
        runs,
    )


def _earlier_costs(problem: Problem, result: Result) -> dict[str, float]:
    """Return the cost at which the run would have stopped with each looser tolerance."""
    full = [now for now in result.history if now.sample_size == problem.n_max]
    return {
        name: next(
            (now.cost for now in full if now.gradient_norm <= tol + share * now.precision),
            result.cost,
        )
        for name, (tol, share) in _TOLERANCES.items()
    }
