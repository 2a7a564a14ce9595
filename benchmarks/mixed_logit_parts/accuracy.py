"""Time to a given accuracy, beside an earlier checkout and xlogit, over seeds.

Each checkout fits in a process of its own, and they take turns, so that both meet the same machine.
xlogit fits once.
"""

import json
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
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
_EXACT_DRAWS, _EXACT_SEED = 2**14, 1000
_AUTO_SEEDS = 3


def report(folder: Path, earlier: Path | None, seeds: int, with_xlogit: bool) -> None:
    """Print the errors against a fit on many placed draws, and the warm times."""
    from vssframe_mixedlogit import MixedLogit

    errors = ("Worst estimate, SE", "Worst LL", "Spread over reported")
    heading("Model", "Draws", "Library", "Fit, s", "Over ours", "Converged", *errors)
    with ExitStack() as stack:
        workers = {"vssframe": stack.enter_context(_worker(None))}
        if earlier is not None:
            workers["earlier"] = stack.enter_context(_worker(earlier))
        for name, (file, arguments) in MODELS.items():
            model = MixedLogit(**arguments)
            exact = model.fit(folder / file, _EXACT_DRAWS, _EXACT_SEED, placement="posterior")
            plans = [(600, seeds), ("auto", _AUTO_SEEDS)][: 1 + (name == "electricity")]
            for draws, count in plans:
                fits: dict[str, list[dict[str, Any]]] = {library: [] for library in workers}
                for seed in range(count):
                    for library, worker in workers.items():
                        fits[library].append(_ask(worker, "vssframe", name, folder, draws, seed))
                if with_xlogit and name in CASES and draws != "auto":
                    fits["xlogit"] = [_ask(workers["vssframe"], "xlogit", name, folder, 0, 0)]
                for library, each in fits.items():
                    row(name, draws, library, *_figures(each, fits["vssframe"], exact))


def _figures(fits: list[dict[str, Any]], ours: list[dict[str, Any]], exact: Any) -> list[str]:
    seconds, own = (statistics.median(fit["seconds"] for fit in each) for each in (fits, ours))
    params = pd.DataFrame([fit["params"] for fit in fits])
    deviations = params.columns.str.startswith("sd.")
    params.loc[:, deviations] = params.loc[:, deviations].abs()
    spread = ""
    if len(fits) > _AUTO_SEEDS:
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


@contextmanager
def _worker(checkout: Path | None) -> Iterator["subprocess.Popen[str]"]:
    environment = dict(os.environ)
    if checkout is not None:
        paths = [checkout, *(checkout / "plugins").iterdir()]
        environment["PYTHONPATH"] = os.pathsep.join(map(str, paths))
    command, folder = [sys.executable, "-m", __name__], Path(__file__).parents[1]
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, cwd=folder, env=environment, text=True, **pipes) as process:
        yield process


def _ask(worker: Any, *request: object) -> dict[str, Any]:
    print(json.dumps(request, default=str), file=worker.stdin, flush=True)
    for line in worker.stdout:
        if line.startswith("{"):
            return dict(json.loads(line))
    sys.exit(f"The fit {request} failed.")


def _fit(library: str, name: str, folder: str, draws: int | str, seed: int) -> dict[str, Any]:
    from vssframe_mixedlogit import MixedLogit

    file, arguments = MODELS[name]
    data, errors = pd.read_csv(Path(folder) / file), {}
    if seed == 0:
        MixedLogit(**arguments).fit(data, 32)  # Loads the kernels.
    start = time.perf_counter()
    if library == "vssframe":
        fit = MixedLogit(**arguments).fit(data, draws, seed)
        likelihood, converged, params = fit.log_likelihood, fit.converged, fit.params.to_dict()
        errors = fit.simulation_errors.to_dict()
    else:
        likelihood, converged, params = LIBRARIES[library](CASES[name], data)
    outcome = {"log_likelihood": likelihood, "converged": converged, "params": params}
    return outcome | {"seconds": time.perf_counter() - start, "simulation_errors": errors}


if __name__ == "__main__":
    for asked in sys.stdin:
        print(json.dumps(_fit(*json.loads(asked))), flush=True)
