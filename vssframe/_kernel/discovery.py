"""Loading the installed plugins. A broken one is set aside, and the others work."""

import contextvars
import inspect
import os
import traceback
import warnings
from collections.abc import Iterator, Mapping
from importlib.metadata import EntryPoint
from typing import Any

import attrs
import pluggy

from vssframe._kernel import hookspecs
from vssframe._kernel.components import SLOTS
from vssframe._kernel.distributions import entry_points, normalised
from vssframe._kernel.errors import PluginError, PluginWarning
from vssframe._kernel.guards import Guard

API_VERSION = 1

_RECORDS: dict[str, type] = {
    "method": hookspecs.Method,
    "problem": hookspecs.NamedProblem,
    "command": hookspecs.Command,
    "output": hookspecs.Output,
    "differentiator": hookspecs.Differentiator,
}
COMPONENT_KINDS: dict[str, type] = {**SLOTS, "guard": Guard}
KINDS = ("method", *COMPONENT_KINDS, "problem", "command", "output", "differentiator")


@attrs.frozen
class Entry:
    """One registered part: `item` is a component class, or the record that its hook offers."""

    kind: str
    name: str
    distribution: str
    item: Any

    @property
    def description(self) -> str:
        """One line about the part."""
        text = self.item.__doc__ if self.kind in COMPONENT_KINDS else self.item.description
        return str(text or "").strip().partition("\n")[0]


@attrs.frozen
class Skipped:
    """A plugin that was not loaded, by its entry point's name."""

    name: str
    distribution: str
    reason: str
    is_broken: bool = True
    cause: BaseException | None = None


_final: list[tuple[list[Entry], list[Skipped]]] = []
_in_hooks: contextvars.ContextVar[tuple[str, ...]] = contextvars.ContextVar("in_hooks", default=())


def is_strict() -> bool:
    """Return whether a plugin's faults are to be raised as they are."""
    return os.environ.get("VSSFRAME_STRICT", "") not in ("", "0")


def discovered() -> tuple[list[Entry], list[Skipped]]:
    """Return the parts of every sound plugin, and the plugins that are not loaded.

    A plugin may ask while it is half loaded itself. It gets what there is so far, and that answer
    is not kept.
    """
    if _final:
        return _final[0]
    points = list(entry_points(hookspecs.PROJECT))
    entries, skipped = _loaded(points)
    packages = {_package(point.value) for _, point in points if isinstance(point, EntryPoint)}
    if not (_in_hooks.get() or packages & _being_imported()):
        for plugin in skipped:
            _report(plugin)
        _final.append((entries, skipped))
    return entries, skipped


def _loaded(points: list[tuple[str, EntryPoint | str]]) -> tuple[list[Entry], list[Skipped]]:
    disabled = {normalised(name) for name in os.environ.get("VSSFRAME_DISABLE", "").split(",")}
    entries: dict[tuple[str, str, str], Entry] = {}
    skipped = []
    manager = pluggy.PluginManager(hookspecs.PROJECT)
    manager.add_hookspecs(hookspecs)
    for owner, point in points:
        name = point.name if isinstance(point, EntryPoint) else owner
        if disabled & {owner, normalised(name)}:
            skipped.append(Skipped(name, owner, "Disabled by VSSFRAME_DISABLE.", is_broken=False))
        elif isinstance(point, str):
            skipped.append(Skipped(name, owner, point))
        elif point.value not in _in_hooks.get():
            try:
                entries |= {(e.kind, e.name, owner): e for e in _parts(manager, point, owner)}
            except (Exception, SystemExit) as error:
                kind = "" if isinstance(error, PluginError) else f"{type(error).__name__}: "
                skipped.append(Skipped(name, owner, f"{kind}{error}", cause=error))
    return sorted(entries.values(), key=lambda e: (KINDS.index(e.kind), e.name)), skipped


def _parts(manager: pluggy.PluginManager, point: EntryPoint, distribution: str) -> list[Entry]:
    plugin = point.load()
    token = _in_hooks.set((*_in_hooks.get(), point.value))
    try:
        return list(_offered(manager, plugin, distribution))
    finally:
        _in_hooks.reset(token)


def _offered(manager: pluggy.PluginManager, plugin: object, distribution: str) -> Iterator[Entry]:
    if (needed := getattr(plugin, "VSSFRAME_API", API_VERSION)) != API_VERSION:
        raise PluginError(f"It needs API version {needed!r}, and this vssframe has {API_VERSION}.")
    for earlier in manager.get_plugins():  # One at a time, so that a broken one spoils no other.
        manager.unregister(earlier)
    manager.register(plugin)
    manager.check_pending()
    for kind in KINDS:
        expected = COMPONENT_KINDS.get(kind) or _RECORDS[kind]
        for offered in getattr(manager.hook, f"vssframe_{kind}s")():
            if not isinstance(offered, Mapping):
                raise PluginError(f"vssframe_{kind}s must return a mapping from names.")
            for name, item in offered.items():
                if kind in COMPONENT_KINDS:
                    fits = isinstance(item, type) and issubclass(item, expected)
                else:
                    fits = isinstance(item, expected)
                if not (fits and isinstance(name, str)):
                    raise PluginError(f"Its {kind} {name!r} is not a {expected.__name__}.")
                yield Entry(kind, name, distribution, item)


def _package(module: object) -> str:
    return str(module).partition(":")[0].partition(".")[0].strip()


def _being_imported() -> set[str]:
    """Return the packages that have a module's body running further up the stack."""
    frames = (frame for frame, _ in traceback.walk_stack(inspect.currentframe()))
    return {_package(f.f_globals.get("__name__")) for f in frames if f.f_code.co_name == "<module>"}


def _report(plugin: Skipped) -> None:
    """Warn that a plugin is unusable, or in strict mode raise."""
    if not plugin.is_broken:
        return
    what = f"The plugin {plugin.name!r} of {plugin.distribution}"
    if is_strict():
        raise PluginError(f"{what} is broken. {plugin.reason}") from plugin.cause
    warnings.warn(f"{what} is skipped. {plugin.reason}", PluginWarning, stacklevel=2)
