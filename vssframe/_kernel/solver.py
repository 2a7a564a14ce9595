"""Assembling a solver from six components, and refusing those that cannot work together."""

import contextlib
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, TypeAlias

import attrs

from vssframe._kernel.components import (
    SLOTS,
    Component,
    Direction,
    PrecisionEstimator,
    SampleScheduler,
    SmoothingUpdate,
    StepRule,
    StoppingTest,
)
from vssframe._kernel.discovery import COMPONENT_KINDS
from vssframe._kernel.errors import InputError, PluginError, suggest
from vssframe._kernel.options import options_of, require_decorator, settings_of
from vssframe._kernel.problem import Feature, Problem, features
from vssframe._kernel.registry import entry_of, lookup, reference, registered

Choice: TypeAlias = str | Mapping[str, Any] | Component

LIMITS = frozenset({"tol", "max_iter", "max_cost"})
_PROVIDERS = {
    Feature.MODEL: "direction",
    Feature.SEARCH: "direction",
    Feature.CLIMBING: "step_rule",
}


@attrs.frozen
class Asked:
    """What the user chose of a solver, as opposed to the defaults that filled the rest.

    `method` is the base method, if there was one. `slots` has the options that were set in each
    slot, among them ``"name"`` if the component itself was chosen.
    """

    method: str | None
    slots: Mapping[str, frozenset[str]]

    @property
    def is_plain(self) -> bool:
        """Whether nothing but a method and limits was asked for."""
        return all(keys <= LIMITS for keys in self.slots.values())

    def plus(self, slot: str, keys: Iterable[str]) -> "Asked":
        """Return this with a later choice. One with a name starts its slot afresh."""
        later = frozenset(keys)
        merged = later if "name" in later else self.slots[slot] | later
        return Asked(self.method, {**self.slots, slot: merged})


class _WithAsked:
    __slots__ = ("_asked",)  # No attrs field, because the fields of a solver are its slots.


@attrs.frozen(kw_only=True)
class Solver(_WithAsked):
    """Six components, made by `compose`. It is immutable, so runs and threads can share it."""

    direction: Direction
    step_rule: StepRule
    sample_scheduler: SampleScheduler
    precision_estimator: PrecisionEstimator
    smoothing_update: SmoothingUpdate
    stopping_test: StoppingTest

    def __reduce__(self) -> tuple[Any, ...]:
        """Keep what was asked, so that a copy or a worker's solver takes the same steps."""
        return _made, (parts_of(self), asked_of(self))


def _made(parts: Mapping[str, Any], asked: Asked) -> Solver:
    solver = Solver(**parts)
    object.__setattr__(solver, "_asked", asked)
    return solver


def assemble(method: object, slots: Mapping[str, Choice], inside: bool = False) -> Solver:
    """Return a named method or a solver, with replacements for any of its slots.

    With `inside`, the replacements' names are looked up as if the method itself had them.
    """
    home = None
    if isinstance(method, Solver):
        parts, asked = parts_of(method), asked_of(method)
    elif isinstance(method, str):
        entry = lookup("method", method)
        home, asked = entry.distribution, Asked(reference(entry), dict.fromkeys(SLOTS, frozenset()))
        parts = {slot: _build(slot, getattr(entry.item, slot), None, home) for slot in SLOTS}
    else:
        raise InputError(
            f"method must be a name, a path or the result of compose(), not {method!r}."
        )
    for slot, choice in slots.items():
        if slot not in SLOTS:
            raise InputError(f"Unknown slot {slot!r}. {suggest(slot, SLOTS)}")
        parts[slot] = _build(slot, choice, parts[slot], home if inside else None)
        asked = asked.plus(slot, _keys(choice))
    solver = _made(parts, asked)
    chosen = [slot for slot in SLOTS if "name" in asked.slots[slot]]
    check_parts(solver, chosen if _has_stand_in(asked) else SLOTS)  # The problem decides the rest.
    return solver


def suited(solver: Solver, asked: Asked, problem: Problem, dimension: int) -> Solver:
    """Return the method's stand-in for this problem with the user's choices, or else `solver`.

    Choices that the stand-in cannot take, such as a line search's options, ask for the method's own
    components.
    """
    if not _has_stand_in(asked):
        return solver
    entry, test = lookup("method", asked.method), solver.stopping_test
    limits = {key: getattr(test, key) for key in asked.slots["stopping_test"] & LIMITS}
    if (name := entry.item.stand_in(problem, dimension, limits)) is not None:
        other = reference(lookup("method", name, entry.distribution))
        choices = {
            slot: part if "name" in keys else {key: getattr(part, key) for key in keys}
            for slot, part in parts_of(solver).items()
            if (keys := asked.slots[slot])
        }
        with contextlib.suppress(InputError):
            return assemble(other, choices)
    return solver


