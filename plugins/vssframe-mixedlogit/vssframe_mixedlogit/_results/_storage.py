"""The saved form of a fit: versioned JSON, described in the manual. Loading runs no code."""

import json
import math
import os
from pathlib import Path
from typing import Any

import attrs
import numpy as np
import pandas as pd

from vssframe import InputError
from vssframe.plugin import Array, write_file
from vssframe_mixedlogit._draws._placement import PLACEMENTS, POPULATION
from vssframe_mixedlogit._estimation._estimates import Estimates
from vssframe_mixedlogit._kernels._variates import SEQUENCES
from vssframe_mixedlogit._specification._arguments import Specification
from vssframe_mixedlogit._specification._terms import Terms

_FORMAT, _VERSION = "vssframe-mixedlogit-fit", 2
_FACTS: dict[str, type] = {"converged": bool}
_FACTS |= dict.fromkeys(("message", "errors", "sequence", "placement"), str)
_FACTS |= dict.fromkeys(("people", "situations", "draws", "seed"), int)
_FIGURES = ["mean_draws", "log_likelihood", "log_likelihood_error", "log_likelihood_bias"]
_FIGURES += ["null_log_likelihood"]
_KINDS = {
    "errors": ("hessian", "robust", "clustered"),
    "sequence": (*SEQUENCES, "given"),
    "placement": PLACEMENTS,
}


def arguments_of(terms: Terms) -> dict[str, Any]:
    """Return the arguments that make the model again, with its base alternative stated."""
    arguments = attrs.asdict(terms.specification)
    if terms.alternatives and arguments["base"] is None:
        arguments["base"] = terms.alternatives[0]
    return arguments


def json_number(value: float) -> float | None:
    """Return a figure for JSON, which has no NaN."""
    return float(value) if math.isfinite(value) else None


def json_fields(fit: Estimates) -> dict[str, Any]:
    """Return the estimates and the facts of a fit, for JSON."""
    return {
        **{name: getattr(fit, name) for name in _FACTS},
        **{name: json_number(getattr(fit, name)) for name in _FIGURES},
        "notes": list(fit.notes),
        "params": {name: json_number(value) for name, value in fit.params.items()},
        "simulation_errors": {name: json_number(v) for name, v in fit.simulation_errors.items()},
    }


def save(fit: Estimates, terms: Terms, path: Path) -> None:
    """Write a fit."""
    model = arguments_of(terms)
    # Order matters in these two, and tools that rewrite JSON may sort an object's keys.
    for name in ("random", "alternatives"):
        model[name] = list(model[name].items())
    document = {
        "format": _FORMAT,
        "version": _VERSION,
        "model": model,
        "alternatives": terms.alternatives,
        **json_fields(fit),
        "covariance": [[json_number(value) for value in row] for row in fit.covariance.to_numpy()],
    }
    write_file(path, json.dumps(document, indent=1).encode() + b"\n")


def load(path: Path) -> tuple[Terms, Estimates]:
    """Read a fit."""
    try:
        data = Path(os.path.expanduser(path)).read_bytes()  # noqa: PTH111 - it allows "~$name"
        document = json.loads(data, object_pairs_hook=_without_repeated_keys)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except UnicodeError:
        raise InputError(f"{path} is not a saved fit, which is JSON in UTF-8.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not a saved fit, which is JSON: {error}.") from None
    if not isinstance(document, dict) or document.get("format") != _FORMAT:
        raise InputError(f"{path} is not a saved fit: its 'format' is not {_FORMAT!r}.")
    try:
        if (version := _typed(document, "version", int)) == 1:
            document |= {"placement": POPULATION, "mean_draws": document["draws"]}
        if 1 <= version <= _VERSION:
            return _parsed(document)
    except KeyError as error:
        raise InputError(f"The saved fit {path} is damaged: {error} is missing.") from None
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"The saved fit {path} is damaged: {error}") from None
    raise InputError(
        f"{path} has format version {version}, but this release reads versions 1 to {_VERSION}. "
        "A newer vssframe-mixedlogit may read it."
    )


