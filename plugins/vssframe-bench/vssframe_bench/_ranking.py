"""The verdict of a comparison: an order of the methods, and how firm it is."""

import math
import statistics
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import TypeAlias

from scipy import special

from vssframe_bench._jobs import Record
from vssframe_bench._report import Row, cell

#: A method's cost or gap in each case that counts, by problem and seed.
Scores: TypeAlias = Mapping[tuple[str, int], float]

_LEAST_GAP = 1e-6  # As a share of the start's. The best answer found has none at all.


def is_solved(run: Record) -> bool:
    """Return whether a run met the tolerance or, if its gap decides, improved on the start."""
    return bool(run["gap_left"] < 1 if "gap_left" in run else run["success"])


def score(run: Record) -> float:
    """Return what a run is judged by. Less is better."""
    return float(max(run["gap_left"], _LEAST_GAP) if "gap_left" in run else run.get("cost", 0))


def ranking(runs: Sequence[Record]) -> list[Row]:
    """Order the methods by gap or, for cost, first by the share of cases that they solved."""
    by_gap = "gap_left" in runs[0]
    scores: dict[str, dict[tuple[str, int], float]] = {run["method"]: {} for run in runs}
    solved = defaultdict(list)
    for run in runs:
        solved[run["method"]].append(is_solved(run))
        if by_gap or is_solved(run):
            scores[run["method"]][run["problem"], run["seed"]] = score(run)
    best: dict[tuple[str, int], float] = {}
    for case, value in (pair for own in scores.values() for pair in own.items()):
        best[case] = min(value, best.get(case, math.inf))

    def place(method: str) -> tuple[float, float]:
        return -len(scores[method]), _log_ratio(scores[method], best, scores[method]) or 0.0

    order = sorted(scores, key=place)
    return [
        {"rank": rank, "method": method, "solved": statistics.fmean(solved[method])}
        | ({"gap left": _typical(scores[method])} if by_gap else {})
        | _ratio(scores[method], scores[order[0]])
        for rank, method in enumerate(order, start=1)
    ]


def _typical(scores: Scores) -> float:
    return math.exp(_log_ratio(scores, dict.fromkeys(scores, 1.0), scores) or 0.0)


def _log_ratio(ours: Scores, theirs: Scores, cases: Iterable[tuple[str, int]]) -> float | None:
    """Return the logarithm of the ratio of mean scores, averaged over the problems."""
    totals: dict[str, list[float]] = defaultdict(lambda: [0.0, 0.0])
    for case in cases:
        totals[case[0]][0] += ours[case]
        totals[case[0]][1] += theirs[case]
    logs = [math.log(a / b) for a, b in totals.values() if a > 0 and b > 0]
    return statistics.fmean(logs) if logs else None


def _ratio(ours: Scores, theirs: Scores) -> dict[str, float | None]:
    """Return the ratio on the cases that both have, with a jackknife interval over the seeds."""
    cases = [case for case in ours if case in theirs]
    seeds = {seed for _, seed in cases}
    centre = _log_ratio(ours, theirs, cases)
    row = {"ratio": None if centre is None else math.exp(centre), "95% from": None, "to": None}
    if centre is None or len(seeds) < 2 or ours is theirs:
        return row
    parts = [_log_ratio(ours, theirs, [c for c in cases if c[1] != seed]) or 0.0 for seed in seeds]
    error = statistics.pstdev(parts) * math.sqrt(len(seeds) - 1)
    radius = min(float(special.stdtrit(len(seeds) - 1, 0.975)) * error, 100.0)
    return row | {"95% from": math.exp(centre - radius), "to": math.exp(centre + radius)}


def verdict(rows: Sequence[Row]) -> str:
    """Say who leads a ranking, and whether the seeds tell it from the next."""
    first, *others = rows
    by_gap = "gap left" in first
    if not any(row["solved"] for row in rows):
        return f"No method {'improved on the start' if by_gap else 'solved any case'}."
    if by_gap:
        text = f"By true gap at equal budgets, {first['method']} ranks first: it leaves "
        text += f"{100 * first['gap left']:.2g}% of the start's gap."
    else:
        text = (
            f"By cost, {first['method']} ranks first: it solves {first['solved']:.0%} of the cases."
        )
    if not others:
        return text
    second = others[0]
    text += f" Next is {second['method']}, which"
    if second["ratio"] is None:
        return f"{text} solves none of those."
    share = "" if by_gap else f" solves {second['solved']:.0%} and"
    text += f"{share} {'leaves' if by_gap else 'costs'} {cell(second['ratio'], 3)} times as much"
    if second["to"] is None:
        return f"{text}. One seed gives no interval, so that may be chance."
    text += f" (95% interval {cell(second['95% from'], 3)} to {cell(second['to'], 3)})."
    if second["95% from"] <= 1 <= second["to"]:
        text += f" These seeds do not tell the two {'gaps' if by_gap else 'costs'} apart."
    return text
