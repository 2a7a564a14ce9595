"""The saved form of a fit: versioned JSON, described in the manual. Loading runs no code."""

import json
import math
import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import attrs
import numpy as np
import pandas as pd

from vssframe import InputError
from vssframe.plugin import Array, write_file
from vssframe_mixedlogit._draws._placement import PLACEMENTS, POPULATION
from vssframe_mixedlogit._estimation._estimates import Estimates
from vssframe_mixedlogit._estimation._settings import ERRORS
from vssframe_mixedlogit._kernels._variates import SEQUENCES
from vssframe_mixedlogit._specification._arguments import Specification
from vssframe_mixedlogit._specification._survey import Averages, Survey
from vssframe_mixedlogit._specification._terms import Terms

_FORMAT, _VERSION = "vssframe-mixedlogit-fit", 4
# Order matters in these, and tools that rewrite JSON may sort an object's keys.
_PAIRS = ("random", "alternatives", "derived", "shifts", "nests")
# What version 3 added, as it is for a model that uses none of it.
_PLAIN_MODEL: dict[str, Any] = {"ranks": False, "where": None, "categorical": {}}
_PLAIN_MODEL |= {"derived": [], "specific": [], "shifts": []}
_PLAIN_SURVEY: dict[str, Any] = {"levels": {}, "absent": {}, "omitted": [], "attributes": []}
_PLAIN_SURVEY |= {"averages": {"slopes": {}, "varying": [], "traits": {}}}
# And what version 4 added.
_ONE_CLASS: dict[str, Any] = {
    "classes": 1,
    "membership": [],
    "common": [],
    "nests": [],
    "scales": None,
}
_OPTIONAL = {"decimal": None, "thousands": None}  # Of the model, in any version.
_FACTS: dict[str, type] = {"converged": bool}
_FACTS |= dict.fromkeys(("message", "errors", "sequence", "placement"), str)
_FACTS |= dict.fromkeys(("people", "situations", "draws", "seed"), int)
_FIGURES = ["mean_draws", "log_likelihood", "log_likelihood_error", "log_likelihood_bias"]
_FIGURES += ["null_log_likelihood", "observations", "weight_unit"]
_MATRICES = ("covariance", "classical_covariance")
_KINDS = {
    "errors": ERRORS,
    "sequence": (*SEQUENCES, "given"),
    "placement": PLACEMENTS,
}


def arguments_of(terms: Terms) -> dict[str, Any]:
    """Return the arguments that make the model again, with its bases stated."""
    bases = {name: levels[0] for name, levels in terms.survey.levels.items()}
    return attrs.asdict(terms.specification) | {"base": terms.base, "categorical": bases}


def json_number(value: float) -> float | None:
    """Return a figure for JSON, which has no NaN."""
    return float(value) if math.isfinite(value) else None


def json_fields(fit: Estimates) -> dict[str, Any]:
    """Return the estimates and the facts of a fit, for JSON."""
    return {
        **{name: getattr(fit, name) for name in _FACTS},
        **({} if fit.clusters is None else {"clusters": fit.clusters}),
        **{name: json_number(getattr(fit, name)) for name in _FIGURES},
        "notes": list(fit.notes),
        "params": {name: json_number(value) for name, value in fit.params.items()},
        "simulation_errors": {name: json_number(v) for name, v in fit.simulation_errors.items()},
    }


def save(fit: Estimates, terms: Terms, path: Path) -> None:
    """Write a fit."""
    model = {k: v for k, v in arguments_of(terms).items() if k not in _OPTIONAL or v is not None}
    for name in _PAIRS:
        model[name] = list(model[name].items())
    survey = attrs.asdict(terms.survey)
    for slopes in survey["averages"]["slopes"].values():
        slopes.update({name: json_number(slope) for name, slope in slopes.items()})
    document = {
        "format": _FORMAT,
        "version": _VERSION,
        "model": model,
        **survey,
        **json_fields(fit),
        **{
            name: [[json_number(value) for value in row] for row in getattr(fit, name).to_numpy()]
            for name in (*_MATRICES, "class_shares")
        },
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
        version = _typed(document, "version", int)
        if 1 <= version <= _VERSION:
            return _parsed(_migrated(document, version))
    except KeyError as error:
        raise InputError(f"The saved fit {path} is damaged: {error} is missing.") from None
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"The saved fit {path} is damaged: {error}") from None
    raise InputError(
        f"{path} has format version {version}, but this release reads versions 1 to {_VERSION}. "
        "A newer vssframe-mixedlogit may read it."
    )


def _migrated(document: dict[str, Any], version: int) -> dict[str, Any]:
    if version < 2:
        document |= {"placement": POPULATION, "mean_draws": document["draws"]}
    if version < 3:
        document |= _PLAIN_SURVEY | {"model": _typed(document, "model", dict) | _PLAIN_MODEL}
    if version < 4:  # It kept neither the weights' unit nor, beside robust errors, classical ones.
        size, is_classical = len(_typed(document, "params", dict)), document["errors"] == "hessian"
        classical = document["covariance"] if is_classical else [[None] * size] * size
        document |= {"model": _typed(document, "model", dict) | _ONE_CLASS, "groups": []}
        document |= {"classical_covariance": classical, "class_shares": [[1.0, 0.0]]}
        document |= {"observations": document["situations"], "weight_unit": 1.0}
    return document


