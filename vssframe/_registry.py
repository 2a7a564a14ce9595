"""Discovery of installed plugins, and lookup of their parts by name."""

import functools
import tomllib
from collections.abc import Iterator, Mapping
from importlib import resources
from typing import Any

import attrs
import pluggy

from vssframe import _hookspecs
from vssframe._components import SLOTS
from vssframe._errors import InputError, PluginError, suggest

_RECORDS: dict[str, type] = {
    "method": _hookspecs.Method,
    "problem": _hookspecs.NamedProblem,
    "command": _hookspecs.Command,
    "output": _hookspecs.Output,
}
KINDS = ("method", *SLOTS, "problem", "command", "output")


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
        text = self.item.__doc__ if self.kind in SLOTS else self.item.description
        return (text or "").strip().partition("\n")[0]


def _discover(manager: pluggy.PluginManager) -> Iterator[Entry]:
    distributions = {id(plugin): dist.name for plugin, dist in manager.list_plugin_distinfo()}
    for kind in KINDS:
        for hook in getattr(manager.hook, f"vssframe_{kind}s").get_hookimpls():
            distribution = distributions[id(hook.plugin)]
            offered = hook.function() or {}
            if not isinstance(offered, Mapping):
                raise PluginError(f"{distribution}: vssframe_{kind}s must return a mapping.")
            for name, item in offered.items():
                if kind in SLOTS:
                    fits = isinstance(item, type) and issubclass(item, SLOTS[kind])
                else:
                    fits = isinstance(item, _RECORDS[kind])
                if not fits:
                    expected = (SLOTS.get(kind) or _RECORDS[kind]).__name__
                    raise PluginError(f"{distribution}: {kind} {name!r} is not a {expected}.")
                yield Entry(kind, name, distribution, item)


@functools.cache
def registered() -> tuple[Entry, ...]:
    """Return every part that the installed plugins offer, by kind and then by name.

    Examples
    --------
    >>> [(e.kind, e.distribution) for e in registered() if e.name == "armijo"]
    [('step_rule', 'vssframe')]
    """
    manager = pluggy.PluginManager(_hookspecs.PROJECT)
    manager.add_hookspecs(_hookspecs)
    manager.load_setuptools_entrypoints(_hookspecs.PROJECT)
    return tuple(sorted(_discover(manager), key=lambda e: (KINDS.index(e.kind), e.name)))


def lookup(kind: str, name: str) -> Entry:
    """Return the one part of this kind and name, or raise an error that says where to find it."""
    found = [entry for entry in registered() if (entry.kind, entry.name) == (kind, name)]
    if len(found) == 1:
        return found[0]
    if found:
        owners = " and ".join(entry.distribution for entry in found)
        raise PluginError(f"The {kind} {name!r} is offered by both {owners}. Uninstall one.")
    for distribution, offered in catalogue().items():
        if name in offered.get(kind, ()):
            raise InputError(
                f"The {kind} {name!r} is in the distribution {distribution}, which is not "
                "installed. Install it and try again."
            )
    for entry in registered():
        if entry.name == name:
            raise InputError(f"Unknown {kind} {name!r}: that is the name of a {entry.kind}.")
    known = [entry.name for entry in registered() if entry.kind == kind]
    raise InputError(f"Unknown {kind} {name!r}. {suggest(name, known)}")


def catalogue() -> dict[str, dict[str, list[str]]]:
    """Return the names that the project's plugins offer, whether or not they are installed."""
    return tomllib.loads(resources.files("vssframe").joinpath("catalogue.toml").read_text("utf-8"))
