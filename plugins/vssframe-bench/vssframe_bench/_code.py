"""A digest of the code behind a run, so that no stored run stands for one of other code.

It covers the source on disk and also the components as they are loaded. A notebook has only the
second, and a module that was edited after its import differs from the first.
"""

import contextlib
import functools
import importlib.util
import inspect
import re
import sys
import types
from collections.abc import Container, Iterable, Iterator
from importlib import metadata
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from vssframe.plugin import registered
from vssframe_bench._jobs import Job, digest

_IMPORTS = re.compile(rb"^[ \t]*(?:from +(\w+)[\w.]* +import|import +([\w., ]+))", re.MULTILINE)
_SOURCES = (".py", ".so", ".pyd", ".toml")
_CONSTANTS = (int, float, complex, str, bytes, type(None))


class Digests:
    """Reads each package once. `sources` has the digest of every one that was read."""

    def __init__(self) -> None:
        self.sources: dict[str, str] = {}
        self._uses: dict[str, set[str]] = {}
        self._found: dict[Any, str] = {}
        self._plugins = dict(_plugins())
        self._is_library = functools.cache(functools.partial(_is_library, self._plugins))

    def of(self, job: Job) -> str:
        """Return the digest for a job's solver and problem."""
        source = job.source if isinstance(job.source, str) else type(job.source[0])
        if (key := (id(job.solver), job.method, source)) not in self._found:
            roots = {"vssframe_bench", *self._offering("method", job.method)}
            if isinstance(source, str):  # A file, a registered name, or else a module.
                owner = source.rpartition(":")[0]
                named = {owner} if Path(owner).is_file() else self._offering("problem", source)
                roots |= named or {_root(owner)}
            parts = () if isinstance(job.solver, str) else attrs.astuple(job.solver, recurse=False)
            loaded = digest(self._loaded([*parts, source], roots))
            self._found[key] = digest([loaded, *self._reached(roots)])
        return digest([self._found[key], job.probe])[:24]

    def _loaded(self, items: list[Any], roots: set[str]) -> Iterator[object]:
        """Yield the bytecode and constants that `items` lead to. Add their packages to `roots`."""
        seen = set()
        for item in items:  # The list grows, and keeps each item so that no id is used twice.
            if isinstance(item, _CONSTANTS):
                yield item
            elif isinstance(item, np.ndarray | np.generic):
                yield item.tobytes()
            elif isinstance(item, types.ModuleType):
                roots.add(_root(item.__name__))
            elif isinstance(item, types.CodeType):
                yield item.co_code, item.co_names
                items += item.co_consts
            elif isinstance(item, tuple):
                items += item
            elif id(item) not in seen:
                seen.add(id(item))
                if inspect.isclass(item) or inspect.isfunction(item):
                    roots.add(root := _root(item.__module__))
                    items += [] if root == "vssframe" or self._is_library(root) else _parts(item)
                else:
                    items += _contents(item, self._is_library(_root(type(item).__module__)))

    def _offering(self, kind: str, reference: str) -> set[str]:
        """Return the packages that offer something under this name."""
        owner, _, name = reference.rpartition(":")
        offers = {e.distribution for e in registered() if (e.kind, e.name) == (kind, name)}
        return self._packages({one for one in offers if _plain(owner) in ("", one)})

    def _packages(self, distributions: set[str]) -> set[str]:
        return {root for root, one in self._plugins.items() if one[0] in distributions}

    def _reached(self, roots: set[str]) -> list[str]:
        """Return the digests of these packages, and of all that they use."""
        reached: set[str] = set()
        while roots := roots - reached - sys.stdlib_module_names - {"__main__", ""}:
            reached |= roots
            for root in roots - self.sources.keys():
                self._read(root)
            roots = set().union(*(self._uses[root] for root in roots))
        return sorted(self.sources[root] for root in reached)

    def _read(self, root: str) -> None:
        uses = self._uses[root] = set()
        if self._is_library(root):
            self.sources[root] = f"{root} {version_of(root)}"
            return
        files = {file: file.read_bytes() for file in _files(root, with_data=root in self._plugins)}
        self.sources[root] = digest(files.values())
        texts = (text for file, text in files.items() if file.suffix == ".py")
        for found in (b"".join(pair) for text in texts for pair in _IMPORTS.findall(text)):
            for name in re.findall(r"(?:^|,) *(\w+)", found.decode()):
                beside = Path(root).with_name(f"{name}.py")
                uses.add(str(beside) if root.endswith(".py") and beside.is_file() else name)
        if root in self._plugins:  # It may borrow from those that it requires.
            uses |= self._packages(set(self._plugins[root]))


