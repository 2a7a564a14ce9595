"""What ``vssframe logit`` prints and writes once it has a fit."""

import functools
import inspect
import json
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from vssframe_mixedlogit._command._destinations import WRITTEN
from vssframe_mixedlogit._data._columns import column
from vssframe_mixedlogit._data._files import Cleaned, table_of
from vssframe_mixedlogit._model import Fit, MixedLogit
from vssframe_mixedlogit._results._export import export
from vssframe_mixedlogit._results._labels import shown, stdout_encoding
from vssframe_mixedlogit._results._statistics import std_errors
from vssframe_mixedlogit._results._storage import json_fields, json_number
from vssframe_mixedlogit._specification._arguments import Specification

OPTIONS = {*WRITTEN, "shares", "elasticities", "with_errors", "wtp", "compare", "compare_classes"}

_SAME_FOR_ALL_CLASSES = set(inspect.signature(MixedLogit.fit).parameters) - {"start", "checkpoint"}
_Table = Callable[[], Cleaned]


def report(
    fit: Fit, model: Specification, path: Path, given: dict[str, Any], draws: int | None
) -> None:
    """Print the fit and the tables asked for, and write the files.

    The fit is saved first and printed in any case, so that a mistake in a later option loses
    nothing.
    """
    notes: list[str] = []
    data = functools.cache(lambda: Cleaned(table_of(path, model, notes)))
    tables: dict[str, pd.DataFrame] = {}
    try:
        if "save" in given:
            fit.save(given["save"])
        for title, table in _tables(fit, data, given, draws):
            tables[title] = table
        _write(fit, model, data, given, draws)
    finally:
        print(_as_json(fit, tables) if given["json"] else _as_text(fit, tables))
    for note in notes:
        if note not in fit.notes:
            print(f"vssframe: note: {note}", file=sys.stderr)


def _tables(
    fit: Fit, data: _Table, given: dict[str, Any], draws: int | None
) -> Iterator[tuple[str, pd.DataFrame]]:
    errors = "with_errors" in given
    if "compare_classes" in given:
        options = {name: given[name] for name in _SAME_FOR_ALL_CLASSES & given.keys()}
        yield "numbers_of_classes", fit.model.compare_classes(data(), **options)
    if "wtp" in given:
        yield "willingness_to_pay", fit.willingness_to_pay(given["wtp"])
    if "shares" in given:
        yield "shares", pd.DataFrame(fit.shares(data(), draws, errors=errors))
    for attribute in given.get("elasticities", []):
        table = fit.elasticities(data(), attribute, draws, errors=errors)
        if errors:
            pairs = [f"{share}, {attribute} of {other}" for share, other in table.index]
            table = table.set_axis(pd.Index(pairs, name="share of"))
        yield f"elasticities.{attribute}", table
    if "compare" in given:
        test = fit.likelihood_ratio_test(Fit.load(given["compare"]))
        yield "likelihood_ratio_test", test.to_frame("value")


def _write(
    fit: Fit, model: Specification, data: _Table, given: dict[str, Any], draws: int | None
) -> None:
    failure = None if fit.converged else fit.message
    if "export" in given:
        fit.export(given["export"])
    if "plot" in given:
        fit.plot(given["plot"])
    if "conditional" in given:
        people = fit.conditional(data(), draws)
        export(people, Path(given["conditional"]), failure, str(people.index.name or "row"))
    if "logsums" in given:
        logsums = fit.logsums(data(), draws)
        table = logsums.to_frame() if model.alternatives else logsums.reset_index()
        export(table, Path(given["logsums"]), failure, "row")
    if "predict" in given:
        keys = dict.fromkeys(filter(None, (model.panel, model.situation, model.alternative)))
        parts = [*(column(data().table, key) for key in keys), fit.predict(data(), draws)]
        export(pd.concat(parts, axis=1, join="inner"), Path(given["predict"]), failure, "row")


def _as_text(fit: Fit, tables: dict[str, pd.DataFrame]) -> str:
    parts = [fit.summary()]
    for key, table in tables.items():
        title = key.partition(".")[0].replace("_", " ").capitalize()
        escaped = table.set_axis(_shown_axis(table.index)).set_axis(
            _shown_axis(table.columns), axis=1
        )
        text = escaped.to_string(float_format="{:.4g}".format, na_rep="-")
        parts.append(f"{title}:\n{text}")
    return "\n\n".join(parts)


def _shown_axis(axis: pd.Index) -> pd.Index:
    name = None if axis.name is None else shown([axis.name], stdout_encoding())[0]
    return pd.Index(shown(axis, stdout_encoding()), name=name)


def _as_json(fit: Fit, tables: dict[str, pd.DataFrame]) -> str:
    document = json_fields(fit) | {"aic": json_number(fit.aic), "bic": json_number(fit.bic)}
    document["std_errors"] = {name: json_number(value) for name, value in fit.std_errors.items()}
    document["rho_squared"] = json_number(fit.rho_squared)
    classical = std_errors(fit.classical_covariance)
    document["classical_std_errors"] = {name: json_number(v) for name, v in classical.items()}
    for key, table in (
        {"moments": fit.moments(), "class_shares": fit.class_shares} | tables
    ).items():
        rows = {
            str(name): {str(k): v if isinstance(v, str) else json_number(v) for k, v in row.items()}
            for name, row in table.iterrows()
        }
        if key in ("shares", "likelihood_ratio_test") and len(table.columns) == 1:
            document[key] = {name: row[table.columns[0]] for name, row in rows.items()}
        else:
            document[key] = rows
    return json.dumps(document, indent=2)
