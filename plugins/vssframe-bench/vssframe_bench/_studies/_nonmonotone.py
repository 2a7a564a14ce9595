"""Krejić and Lončar (2018): Figure 1, its only result.

The paper's stopping test can hold far from the minimum. Its exponential problem is flat at the
start, and on Salomon's a fresh sample now and then has a small gradient by chance. So a case counts
as solved only if the run has also closed nearly all of the true gap.
"""

from functools import partial
from typing import Any

from vssframe import Result
from vssframe_bench._jobs import Job, Record
from vssframe_bench._plots import profile_figure
from vssframe_bench._profile import profile_rows
from vssframe_bench._ranking import ranking, verdict
from vssframe_bench._report import Report, Row, mean_and_error
from vssframe_bench._runner import Runner
from vssframe_bench._shipped import shipped_solver
from vssframe_bench._studies._findings import grouped

_FAMILIES = ("aluffi-pentini", "exponential", "salomon", "sphere")
_METHODS = ("nonmonotone", "nonmonotone-fd", "monotone", "monotone-fd")
_RUNS = 5
_MOST_LEFT = 0.01


def study(runner: Runner, quick: bool) -> Report:
    """Run the four methods on the four problems, and on the exponential from a start with slope."""
    families = [*(f"nm-{family}" for family in _FAMILIES), "exponential"]
    runs = runner.run(
        [
            Job(
                problem=f"{family}-{variance}",
                method=method,
                seed=seed,
                solver=shipped_solver(method),
                measure=_share_left,
            )
            for family in families
            for variance in (0.1, 1)
            for method in _METHODS
            for seed in range(1 if quick else _RUNS)
        ]
    )
    stopped = [run for run in runs if run["problem"].startswith("nm-")]
    judged = [run | {"success": _is_solved(run)} for run in stopped]
    order = [] if quick else ranking(judged)
    return Report(
        "Nonmonotone line search (Krejić and Lončar 2018)",
        f"Solved means that the stopping test held with at most {_MOST_LEFT:.0%} of the true gap "
        "left. The paper prints no numbers. It reads from its profile that the nonmonotone rule "
        "beats the monotone one with either direction, and that the gradient beats differences.",
        {
            "Figure 1: profile": profile_rows(judged),
            "Ranking by cost": order,
            "Profile by the stopping test alone": profile_rows(stopped),
            "Mean cost of the solved runs": [_row(group) for group in grouped(runs).values()],
        },
        {"figure-1": partial(profile_figure, "Figure 1: four problems at two variances", judged)},
        runs,
        verdict=verdict(order) if order else "",
        opening=["Figure 1: profile", "Ranking by cost"],
    )


def _share_left(problem: Any, result: Result) -> dict[str, float]:
    start, end, least = map(problem.true_objective, (result.x0, result.x, problem.minimiser))
    return {"share_left": (end - least) / (start - least)}


def _is_solved(run: Record) -> bool:
    return bool(run["success"] and run["share_left"] <= _MOST_LEFT)


def _row(group: list[Record]) -> Row:
    costs = [run["cost"] for run in group if _is_solved(run)]
    cost, error = mean_and_error(costs)
    return {
        "problem": group[0]["problem"],
        "method": group[0]["method"],
        "ours": cost,
        "std. error": error,
        "solved": len(costs),
        "runs": len(group),
        "stopped": sum(run["success"] for run in group),
        "gap left": mean_and_error([run["share_left"] for run in group if run["success"]])[0],
    }
