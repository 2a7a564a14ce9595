"""Nests and latent classes beside Biogeme, each with its defaults and its standard errors.

Usage: python -m mixed_logit_parts.biogeme_race LIBRARY MODEL FOLDER FITS

Biogeme has one start, with the classes a little apart, since equal ones would be a saddle.
"""

import contextlib
import json
import statistics
import sys
import tempfile
import time
from importlib import import_module
from pathlib import Path
from typing import Any

import pandas as pd

from mixed_logit_parts.fits import CASES, model_arguments

_METRO, _POWER = CASES["swissmetro"], CASES["electricity"]
MODELS: dict[str, tuple[Any, dict[str, Any]]] = {
    "Swissmetro, nest": (_METRO, {"panel": None, "nests": {"old": ["train", "car"]}}),
    "Electricity, nests": (
        _POWER,
        {"panel": None, "nests": {"a": [1, 2], "b": [3, 4]}, "common": ["lambda"]},
    ),
    "Swissmetro, 2 classes": (_METRO, {"classes": 2}),
    "Swissmetro, 3 classes": (_METRO, {"classes": 3}),
    "Electricity, 2 classes": (_POWER, {"classes": 2}),
    "Electricity, 4 classes": (_POWER, {"classes": 4}),
}
_OWN_FITS = 6


def compare(folder: Path, python: str, limit: float) -> None:
    """Print the time of a later fit in one process, and of the first."""
    from mixed_logit_parts.processes import heading, own, row, run

    heading("Model", "Library", "Warm fit, s", "First fit, s", "LL", "Other load")
    for name in MODELS:
        ours = own(("biogeme_race", "vssframe", name, folder, _OWN_FITS))
        first, warm = (
            ours.lines[0]["seconds"],
            statistics.median(fit["seconds"] for fit in ours.lines[1:]),
        )
        row(
            name,
            "vssframe",
            f"{warm:.3f}",
            f"{first:.2f}",
            f"{ours.lines[0]['ll']:.4f}",
            f"{ours.disturbance:.1f}",
        )
        peer = run(("biogeme_race", "biogeme", name, folder, 2), python=python, limit=limit)
        times = [
            f"{fit['seconds']:.1f} ({fit['seconds'] / mine:.0f}x)"
            for fit, mine in zip(peer.lines, (first, warm), strict=False)
        ]
        first_time, again = [*times, peer.failure, peer.failure][:2]
        reached = f"{peer.lines[0]['ll']:.4f}" if peer.lines else ""
        row("", "Biogeme", again, first_time, reached, f"{peer.disturbance:.1f}")


def _vssframe(model: dict[str, Any], data: pd.DataFrame) -> float:
    fit = import_module("vssframe_mixedlogit").MixedLogit(**model).fit(data)
    if not fit.converged:
        sys.exit(fit.message)
    return float(fit.log_likelihood)


def _wide(model: dict[str, Any], data: pd.DataFrame, labels: list[Any]) -> pd.DataFrame:
    data = data.assign(code=data.alt.map(labels.index), available=data.get("available", 1))
    wide = data.pivot(
        index=model["situation"], columns="code", values=[*model["fixed"], "available"]
    )
    wide.columns = [f"{name}_{code}" for name, code in wide.columns]
    chosen = data[data.choice == 1].set_index(model["situation"])
    return wide.assign(choice=chosen.code, person=chosen[model["panel"]] if model["panel"] else 0)


def _biogeme(model: dict[str, Any], data: pd.DataFrame) -> float:
    terms, models, nests = (
        import_module(f"biogeme.{part}") for part in ("expressions", "models", "nests")
    )
    labels = sorted(set(data.alt))
    database = import_module("biogeme.database").Database("choices", _wide(model, data, labels))
    codes, choice = range(len(labels)), terms.Variable("choice")
    available = {j: terms.Variable(f"available_{j}") for j in codes}

    def utilities(klass: int) -> dict[int, Any]:
        betas = {x: terms.Beta(f"{x}{klass}", -0.1 * klass, None, None, 0) for x in model["fixed"]}
        return {j: sum(b * terms.Variable(f"{x}_{j}") for x, b in betas.items()) for j in codes}

    if "nests" in model:
        mu = terms.Beta("mu", 1, None, None, 0)
        groups = (
            nests.OneNestForNestedLogit(mu, [*map(labels.index, members)], name)
            for name, members in model["nests"].items()
        )
        structure = nests.NestsForNestedLogit(list(codes), tuple(groups))
        formula = models.lognested(utilities(0), available, structure, choice)
    else:
        database.panel("person")
        classes = range(model["classes"])
        odds = [terms.exp(terms.Beta(f"size{c}", 0, None, None, int(c == 0))) for c in classes]
        paths = [
            terms.PanelLikelihoodTrajectory(models.logit(utilities(c), available, choice))
            for c in classes
        ]
        formula = terms.log(sum(o * path for o, path in zip(odds, paths, strict=True)) / sum(odds))
    quiet = {"generate_html": False, "generate_yaml": False, "save_iterations": False}
    defaults = import_module("biogeme.parameters").Parameters()  # Without writing them to a file.
    estimator = import_module("biogeme.biogeme").BIOGEME(
        database, formula, parameters=defaults, **quiet
    )
    estimator.model_name = "race"
    result = estimator.estimate()
    result.robust_variance_covariance_matrix  # noqa: B018 - it is found on demand
    return float(result.final_log_likelihood)


def _measure(library: str, name: str, folder: str, fits: str) -> None:
    case, changes = MODELS[name]
    model = model_arguments(case) | {"fixed": (*case.fixed, *case.random), "random": {}} | changes
    data = pd.read_csv(Path(folder) / case.file)
    fit, module = {
        "vssframe": (_vssframe, "vssframe_mixedlogit._model"),
        "biogeme": (_biogeme, "biogeme.biogeme"),
    }[library]
    import_module(module)
    with tempfile.TemporaryDirectory() as empty, contextlib.chdir(empty):
        for _ in range(int(fits)):
            start, value = time.perf_counter(), fit(model, data)
            print(json.dumps({"seconds": time.perf_counter() - start, "ll": value}), flush=True)


if __name__ == "__main__":
    _measure(*sys.argv[1:])