def _has_stand_in(asked: Asked) -> bool:
    return asked.method is not None and lookup("method", asked.method).item.stand_in is not None


def asked_of(solver: Solver) -> Asked:
    """Return what was asked for. Of a solver that `compose` did not make, that is all of it."""
    asked: Asked | None = getattr(solver, "_asked", None)
    return asked or Asked(None, {slot: _keys(getattr(solver, slot)) for slot in SLOTS})


def borrow(kind: str, name: str, /, **options: Any) -> Any:
    """Return another plugin's component, by the name that it is registered under.

    Declare that plugin as a dependency. ``distribution:name`` holds even if a third one offers the
    same name. The borrower calls the component's ``start``, and keeps its state.

    Examples
    --------
    >>> borrow("sample_scheduler", "vssframe:geometric", factor=1.5)
    Geometric(initial=32, factor=1.5, fresh=False)
    """
    if kind not in COMPONENT_KINDS:
        raise InputError(f"Unknown kind of component {kind!r}. {suggest(kind, COMPONENT_KINDS)}")
    return _build(kind, {**options, "name": name}, None)


def declared(solver: Solver, attribute: str) -> frozenset[Feature]:
    """Return the `needs` or the `provides` of all six components."""
    return frozenset().union(*(features(getattr(solver, slot), attribute) for slot in SLOTS))


def parts_of(solver: Solver) -> dict[str, Any]:
    """Return the components by slot."""
    return {slot: getattr(solver, slot) for slot in SLOTS}


def names_for(slot: str, suits: Callable[[Any], bool]) -> list[str]:
    """Return the names of the slot's registered classes that pass a test."""
    names = []
    for entry in registered():
        with contextlib.suppress(PluginError):  # One that declares nonsense would not do.
            if entry.kind == slot and suits(entry.item):
                names.append(reference(entry))
    return names


def label(slot: str, component: Component) -> str:
    """Name a component for a message, as it is registered or else by its class."""
    return f"{slot} {name_of(slot, type(component)) or type(component).__name__!r}"


def name_of(slot: str, component: type) -> str | None:
    """Return the name that `compose` takes for a class, or None if it is not registered."""
    entry = entry_of(slot, component)
    return None if entry is None else reference(entry)


def check_parts(solver: Solver, settled: Collection[str] = SLOTS) -> None:
    """Raise if one of the `settled` slots needs something that only another could provide."""
    provided = declared(solver, "provides")
    for slot in settled:
        for feature in features(getattr(solver, slot), "needs") - provided:
            if _PROVIDERS.get(feature) in settled:
                raise _unprovided(solver, slot, feature)


def _unprovided(solver: Solver, slot: str, feature: Feature) -> InputError:
    provider = _PROVIDERS[feature]
    names = ", ".join(names_for(provider, lambda other: feature in features(other, "provides")))
    return InputError(
        f"{label(slot, getattr(solver, slot))} needs {feature.value}, which "
        f"{label(provider, getattr(solver, provider))} does not provide. "
        + (f"These would do: {names}." if names else f"No installed {provider} would do.")
    )


def _keys(choice: Choice) -> frozenset[str]:
    if isinstance(choice, Mapping):
        return frozenset(key for key in choice if key != "name" or choice[key] is not None)
    return frozenset({"name", *settings_of(choice, defaults=False)})


def _build(slot: str, choice: object, base: Any, home: str | None = None) -> Any:
    if isinstance(choice, COMPONENT_KINDS[slot]):
        return choice
    if isinstance(choice, str):
        choice = {"name": choice}
    if not isinstance(choice, Mapping):
        raise InputError(
            f"{slot} must be a name, a dict or an instance of {COMPONENT_KINDS[slot].__name__}, "
            f"not {choice!r}."
        )
    options = dict(choice)
    name = options.pop("name", None)
    if name is None and base is None:
        raise InputError(f"A method's {slot} needs a name, but is {choice!r}.")
    component: Any = type(base) if name is None else lookup(slot, name, home).item
    where = label(slot, base) if name is None else f"{slot} {name!r}"
    require_decorator(component, given=False)
    known = [option.name for option in options_of(component)] if options else []
    for key in options:
        if key not in known:
            raise InputError(f"{where} has no option {key!r}. {suggest(key, known)}")
    try:
        if name is not None:
            return component(**options)
        return attrs.evolve(base, **options) if options else base
    except ValueError as error:
        raise InputError(f"{where}: {error}") from None
