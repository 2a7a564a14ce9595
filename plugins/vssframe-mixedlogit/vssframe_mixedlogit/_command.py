"""``vssframe logit``: fit a model to a file."""

import argparse
import json
import math
from typing import TYPE_CHECKING, Any

from vssframe import InputError

if TYPE_CHECKING:
    from vssframe_mixedlogit._fit import Fit


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the arguments."""
    add = parser.add_argument
    add("file", help="a CSV or TSV file with one row per alternative of each situation")
    add("--choice", required=True, metavar="COLUMN", help="marks the chosen row")
    add("--alternative", required=True, metavar="COLUMN", help="labels the alternative")
    add("--situation", required=True, metavar="COLUMN", help="labels the choice situation")
    add("--panel", metavar="COLUMN", help="labels the person")
    add("--available", metavar="COLUMN", help="marks the rows that could be chosen")
    listed: dict[str, Any] = {"type": _items, "action": "extend", "default": []}
    add("--fixed", metavar="A,B", help="attributes with one coefficient for all", **listed)
    add("--random", metavar="C:normal,D:normal", help="attributes with a random one", **listed)
    add("--draws", type=int, default=600, help="draws per person (default: 600)")
    add("--sequence", default="sobol", help="sobol (default) or pseudo")
    add("--seed", type=int, default=0, help="decides the draws (default: 0)")
    add("--method", default="auto", help="a method from `vssframe list` (default: auto)")
    add("--max-iter", type=int, help="the most steps to try")
    add("--json", action="store_true", help="print the fit as JSON")


def run(arguments: argparse.Namespace) -> int:
    """Fit, and print the summary."""
    from vssframe_mixedlogit._model import MixedLogit

    model = MixedLogit(
        choice=arguments.choice,
        alternative=arguments.alternative,
        situation=arguments.situation,
        panel=arguments.panel,
        available=arguments.available,
        fixed=arguments.fixed,
        random=_distributions(arguments.random),
    )
    fit = model.fit(
        arguments.file,
        arguments.draws,
        arguments.seed,
        arguments.method,
        sequence=arguments.sequence,
        max_iter=arguments.max_iter,
        progress=True,
    )
    print(json.dumps(_as_json(fit), indent=2) if arguments.json else fit.summary())
    return 0 if fit.converged else 1


def _items(text: str) -> list[str]:
    return [item.strip() for item in text.split(",") if item.strip()]


def _distributions(items: list[str]) -> dict[str, str]:
    random = {}
    for item in items:
        name, _, distribution = (part.strip() for part in item.rpartition(":"))
        if not name:
            raise InputError(f"--random takes COLUMN:DISTRIBUTION, such as {item}:normal.")
        if name in random:
            raise InputError(f"{name!r} appears twice in --random.")
        random[name] = distribution
    return random


def _as_json(fit: "Fit") -> dict[str, Any]:
    def number(value: float) -> float | None:
        return value if math.isfinite(value) else None

    facts = ("converged", "message", "people", "situations", "draws", "sequence")
    figures = ("log_likelihood", "simulation_error", "simulation_bias")
    return {
        **{name: getattr(fit, name) for name in facts},
        "seed": fit.result.seed,
        **{name: number(getattr(fit, name)) for name in figures},
        "params": {name: number(value) for name, value in fit.params.items()},
        "std_errors": {name: number(value) for name, value in fit.std_errors.items()},
    }
