"""What is needed to repeat a run, as plain data: the solver and the versions."""

import platform
from collections.abc import Collection, Mapping
from typing import Any, TypeAlias

from vssframe._kernel.components import SLOTS
from vssframe._kernel.distributions import ROOT, normalised, version
from vssframe._kernel.options import options_of, settings_of
from vssframe._kernel.problem import Problem
from vssframe._kernel.registry import candidates, entry_of, registered
from vssframe._kernel.solver import Solver, name_of, parts_of

Description: TypeAlias = dict[str, dict[str, Any]]


def described(solver: Solver, defaults: bool = True) -> Description:
    """Return the arguments of `compose` that make `solver`, with or without default options.

    A component that is not registered is named by its class.
    """
    components = parts_of(solver)
    return {
        slot: {"name": name_of(slot, type(part)) or type(part).__qualname__}
        | settings_of(part, defaults)
        for slot, part in components.items()
    }


def renamed(stored: Description, used: Collection[str]) -> Description:
    """Return a stored description with the names that its components go by now.

    A plugin that was installed since may offer the same names. The distributions that the run
    `used`, and then the options, tell the components apart.
    """
    return {slot: _renamed(slot, choice, used) for slot, choice in stored.items()}


def _renamed(slot: str, choice: Mapping[str, Any], used: Collection[str]) -> dict[str, Any]:
    found = [e for e in candidates(slot, str(choice.get("name"))) if e.distribution in used]
    if len(found) > 1:
        given = choice.keys() - {"name"}
        found = [entry for entry in found if given <= {one.name for one in options_of(entry.item)}]
    if len(found) != 1 or candidates(slot, choice["name"]) == found:
        return dict(choice)
    return {**choice, "name": name_of(slot, found[0].item)}


def versions(solver: Solver, problem: Problem) -> dict[str, str]:
    """Return the versions of Python, NumPy, SciPy, vssframe and the plugins in use."""
    used = [entry_of(slot, type(getattr(solver, slot))) for slot in SLOTS]
    names = {"numpy", "scipy", ROOT} | {entry.distribution for entry in used if entry}
    package = normalised(type(problem).__module__.partition(".")[0])
    if package.startswith(f"{ROOT}-") or package in {entry.distribution for entry in registered()}:
        names.add(package)
    return {"python": platform.python_version()} | {name: version(name) for name in sorted(names)}
