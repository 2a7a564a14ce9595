"""Performance profiles.

A method's profile at a factor t is the share of cases that it solves within t times the least cost
of any method on that case. A failure has an infinite cost, so it never counts.

Reference: Dolan and Moré, Mathematical Programming 91 (2002) 201-213.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any


def cost_ratios(runs: Iterable[Mapping[str, Any]]) -> dict[str, list[float]]:
    """Return each method's sorted ratios. A case is one problem with one seed."""
    costs: dict[tuple[str, int], dict[str, float]] = defaultdict(dict)
    ratios: dict[str, list[float]] = {}
    for run in runs:
        costs[run["problem"], run["seed"]][run["method"]] = (
            run["cost"] if run["success"] else math.inf
        )
        ratios[run["method"]] = []
    for case in costs.values():
        least = min(case.values())
        for method, found in ratios.items():
            cost = case.get(method, math.inf)
            found.append(cost / least if cost < math.inf else math.inf)
    return {method: sorted(found) for method, found in ratios.items()}


def share_within(ratios: list[float], factor: float) -> float:
    """Return the profile at `factor`; at infinity, the share solved."""
    return sum(ratio <= factor and ratio < math.inf for ratio in ratios) / len(ratios)


def profile_rows(runs: Iterable[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """Return each method's profile at 1, at 2 and at infinity."""
    factors = {"cheapest": 1, "within 2x": 2, "solved": math.inf}
    return [
        {"method": method, **{name: share_within(ratios, t) for name, t in factors.items()}}
        for method, ratios in cost_ratios(runs).items()
    ]
