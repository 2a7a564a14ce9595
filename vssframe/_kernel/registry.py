"""The parts of the installed plugins by name, also where several distributions offer one name."""

import functools
import tomllib
from collections.abc import Iterator
from importlib import resources

from vssframe._kernel.discovery import Entry, Skipped, discovered
from vssframe._kernel.distributions import ROOT, dependencies, normalised
from vssframe._kernel.errors import InputError, PluginError, suggest

# Stored files have these names for built-in components.
_MERGED = {"rehearsed-bfgs": "bfgs", "lean-staged": "staged"}


def registered() -> tuple[Entry, ...]:
    """Return every part that the installed plugins offer, by kind and then by name.

    Each has a ``kind``, a ``name``, a ``distribution``, a ``description`` and the ``item`` itself.

    Examples
    --------
    >>> [(e.kind, e.distribution) for e in registered() if e.name == "armijo"]
    [('step_rule', 'vssframe')]
    """
    return tuple(discovered()[0])


def skipped() -> list[Skipped]:
    """Return the plugins that are broken or disabled."""
    return discovered()[1]


def named(name: str) -> list[Entry]:
    """Return the parts of any kind that ``name`` or ``distribution:name`` may mean."""
    owner, _, bare = name.rpartition(":")
    found = [entry for entry in registered() if entry.name == bare]
    found += named(f"{ROOT}:{_MERGED[bare]}") if bare in _MERGED else []
    return [entry for entry in found if not owner or entry.distribution == normalised(owner)]


def candidates(kind: str, name: str, home: str | None = None) -> list[Entry]:
    """Return the parts of this kind that `name` may mean, as seen from the distribution `home`."""
    found = [entry for entry in named(name) if entry.kind == kind]
    if len(found) > 1:
        for circle in _circles(kind, name, home):
            if near := [entry for entry in found if entry.distribution in circle]:
                return near
    return found


def _circles(kind: str, name: str, home: str | None) -> Iterator[frozenset[str]]:
    """Yield the distributions that have a better claim to a name than the rest, best first."""
    if home is not None:
        yield frozenset({home})
        yield dependencies(home) - {ROOT}
    # Installing a plugin never changes what runs by default, nor the built-in commands.
    if home is not None or kind == "command" or (kind, name) == ("method", "auto"):
        yield frozenset({ROOT})


def lookup(kind: str, name: object, home: str | None = None) -> Entry:
    """Return the one part of this kind and name, or raise an error that says where to find it.

    `home` is the distribution of the method that the name stands in.
    """
    found = candidates(kind, name, home) if isinstance(name, str) else []
    if len(found) == 1:
        return found[0]
    if found:
        raise PluginError(
            f"The {kind} {name!r} is offered by both "
            f"{' and '.join(entry.distribution for entry in found)}. Write "
            f"{' or '.join(repr(qualified(entry)) for entry in found)}."
        )
    reasons = {plugin.distribution: plugin.reason for plugin in skipped()}
    for distribution, offered in catalogue().items():
        if str(name).removeprefix(f"{distribution}:") in offered.get(kind, ()):
            state = "which is not installed. Install it and try again."
            if distribution in reasons:
                state = f"which is not loaded. {reasons[distribution]}"
            raise InputError(f"The {kind} {name!r} is in the distribution {distribution}, {state}")
    if isinstance(name, str) and (other := named(name)):
        raise InputError(f"Unknown {kind} {name!r}: that is the name of a {other[0].kind}.")
    hint = suggest(name, [entry.name for entry in registered() if entry.kind == kind])
    unloaded = f" Not loaded: {', '.join(reasons)}." if reasons else ""
    raise InputError(f"Unknown {kind} {name!r}. {hint}{unloaded}")


def qualified(entry: Entry) -> str:
    """Return the name that means this part whatever else is installed."""
    return f"{entry.distribution}:{entry.name}"


def reference(entry: Entry) -> str:
    """Return the shortest name that means this part."""
    owners = [other.distribution for other in candidates(entry.kind, entry.name)]
    return entry.name if owners == [entry.distribution] else qualified(entry)


def entry_of(kind: str, component: type) -> Entry | None:
    """Return a class's entry. If several distributions offer it, that is the one that made it."""
    maker = normalised(component.__module__.partition(".")[0])
    found = [entry for entry in registered() if entry.item is component and entry.kind == kind]
    return min(reversed(found), key=lambda entry: entry.distribution != maker, default=None)


@functools.cache
def catalogue() -> dict[str, dict[str, list[str]]]:
    """Return the names that the project's plugins offer, whether or not they are installed."""
    return tomllib.loads(resources.files("vssframe").joinpath("catalogue.toml").read_text("utf-8"))
