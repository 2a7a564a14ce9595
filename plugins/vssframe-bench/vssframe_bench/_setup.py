"""What a report must say for its comparison to be repeated."""

import platform
import shlex
from collections.abc import Mapping
from typing import Any

import attrs

from vssframe import Solver
from vssframe.plugin import registered
from vssframe_bench._code import version_of
from vssframe_bench._entrants import Case
from vssframe_bench._report import Row


def setup_rows(
    given: Mapping[str, Any], solvers: Mapping[str, Solver | str], cases: Mapping[str, Case]
) -> list[Row]:
    """Return the command for the `given` arguments of `compare`, and the versions of what ran."""
    kinds = {type(part) for solver in solvers.values() for part in _components(solver).values()}
    names = {*solvers, *cases}
    used = {
        entry.distribution
        for entry in registered()
        if entry.name in names or (isinstance(entry.item, type) and entry.item in kinds)
    }
    versions = [
        f"{name} {version_of(name)}"
        for name in sorted(used | {"numpy", "scipy", "vssframe", "vssframe-bench"})
    ]
    budgets = sorted({case.budget for case in cases.values()})
    facts = {
        "command": _command(given),
        "seeds": f"0 to {given['seeds'] - 1}",
        "budget": " to ".join(dict.fromkeys(f"{b:,.0f}" for b in (budgets[0], budgets[-1]))),
        "versions": ", ".join([f"Python {platform.python_version()}", *versions]),
    }
    return [{"item": item, "value": value} for item, value in facts.items()]


def method_rows(solvers: Mapping[str, Solver | str]) -> list[Row]:
    """Return each method's components with all their options."""
    return [
        {"method": method, "slot": slot, "component": repr(part)}
        for method, solver in solvers.items()
        for slot, part in _components(solver).items()
    ]


def _components(solver: Solver | str) -> dict[str, Any]:
    return {} if isinstance(solver, str) else attrs.asdict(solver, recurse=False)


def _command(given: Mapping[str, Any]) -> str:
    """Return a command line, or a call if methods or problems are objects with labels."""
    if any(isinstance(given[name], Mapping) for name in ("methods", "problems")):
        return f"compare({', '.join(f'{k}={_argument(v)}' for k, v in given.items())})"
    words = ["vssframe", "compare"]
    for name, value in given.items():
        if name == "baselines":
            words += [] if value else ["--no-baselines"]
        elif value is not None:
            values = value if isinstance(value, list | tuple) else [value]
            words += [f"--{name.replace('_', '-')}", *map(str, values)]
    return shlex.join(words)


def _argument(value: object) -> str:
    if not isinstance(value, Mapping):
        return repr(value)
    pairs = (f"{k!r}: {repr(v) if isinstance(v, str) else '...'}" for k, v in value.items())
    return f"{{{', '.join(pairs)}}}"
