"""The benchmark's models, and one library's fits of one of them in a process of its own.

Usage: python fits.py LIBRARY CASE FOLDER FITS

It prints a line of JSON for each fit. Each library runs with its defaults, standard errors
included, and only that library is imported, so the peers may live in another environment.
"""

import json
import resource
import sys
import time
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Case:
    """A data file and a model with normal coefficients."""

    file: str
    situation: str
    fixed: tuple[str, ...]
    random: tuple[str, ...]
    panel: str | None = None
    available: str | None = None


_SUPPLIER = ("pf", "cl", "loc", "wk", "tod", "seas")
_TRIP = ("price", "time", "conven", "comfort", "nonsig1", "nonsig2", "nonsig3")
_MODE = ("time", "asc_train", "asc_car")
CASES = {
    "electricity": Case("electricity_long.csv", "chid", (), _SUPPLIER, "id"),
    "swissmetro": Case("swissmetro_long.csv", "situation", ("cost",), _MODE, "person", "available"),
    "artificial": Case("artificial_long.csv", "id", _TRIP, ("meals", "petfr", "emipp")),
}

Outcome = tuple[float, bool, dict[str, float]]


def vssframe_model(case: Case) -> Any:
    """Return the case as a `MixedLogit`."""
    from vssframe_mixedlogit import MixedLogit

    return MixedLogit(**model_arguments(case))


def model_arguments(case: Case) -> dict[str, Any]:
    """Return the case as the arguments of `MixedLogit`."""
    return {
        "choice": "choice",
        "alternative": "alt",
        "situation": case.situation,
        "panel": case.panel,
        "available": case.available,
        "fixed": case.fixed,
        "random": dict.fromkeys(case.random, "normal"),
    }


def _vssframe(case: Case, data: pd.DataFrame) -> Outcome:
    fit = vssframe_model(case).fit(data)
    return fit.log_likelihood, fit.converged, fit.params.to_dict()


def _peer_arguments(case: Case, data: pd.DataFrame) -> tuple[dict[str, Any], dict[str, Any]]:
    names = [*case.fixed, *case.random]
    model = {
        "X": data[names],
        "y": data["choice"],
        "varnames": names,
        "alts": data["alt"],
        "ids": data[case.situation],
        "randvars": dict.fromkeys(case.random, "n"),
        "verbose": 0,
    }
    options = {
        "panels": data[case.panel] if case.panel else None,
        "avail": data[case.available] if case.available else None,
    }
    return model, options


def _peer_outcome(model: Any, values: Any) -> Outcome:
    params = {
        str(name): float(value) for name, value in zip(model.coeff_names, values, strict=True)
    }
    return float(model.loglikelihood), bool(model.convergence), params


def _xlogit(case: Case, data: pd.DataFrame) -> Outcome:
    arguments, options = _peer_arguments(case, data)
    model = import_module("xlogit").MixedLogit()
    model.fit(**arguments, **options)
    return _peer_outcome(model, model.coeff_)


def _jaxlogit(case: Case, data: pd.DataFrame) -> Outcome:
    jaxlogit = import_module("jaxlogit.mixed_logit")
    import_module("jax").config.update("jax_enable_x64", True)
    arguments, options = _peer_arguments(case, data)
    model = jaxlogit.MixedLogit()
    model.fit(**arguments, config=jaxlogit.ConfigData(**options))
    # It reports a standard deviation before the softplus that keeps it positive.
    deviation = np.char.startswith(np.asarray(model.coeff_names, dtype=str), "sd.")
    return _peer_outcome(model, np.where(deviation, np.logaddexp(0, model.coeff_), model.coeff_))


LIBRARIES = {"vssframe": _vssframe, "xlogit": _xlogit, "jaxlogit": _jaxlogit}


def peak_megabytes() -> float:
    """Return this process's largest resident size so far."""
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def _measure(library: str, name: str, folder: str, fits: str) -> None:
    case = CASES[name]
    data = pd.read_csv(Path(folder) / case.file)
    for _ in range(int(fits)):
        start = time.perf_counter()
        likelihood, converged, params = LIBRARIES[library](case, data)
        figures = {"seconds": time.perf_counter() - start, "megabytes": peak_megabytes()}
        outcome = {"log_likelihood": likelihood, "converged": converged, "params": params}
        print(json.dumps(figures | outcome), flush=True)


if __name__ == "__main__":
    _measure(*sys.argv[1:])
