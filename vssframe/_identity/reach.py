"""Everything that an object holds, or that a call of it may read.

A user's function leads to its bytecode, constants, defaults and closure, to the globals that it
names, and to what it names in modules. A library's function is known by its name, and leads only to
what it was given. Any other object leads to what `pickle` would store of it.
"""

import contextlib
import copyreg
import dis
import functools
import importlib
import random
import sys
import types
from collections.abc import Iterable, Iterator, Mapping
from pathlib import PurePath
from typing import Any

import numpy as np

from vssframe._identity.packages import library_of, place_of

CONSTANTS = frozenset({int, float, complex, bool, str, bytes, type(None), type(...), range})

_MOST_OBJECTS = 200_000
_LONG = 256  # So many constants are taken as one.
_BEYOND_SIGHT = {"eval", "exec", "globals", "__import__"}
_OF_A_CLASS_STATEMENT = {"__weakref__", "__slots__"}
_NO_BEHAVIOUR = {"__hash__", "__repr__", "_abc_impl"}


class Reach:
    """A walk from `root`, in an order that is the same in every process.

    One that `is_shallow` enters no global, and no class but the root.

    Attributes
    ----------
    parts
        The constants and arrays that were met, with the names of their types between them.
    reads
        The globals of a user's module and a name in them, for each that may be read.
    libraries, generators
        The installed packages, and the random generators, whose state is no part of the walk.
    is_whole
        False if something could not be looked into, such as a connection or a Dask array.
    """

    def __init__(self, root: Any, is_shallow: bool = False) -> None:
        self.parts: list[Any] = []
        self.reads: list[tuple[dict[str, Any], str]] = []
        self.libraries: set[str] = set()
        self.generators: list[Any] = []
        self.is_whole, self._is_shallow, self._root = True, is_shallow, root
        seen: dict[int, tuple[int, Any]] = {}  # It keeps each object, so that no id is used twice.
        due = [root]
        while due:
            thing = due.pop()
            if type(thing) in CONSTANTS or _is_plain_array(thing):
                self.parts.append(thing)
            elif type(thing) in (tuple, frozenset):
                due += reversed(self._inside(thing))
            elif id(thing) in seen:
                self.parts += "again", seen[id(thing)][0]
            elif len(seen) < _MOST_OBJECTS:
                seen[id(thing)] = len(seen), thing
                due += reversed(self._inside(thing))
            else:
                self.is_whole = False

    def _inside(self, thing: Any) -> list[Any]:
        kind = type(thing)
        if kind in (tuple, list, set, frozenset, dict, types.MappingProxyType):
            return [kind.__name__, len(thing), *_entries(thing)]
        if kind is types.FunctionType:
            return list(self._of_function(thing))
        if kind is types.CodeType:
            counts = thing.co_argcount, thing.co_kwonlyargcount
            return [thing.co_code, thing.co_exceptiontable, counts, thing.co_names, thing.co_consts]
        if kind is types.MethodType:
            return [thing.__func__, thing.__self__]
        if issubclass(kind, type):
            return self._of_class(thing)
        if issubclass(kind, types.ModuleType):
            return list(self._named_in(thing, [key for key in vars(thing) if key[:2] != "__"]))
        return [kind, *self._of_instance(thing)]

    def _of_function(self, function: Any) -> Iterator[Any]:
        namespace, code = function.__globals__, function.__code__
        cells = [cell.cell_contents for cell in function.__closure__ or () if _is_filled(cell)]
        if self._is_library(namespace):
            yield from (f"{namespace.get('__name__')}.{code.co_qualname}", *cells)
            return
        names, loaded, imported = _names_in(code)
        self.is_whole &= not loaded & _BEYOND_SIGHT
        self._note_definition(namespace, function)
        yield from (code, function.__defaults__, function.__kwdefaults__, vars(function))
        named = self._bound(namespace, sorted(loaded))
        for value in (*cells, *named, *self._imported(imported, namespace.get("__package__"))):
            yield from self._as_named(value, names, ())

    def _imported(self, imports: list[tuple[int, str]], package: str | None) -> Iterator[Any]:
        """Yield the user's modules that a function imports, as they will be once it is called."""
        for level, name in imports:
            with contextlib.suppress(Exception):  # The function meets that too, if it gets there.
                root = name.partition(".")[0]
                if not level and library_of({"__name__": root, "__file__": place_of(root)}):
                    self.libraries.add(root)
                else:
                    yield importlib.import_module("." * level + name, package)

    def _as_named(self, value: Any, names: list[str], within: tuple[Any, ...]) -> Iterator[Any]:
        """Yield a value or, of a module, only what has one of these `names`."""
        if not issubclass(type(value), types.ModuleType):
            yield value
        elif value not in within:
            for inner in self._named_in(value, names):
                yield from self._as_named(inner, names, (*within, value))

    def _named_in(self, module: Any, names: list[str]) -> Iterator[Any]:
        namespace = vars(module)
        yield module_name(namespace)
        if self._is_library(namespace):
            yield from (one for name in names if type(one := namespace.get(name)) in CONSTANTS)
        else:
            yield from self._bound(namespace, names)

    def _bound(self, namespace: dict[str, Any], names: Iterable[str]) -> Iterator[Any]:
        for name in names:
            self.reads.append((namespace, name))
            if name in namespace and not self._is_shallow:
                yield namespace[name]

    def _note_definition(self, namespace: dict[str, Any], defined: Any) -> None:
        if namespace.get(name := defined.__qualname__) is defined:
            self.reads.append((namespace, name))

    def _of_class(self, kind: type) -> list[Any]:
        namespace = getattr(sys.modules.get(kind.__module__), "__dict__", {})
        if not any(_OF_A_CLASS_STATEMENT & vars(base).keys() for base in kind.__mro__):
            return [self._compiled(kind.__module__, kind.__qualname__)]
        # A script may have the name of a library.
        if kind.__qualname__.partition(".")[0] in namespace and self._is_library(namespace):
            return [f"{kind.__module__}.{kind.__qualname__}"]
        if self._is_shallow and kind is not self._root:
            return [kind.__qualname__]
        self._note_definition(namespace, kind)
        members = (
            (name, member)
            for name, member in sorted(vars(kind).items())
            if name not in _NO_BEHAVIOUR and (name[:2] != "__" or callable(member))
        )
        return [kind.__qualname__, kind.__bases__, *members]

    def _of_instance(self, thing: Any) -> list[Any]:
        kind = type(thing)
        if _is_generator(kind):
            self.generators.append(thing)
            return []
        if issubclass(kind, PurePath):
            return [str(thing)]
        if issubclass(kind, property):
            return [thing.fget]
        if issubclass(kind, functools.cached_property):
            return [thing.func]
        if issubclass(kind, np.ndarray) and not hasattr(kind, "filled"):
            return [thing.shape, thing.tolist() if thing.dtype.hasobject else np.asarray(thing)]
        try:
            if (callable(thing) or kind is classmethod) and hasattr(thing, "__wrapped__"):
                return [thing.__wrapped__]  # A cached or compiled function.
            if not hasattr(kind, "__dask_graph__"):
                reducer = copyreg.dispatch_table.get(kind)
                stored = reducer(thing) if reducer else thing.__reduce_ex__(4)
                if isinstance(stored, str):
                    return [self._compiled(getattr(thing, "__module__", None), stored)]
                return [*stored[:3], *(list(items or ()) for items in stored[3:5])]
        except Exception:  # Each kind of object refuses in a way of its own.
            pass
        self.is_whole = False
        return []

    def _compiled(self, module: str | None, name: str) -> str:
        """Return the name of something in an extension module. A user's own may have changed."""
        namespace = getattr(sys.modules.get(str(module)), "__dict__", {})
        self.is_whole &= "__file__" not in namespace or self._is_library(namespace)
        return f"{module}.{name}"

    def _is_library(self, namespace: dict[str, Any]) -> bool:
        if library := library_of(namespace):
            self.libraries.add(library)
        return library is not None


