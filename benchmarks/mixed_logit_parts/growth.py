"""How time and memory grow with the people and the draws, on simulated choices."""

import json
import sys
import time

import numpy as np
import pandas as pd

from mixed_logit_parts.fits import peak_megabytes
from mixed_logit_parts.processes import heading, own, row

_SITUATIONS, _ALTERNATIVES = 5, 3
_MEANS = {"a": -1.0, "b": -0.5, "c": 0.0, "d": 0.5, "e": 1.0}
_DEVIATION = 0.8


def report(people: int) -> None:
    """Print a small fit, and how ten times the draws or the people change it."""
    heading("People", "Draws", "Threads", "Fit, s", "Peak MB", "Largest z", "Other load")
    tenth, tables = people // 10, []
    for size in [
        (tenth, 1000, 1),
        (tenth, 1000, 0),
        (tenth, 10_000, 0),
        (tenth, 0, 0),
        (people, 0, 0),
    ]:
        done = own(("growth", *size[:2]), {"NUMBA_NUM_THREADS": "1"} if size[2] else {})
        fit = done.lines[0]
        figures = f"{fit['seconds']:.2f}", f"{fit['megabytes']:.0f}", f"{fit['error']:.1f}"
        row(
            f"{size[0]:,}",
            f"{size[1]:,}" if size[1] else f"auto, {fit['draws']}",
            size[2] or "all",
            *figures,
            f"{done.disturbance:.1f}",
        )
        tables.append(fit["table"])
    print(f"\nIdentical results on one thread and on all: {tables[0] == tables[1]}")


def _simulated(people: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    x = rng.normal(size=(people, _SITUATIONS, _ALTERNATIVES, len(_MEANS)))
    tastes = rng.normal([*_MEANS.values()], _DEVIATION, (people, len(_MEANS)))
    utility = np.einsum("ptjk,pk->ptj", x, tastes) + rng.gumbel(size=x.shape[:3])
    rows = np.arange(utility.size)
    return pd.DataFrame(x.reshape(rows.size, -1), columns=[*_MEANS]).assign(
        person=rows // (_SITUATIONS * _ALTERNATIVES),
        situation=rows // _ALTERNATIVES,
        alt=rows % _ALTERNATIVES,
        chosen=(utility == utility.max(axis=2, keepdims=True)).ravel(),
    )


def _measure(people: int, draws: int) -> None:
    from vssframe_mixedlogit import MixedLogit

    random = dict.fromkeys(_MEANS, "normal")
    model = MixedLogit(
        choice="chosen", alternative="alt", situation="situation", panel="person", random=random
    )
    model.fit(_simulated(100), 32)
    data = _simulated(people)
    start = time.perf_counter()
    fit = model.fit(data, draws or "auto")
    seconds = time.perf_counter() - start
    if not fit.converged:
        sys.exit(fit.message)
    errors = (
        fit.params - np.array([*_MEANS.values(), *[_DEVIATION] * len(_MEANS)])
    ) / fit.std_errors
    figures = {"seconds": seconds, "megabytes": peak_megabytes(), "error": errors.abs().max()}
    print(json.dumps(figures | {"draws": fit.draws, "table": fit.table().to_numpy().tolist()}))


if __name__ == "__main__":
    _measure(*map(int, sys.argv[1:]))