def _is_library(plugins: Container[str], root: str) -> bool:
    """Return whether only an upgrade changes it, which its version then shows."""
    if root == "vssframe" or root in plugins or root.endswith(".py"):
        return False
    folders = {part for place in _places(root) for part in place.parts}
    return root in sys.stdlib_module_names or bool(folders & {"site-packages", "dist-packages"})


def _plugins() -> Iterator[tuple[str, list[str]]]:
    """Yield each plugin's package, with the names of its distribution and of its requirements."""
    for one in metadata.distributions():
        with contextlib.suppress(Exception):  # Discovery has reported a damaged one.
            for point in one.entry_points.select(group="vssframe"):
                names = [one.name, *(one.requires or ())]
                yield _root(point.module), list(map(_plain, names))


def version_of(distribution: str) -> str:
    """Return the installed version, or nothing."""
    try:
        return metadata.version(distribution)
    except metadata.PackageNotFoundError:
        return ""


def _parts(item: Any) -> list[Any]:
    """Return what decides the behaviour of a class or a function."""
    if inspect.isclass(item):
        members = [(name, value) for name, value in vars(item).items() if _matters(name)]
        inner = [getattr(v, "__func__", getattr(v, "fget", v)) for _, v in sorted(members)]
        return [*item.__bases__, *inner]
    codes, names = [item.__code__], []
    for code in codes:
        codes += [inner for inner in code.co_consts if isinstance(inner, types.CodeType)]
        names += code.co_names
    used = [item.__globals__[name] for name in names if name in item.__globals__]
    cells = [cell.cell_contents for cell in item.__closure__ or () if cell != types.CellType()]
    return [item.__code__, item.__defaults__, *(item.__kwdefaults__ or {}).values(), *used, *cells]


def _contents(item: Any, is_of_library: bool) -> list[Any]:
    """Return an object's class and what it holds, but not the inner state of a library's."""
    held: Iterable[Any]
    if isinstance(item, set | frozenset):
        held = sorted(item, key=repr)
    elif isinstance(item, list | dict):
        held = item.items() if isinstance(item, dict) else item
    elif isinstance(item, functools.partial):
        held = item.func, item.args, item.keywords
    elif isinstance(item, types.MethodType):
        held = item.__func__, item.__self__
    elif is_of_library and not isinstance(item, types.SimpleNamespace):
        held = [getattr(item, "__wrapped__", None)]  # A cached or compiled function.
    else:
        held = [object.__getstate__(item)]
    return [type(item), *held]


def _root(module: str | None) -> str:
    return str(module).partition(".")[0]


def _matters(member: str) -> bool:
    """Leave out what Python and attrs write, which holds line numbers and changing hashes."""
    return not member.startswith("__") or member in ("__init__", "__call__", "__attrs_post_init__")


def _places(root: str) -> list[Path]:
    if root.endswith(".py"):
        return [Path(root)]
    try:
        spec = importlib.util.find_spec(root)
    except (ImportError, ValueError):
        spec = None
    found = (spec.submodule_search_locations or [spec.origin or ""]) if spec else []
    return [Path(place) for place in found if place]


def _files(root: str, with_data: bool) -> list[Path]:
    found = (file for place in _places(root) for file in (place, *sorted(place.rglob("*"))))
    kept = (file for file in found if with_data or file.suffix in _SOURCES)
    return [file for file in kept if file.is_file() and "__pycache__" not in file.parts]


def _plain(requirement: str) -> str:
    return re.sub(r"[-_.]+", "-", re.split(r"[^\w.-]", requirement)[0]).lower()
