"""Time to a given accuracy, beside plain draws and xlogit, over seeds.

Default fits and plain draws take turns, so that both meet the same machine. xlogit fits once.
"""

import statistics
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mixed_logit_parts.fits import CASES, LIBRARIES, model_arguments
from mixed_logit_parts.processes import heading, row

_ROUTES = dict.fromkeys(("tt", "tc", "hw", "ch"), "negative-lognormal")
_METRO = model_arguments(CASES["swissmetro"])
MODELS: dict[str, tuple[str, dict[str, Any]]] = {
    **{name: (case.file, model_arguments(case)) for name, case in CASES.items()},
    "swissmetro-bounded": (
        "swissmetro_long.csv",
        _METRO | {"random": dict.fromkeys(_METRO["random"], "triangular")},
    ),
    "routes": (
        "swiss_route_wide.csv",
        {"choice": "choice", "alternatives": ["1", "2"], "panel": "ID"}
        | {"random": _ROUTES, "correlated": True},
    ),
}
_EXACT_DRAWS, _EXACT_SEEDS = 2**14, (1000, 1001)


def report(folder: Path, seeds: int, with_xlogit: bool) -> None:
    """Print the errors against the surer of two fits on many placed draws, and the warm times."""
    from vssframe_mixedlogit import MixedLogit

    errors = ("Worst estimate, SE", "Worst LL", "Spread over reported")
    heading("Model", "Library", "Fit, s", "Over ours", "Converged", *errors)
    for name, (file, arguments) in MODELS.items():
        model, data = MixedLogit(**arguments), pd.read_csv(folder / file)
        # Under a lognormal, one draw in many millions can move even such a fit.
        many = [model.fit(data, _EXACT_DRAWS, seed, placement="posterior") for seed in _EXACT_SEEDS]
        exact = min(many, key=lambda fit: (fit.simulation_errors / fit.std_errors).max())
        model.fit(data, 32, placement="population")  # Loads the other kernels.
        fits: dict[str, list[dict[str, Any]]] = {"vssframe": [], "600 plain": []}
        for seed in range(seeds):
            fits["vssframe"].append(_ours(model, data, "auto", seed, placement=None))
            fits["600 plain"].append(_ours(model, data, 600, seed, placement="population"))
        if with_xlogit and name in CASES:
            fits["xlogit"] = [_xlogit(name, data)]
        for library, each in fits.items():
            row(name, library, *_figures(each, fits["vssframe"], exact))


def _ours(model: Any, *arguments: Any, placement: str | None) -> dict[str, Any]:
    start = time.perf_counter()
    fit = model.fit(*arguments, placement=placement)
    names = ("log_likelihood", "converged", "params", "simulation_errors")
    return {"seconds": time.perf_counter() - start} | {name: getattr(fit, name) for name in names}


def _xlogit(name: str, data: pd.DataFrame) -> dict[str, Any]:
    start = time.perf_counter()
    found = LIBRARIES["xlogit"](CASES[name], data)
    outcome = dict(zip(("log_likelihood", "converged", "params"), found, strict=True))
    return outcome | {"seconds": time.perf_counter() - start}


def _figures(fits: list[dict[str, Any]], ours: list[dict[str, Any]], exact: Any) -> list[str]:
    seconds, own = (statistics.median(fit["seconds"] for fit in each) for each in (fits, ours))
    params = pd.DataFrame([fit["params"] for fit in fits])
    deviations = params.columns.str.startswith("sd.")
    params.loc[:, deviations] = params.loc[:, deviations].abs()
    spread = ""
    if len(fits) > 1:
        reported = pd.DataFrame([fit["simulation_errors"] for fit in fits])
        ratios = params.std() / np.sqrt((reported**2).mean())
        spread = f"{ratios.min():.1f} to {ratios.max():.1f}"
    return [
        f"{seconds:.2f}",
        f"{seconds / own:.2f}",
        f"{sum(fit['converged'] for fit in fits)} of {len(fits)}",
        f"{((params - exact.params).abs() / exact.std_errors).max().max():.2f}",
        f"{max(abs(fit['log_likelihood'] - exact.log_likelihood) for fit in fits):.1f}",
        spread,
    ]