def _without_repeated_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    keys = [key for key, _ in pairs]
    if len(set(keys)) < len(keys):
        raise ValueError(f"the key {max(keys, key=keys.count)!r} is repeated")
    return dict(pairs)


def _parsed(document: dict[str, Any]) -> tuple[Terms, Estimates]:
    stored = _OPTIONAL | _typed(document, "model", dict)
    model = {name: stored[name] for name in attrs.fields_dict(Specification)}
    for name in _PAIRS:
        model[name] = dict(model[name])
    specification = Specification(**model)
    terms = Terms(specification, _survey(document, specification))
    averages = terms.survey.averages
    if set(averages.traits) != {trait.name for trait in terms.traits}:
        raise ValueError("'traits' and the model's shifts disagree.")
    for attribute, slopes in averages.slopes.items():
        if not slopes:
            raise ValueError(f"'slopes' has no coefficient for {attribute!r}.")
        if odd := set(slopes) - set(terms.columns):
            raise ValueError(f"'slopes' names {min(odd)!r}, which is no coefficient.")
    fields = _facts(document, terms) | _estimates(document, terms)
    return terms, Estimates(**fields, result=None)


def _survey(document: dict[str, Any], model: Specification) -> Survey:
    def by_name(holder: dict[str, Any], key: str, read: Callable[..., Any]) -> dict[str, Any]:
        return {name: read(holder[key], name) for name in _typed(holder, key, dict)}

    def number(holder: dict[str, Any], name: str) -> float:
        return float(_numbers(holder[name], name, ()))

    means = _typed(document, "averages", dict)
    survey = Survey(
        alternatives=_texts(document, "alternatives"),
        levels=by_name(document, "levels", _texts),
        groups=_texts(document, "groups"),
        absent=by_name(document, "absent", _texts),
        omitted=_texts(document, "omitted"),
        attributes=_texts(document, "attributes"),
        averages=Averages(
            by_name(means, "slopes", partial(by_name, read=number)),
            _texts(means, "varying"),
            by_name(means, "traits", number),
        ),
    )
    if model.is_labelled and not survey.alternatives:
        raise ValueError("'alternatives' is empty.")
    if (len(survey.groups) > 1) != (model.scales is not None):
        raise ValueError("'groups' and the model's scales disagree.")
    bases = {name: levels[0] for name, levels in survey.levels.items() if len(levels) > 1}
    if bases != model.categorical or len(bases) < len(survey.levels):
        raise ValueError("'levels' and the model's categorical columns disagree.")
    return survey


def _facts(document: dict[str, Any], terms: Terms) -> dict[str, Any]:
    fields = {name: _typed(document, name, kind) for name, kind in _FACTS.items()}
    fields |= {name: float(_numbers(document[name], name, ())) for name in _FIGURES}
    for name, known in _KINDS.items():
        if fields[name] not in known:
            raise ValueError(f"{name!r} must be one of {known}, not {fields[name]!r}.")
    if min(fields["people"], fields["situations"], fields["seed"] + 1) < 1:
        raise ValueError("'people' and 'situations' must be positive, and 'seed' not negative.")
    if not (fields["observations"] > 0 and fields["weight_unit"] > 0):
        raise ValueError("'observations' and 'weight_unit' must be positive.")
    if fields["converged"] and math.isnan(fields["log_likelihood"] + fields["null_log_likelihood"]):
        raise ValueError("a log-likelihood is null, although the fit converged.")
    if fields["draws"] < 0 or bool(fields["draws"]) != bool(terms.random):
        raise ValueError(f"'draws' cannot be {fields['draws']} in this model.")
    if not fields["mean_draws"] >= fields["draws"]:
        raise ValueError("'mean_draws' cannot be null or less than 'draws'.")
    if fields["placement"] != POPULATION and (fields["sequence"] == "given" or not terms.random):
        raise ValueError(f"'placement' cannot be {fields['placement']!r} with these draws.")
    clusters = None if document.get("clusters") is None else _typed(document, "clusters", int)
    if clusters is not None and not (
        fields["errors"] == "clustered" and 2 <= clusters <= fields["people"]
    ):
        raise ValueError(f"'clusters' cannot be {clusters} with these errors and people.")
    return fields | {"clusters": clusters, "notes": tuple(_texts(document, "notes"))}


def _estimates(document: dict[str, Any], terms: Terms) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    names = terms.names
    for name in ("params", "simulation_errors"):
        values = _typed(document, name, dict)
        if odd := set(values) ^ set(names):
            raise ValueError(f"{name!r} and the model disagree on the parameter {min(odd)!r}.")
        fields[name] = pd.Series(_numbers([values[n] for n in names], name, (len(names),)), names)
    if fields["params"].isna().any():
        raise ValueError("'params' has a missing value.")
    for name in _MATRICES:
        matrix = _numbers(document[name], name, (len(names),) * 2)
        if (np.diag(matrix) < 0).any():
            raise ValueError(f"{name!r} has a negative variance.")
        fields[name] = pd.DataFrame(matrix, names, names)
    shares = _numbers(document["class_shares"], "class_shares", (terms.classes, 2))
    fields["class_shares"] = pd.DataFrame(shares, terms.class_names, ["share", "std_error"])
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
