"""Models that make their own columns, beside the same models on columns built by hand."""

import statistics
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from mixed_logit_parts.processes import heading, row

_ROUNDS = 31
_MODES = {"car": 1, "bus": 2, "air": 3, "rail": 4}

#: What the two models share, the arguments of each alone, and the hand-built table.
_Pair = tuple[dict[str, Any], dict[str, Any], dict[str, Any], Callable[[], pd.DataFrame]]


def _swissmetro(data: pd.DataFrame, **tastes: Any) -> _Pair:
    def build() -> pd.DataFrame:
        kept = data[data.PURPOSE.isin([1, 3]) & (data.CHOICE != 0)]
        pays = {"TRAIN": kept.GA == 0, "SM": kept.GA == 0, "CAR": 1}
        costs = {f"cost_{a}": kept[f"{a}_CO"] * pays[a] / 100 for a in pays}
        return kept.assign(**costs, **{f"time_{a}": kept[f"{a}_TT"] / 100 for a in pays})

    shared = {"choice": "CHOICE", "alternatives": {"SM": 2, "TRAIN": 1, "CAR": 3}}
    shared |= {"available": "AV", "constants": True, "fixed": ["cost", "time"]} | tastes
    derived = {"cost": "CO * (GA == 0 or alternative == 'CAR') / 100", "time": "TT / 100"}
    return shared, {"where": "PURPOSE in (1, 3) and CHOICE != 0", "derived": derived}, {}, build


def _mode_choice(data: pd.DataFrame) -> _Pair:
    def build() -> pd.DataFrame:
        kept = data[data.SP == 1]
        times = {f"t{a}_{b}": kept[f"time_{a}"] * (a == b) for a in _MODES for b in _MODES}
        return kept.assign(**times)

    shared = {"choice": "choice", "alternatives": _MODES, "available": "av", "constants": True}
    own = {"where": "SP == 1", "fixed": ["cost"], "specific": ["time"]}
    return shared, own, {"fixed": ["cost", *(f"t{mode}" for mode in _MODES)]}, build


def _mode_canada(data: pd.DataFrame) -> _Pair:
    modes = ["air", "car", "train"]

    def build() -> pd.DataFrame:
        by_bus = data.case[(data.alt == "bus") & (data.choice == 1)]
        kept = data[(data.noalt == 4) & (data.alt != "bus") & ~data.case.isin(by_bus)]
        return kept.assign(**{mode: (kept.ivt + kept.ovt) * (kept.alt == mode) for mode in modes})

    shared = {"choice": "choice", "alternative": "alt", "situation": "case", "constants": True}
    own = {"where": "noalt == 4 and alt != 'bus'", "derived": {"time": "ivt + ovt"}}
    return (
        shared | {"person_variables": ["income"]},
        own | {"fixed": ["cost", "freq"], "specific": ["time"]},
        {"fixed": ["cost", "freq", *modes]},
        build,
    )


def _games(data: pd.DataFrame) -> _Pair:
    def build() -> pd.DataFrame:
        places = [data[data.ch >= k].assign(place=k) for k in range(1, 6)]
        return pd.concat(places).eval("best = ch == place")

    shared = {"alternative": "platform", "constants": True, "fixed": ["own"]}
    return (
        shared | {"person_variables": ["hours", "age"]},
        {"choice": "ch", "situation": "chid", "ranks": True},
        {"choice": "best", "situation": "place", "panel": "chid"},
        build,
    )


def _routes(data: pd.DataFrame) -> _Pair:
    def build() -> pd.DataFrame:
        return data.assign(**{f"both{a}": data[f"tt{a}"] * data.business for a in (1, 2)})

    shared = {"choice": "choice", "alternatives": [1, 2], "panel": "ID"}
    return (
        shared | {"random": dict.fromkeys(["tt", "tc"], "normal")},
        {"fixed": ["hw", "ch"], "shifts": {"tt": ["business"]}},
        {"fixed": ["hw", "ch", "both"]},
        build,
    )


_PAIRS: dict[str, tuple[str, Callable[[pd.DataFrame], _Pair]]] = {
    "Swissmetro": ("swissmetro.dat", _swissmetro),
    "Swissmetro, random time": (
        "swissmetro.dat",
        lambda data: _swissmetro(data, panel="ID", fixed=["cost"], random={"time": "normal"}),
    ),
    "Mode choice": ("mode_choice_wide.csv", _mode_choice),
    "ModeCanada": ("mode_canada_long.csv", _mode_canada),
    "Game ranks": ("game_ranks_long.csv", _games),
    "Swiss routes, shifted time": ("swiss_route_wide.csv", _routes),
}
FILES = {file for file, _ in _PAIRS.values()}


def report(folder: Path) -> None:
    """Print the median times of warm fits, which are taken in turns."""
    heading("Model", "Declared, ms", "Over building and fitting", "Over fitting alone")
    for name, (file, pair) in _PAIRS.items():
        data = pd.read_csv(folder / file, sep="\t" if file.endswith(".dat") else ",")
        rounds = [_timed(data, pair(data)) for _ in range(_ROUNDS)]
        own = statistics.median(declared for declared, _, _ in rounds)
        whole = statistics.median(declared / (build + fit) for declared, build, fit in rounds)
        alone = statistics.median(declared / fit for declared, _, fit in rounds)
        row(name, f"{1000 * own:.0f}", f"{whole:.2f}", f"{alone:.2f}")


def _timed(data: pd.DataFrame, pair: _Pair) -> tuple[float, float, float]:
    from vssframe_mixedlogit import MixedLogit

    shared, own, by_hand, build = pair
    start = time.perf_counter()
    declared = MixedLogit(**shared, **own).fit(data)
    first = time.perf_counter()
    table = build()
    second = time.perf_counter()
    built = MixedLogit(**shared, **by_hand).fit(table)
    end = time.perf_counter()
    if not abs(declared.log_likelihood - built.log_likelihood) < 0.1:
        sys.exit(f"The two fits differ:\n{declared}\n{built}")
    return first - start, second - first, end - second
