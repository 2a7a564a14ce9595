"""``vssframe logit``: fit a model to a file, or apply a saved one."""

import argparse
import inspect
import json
from pathlib import Path
from typing import Any

import attrs

from vssframe import InputError
from vssframe_mixedlogit._command import _reports
from vssframe_mixedlogit._command._arguments import MODEL, SIGNS, model_arguments, parameter_values
from vssframe_mixedlogit._command._destinations import check_destinations
from vssframe_mixedlogit._estimation._estimates import Estimates
from vssframe_mixedlogit._model import Fit, MixedLogit, as_fit
from vssframe_mixedlogit._results._labels import printable_errors
from vssframe_mixedlogit._results._storage import json_number, load
from vssframe_mixedlogit._specification._arguments import specify
from vssframe_mixedlogit._specification._terms import Terms

_FITTING = set(inspect.signature(MixedLogit.fit).parameters)
_DRAWING = {"draws", "seed", "sequence", "placement"}


@printable_errors()
def run(arguments: argparse.Namespace) -> int:
    """Do what the options ask, and return the exit status."""
    given, path = vars(arguments), Path(arguments.file)
    if "load" in given:
        fitting = _FITTING - (_DRAWING if "at" in given else {"draws"})
        _refuse(given, {"model", *MODEL, *fitting} - SIGNS, "--load")
    saved = _loaded(given) if "load" in given else None
    if "at" in given:
        _refuse(given, (_FITTING - _DRAWING) | _reports.OPTIONS, "--at")
        value = _log_likelihood(path, None if saved is None else as_fit(*saved), given)
        as_json = json.dumps({"log_likelihood": json_number(value)})
        print(as_json if arguments.json else f"Log-likelihood {value:.6f}")
        return 0
    check_destinations(given)
    if saved is None:
        options = {name: given[name] for name in _FITTING & given.keys()}
        options["start"] = parameter_values(given.get("start", []), "--start")
        model = model_arguments(given)
        fit = MixedLogit(**model).fit(path, **options, progress=True)
        _reports.report(fit, specify(**model), path, given, draws=None)
    else:
        terms, estimates = saved
        fit = as_fit(terms, estimates)
        _reports.report(fit, terms.specification, path, given, given.get("draws"))
    return 0 if fit.converged else 1


def _loaded(given: dict[str, Any]) -> tuple[Terms, Estimates]:
    """Read the saved fit. The file that it is applied to may write numbers in another way."""
    terms, estimates = load(Path(given["load"]))
    if SIGNS & given.keys():
        signs: dict[str, Any] = {name: given.get(name) for name in SIGNS}
        terms = Terms(attrs.evolve(terms.specification, **signs), terms.survey)
    return terms, estimates


def _refuse(given: dict[str, Any], unused: set[str], option: str) -> None:
    if wrong := sorted(unused & given.keys()):
        raise InputError(f"--{wrong[0].replace('_', '-')} has no effect with {option}.")


def _log_likelihood(path: Path, saved: Fit | None, given: dict[str, Any]) -> float:
    params = parameter_values(given["at"], "--at")
    drawing = {name: given[name] for name in _DRAWING & given.keys()}
    if saved is None:
        return MixedLogit(**model_arguments(given)).log_likelihood(path, params, **drawing)
    own: dict[str, Any] = {"draws": max(saved.draws, 1), "seed": saved.seed}
    own["sequence"] = "sobol" if saved.sequence == "given" else saved.sequence
    stored = {str(name): value for name, value in saved.params.items()}
    return saved.model.log_likelihood(path, stored | params, **own | drawing)