def _without_repeated_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    keys = [key for key, _ in pairs]
    if len(set(keys)) < len(keys):
        raise ValueError(f"the key {max(keys, key=keys.count)!r} is repeated")
    return dict(pairs)


def _parsed(document: dict[str, Any]) -> tuple[Terms, Estimates]:
    stored = _typed(document, "model", dict)
    model = {name: stored[name] for name in attrs.fields_dict(Specification)}
    for name in ("random", "alternatives"):
        model[name] = dict(model[name])
    specification = Specification(**model)
    alternatives = _texts(document, "alternatives")
    if specification.is_labelled and not alternatives:
        raise ValueError("'alternatives' is empty.")
    terms = Terms(specification, alternatives)
    fields = _facts(document, terms) | _estimates(document, terms.names)
    return terms, Estimates(**fields, result=None)


def _facts(document: dict[str, Any], terms: Terms) -> dict[str, Any]:
    fields = {name: _typed(document, name, kind) for name, kind in _FACTS.items()}
    fields |= {name: float(_numbers(document[name], name, ())) for name in _FIGURES}
    for name, known in _KINDS.items():
        if fields[name] not in known:
            raise ValueError(f"{name!r} must be one of {known}, not {fields[name]!r}.")
    if min(fields["people"], fields["situations"], fields["seed"] + 1) < 1:
        raise ValueError("'people' and 'situations' must be positive, and 'seed' not negative.")
    if fields["converged"] and math.isnan(fields["log_likelihood"] + fields["null_log_likelihood"]):
        raise ValueError("a log-likelihood is null, although the fit converged.")
    if fields["draws"] < 0 or bool(fields["draws"]) != bool(terms.random):
        raise ValueError(f"'draws' cannot be {fields['draws']} in this model.")
    if not fields["mean_draws"] >= fields["draws"]:
        raise ValueError("'mean_draws' cannot be null or less than 'draws'.")
    if fields["placement"] != POPULATION and (fields["sequence"] == "given" or not terms.random):
        raise ValueError(f"'placement' cannot be {fields['placement']!r} with these draws.")
    return fields | {"notes": tuple(_texts(document, "notes"))}


def _estimates(document: dict[str, Any], names: list[str]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for name in ("params", "simulation_errors"):
        values = _typed(document, name, dict)
        if odd := set(values) ^ set(names):
            raise ValueError(f"{name!r} and the model disagree on the parameter {min(odd)!r}.")
        fields[name] = pd.Series(_numbers([values[n] for n in names], name, (len(names),)), names)
    if fields["params"].isna().any():
        raise ValueError("'params' has a missing value.")
    covariance = _numbers(document["covariance"], "covariance", (len(names),) * 2)
    if (np.diag(covariance) < 0).any():
        raise ValueError("'covariance' has a negative variance.")
    fields["covariance"] = pd.DataFrame(covariance, names, names)
    return fields


def _typed(document: dict[str, Any], name: str, kind: type) -> Any:
    value = document[name]
    if kind is int and isinstance(value, float) and value.is_integer():
        return int(value)
    if type(value) is not kind:
        raise TypeError(f"{name!r} must be of type {kind.__name__}, not {value!r}.")
    return value


def _texts(document: dict[str, Any], name: str) -> list[str]:
    values: list[str] = _typed(document, name, list)
    if not all(isinstance(value, str) for value in values):
        raise TypeError(f"{name!r} must be a list of texts.")
    return values


def _numbers(values: object, name: str, shape: tuple[int, ...]) -> Array:
    cells = np.array(values, dtype=object)
    if cells.shape != shape:
        raise ValueError(f"{name!r} must have shape {shape}, not {cells.shape}.")
    for cell in cells.flat:
        if cell is not None and (type(cell) not in (int, float) or not math.isfinite(cell)):
            raise TypeError(f"{name!r} must hold finite numbers or null, not {cell!r}.")
    return cells.astype(np.float64)
