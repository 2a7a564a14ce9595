"""Reading a solver file: the arguments of `compose`, in TOML."""

from pathlib import Path
from typing import Any

from vssframe._kernel.components import SLOTS
from vssframe._kernel.errors import InputError, suggest
from vssframe._storage.toml_file import read_toml

FORMAT_VERSION = 1


def read_solver_file(path: Path) -> tuple[Any, dict[str, Any]]:
    """Return the file's base method, and its choice for each slot that it mentions."""
    table = read_toml(path, "solver file", FORMAT_VERSION)
    if not table:
        raise InputError(f"{path} names no method and no slot.")
    method = table.pop("method", "auto")
    if not isinstance(method, str) or method.lower().endswith(".toml"):
        raise InputError(f"{path}: method must be a name, not {method!r}.")
    for key in table:
        if key not in SLOTS:
            hint = suggest(key, ["version", "method", *SLOTS])
            raise InputError(f"{path} has the unknown key {key!r}. {hint}")
    return method, table