def _is_plain_array(thing: Any) -> bool:
    return type(thing) is np.ndarray and not thing.dtype.hasobject


def _is_generator(kind: type) -> bool:
    known = np.random.Generator, np.random.RandomState, np.random.BitGenerator, random.Random
    return issubclass(kind, known)


def _is_filled(cell: types.CellType) -> bool:
    with contextlib.suppress(ValueError):
        return cell.cell_contents is not cell
    return False


def module_name(namespace: Mapping[str, Any]) -> str:
    """Return the name, which for a script is the same in a spawned worker."""
    return str(namespace.get("__name__")).replace("__mp_main__", "__main__")


def _entries(container: Any) -> list[Any]:
    if isinstance(container, Mapping):
        entries = [one for pair in container.items() for one in pair]
    else:
        is_set = isinstance(container, set | frozenset)
        entries = sorted(container, key=repr) if is_set else list(container)
    is_flat = len(entries) >= _LONG and set(map(type, entries)) <= CONSTANTS
    return [repr(entries).encode()] if is_flat else entries


@functools.lru_cache(1024)
def _names_in(code: types.CodeType) -> tuple[list[str], set[str], list[tuple[int, str]]]:
    """Return all the names in some code, the globals among them, and its imports with levels."""
    codes, names, loaded, imported = [code], set[str](), set[str](), []
    for one in codes:
        codes += [inner for inner in one.co_consts if isinstance(inner, types.CodeType)]
        names.update(one.co_names)
        steps = [step for step in dis.get_instructions(one) if step.opname != "EXTENDED_ARG"]
        for i, step in enumerate(steps):
            if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
                loaded.add(step.argval)
            elif step.opname == "IMPORT_NAME":
                imported.append((steps[i - 2].argval, step.argval))
    return sorted(names), loaded, imported
