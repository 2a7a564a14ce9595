"""Options: the default, range and description of each stand in one place.

Validation and the help that ``vssframe list NAME`` prints are both derived from that place.
"""

import functools
import math
import numbers
import operator
import sys
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from vssframe._kernel.errors import InputError, PluginError

_METADATA_KEY = "vssframe.option"
_PLAIN = (bool, int, float, str, type(None))
_UNBUILT_FIELD = type(attrs.field())
_COMPARISONS = {">": operator.gt, ">=": operator.ge, "<": operator.lt, "<=": operator.le}
_KIND_NAMES = {bool: "true or false", int: "an integer", float: "a number", str: "text"}


@attrs.frozen
class Allowed:
    """The values that an option or argument may take."""

    kind: type
    limits: tuple[tuple[str, float], ...] = ()
    choices: tuple[str, ...] = ()
    optional: bool = False

    def __str__(self) -> str:
        if self.choices:
            return "one of " + ", ".join(map(repr, self.choices))
        limits = " and ".join(f"{sign} {limit:g}" for sign, limit in self.limits)
        return f"{_KIND_NAMES[self.kind]} {limits}".strip()

    def check(self, name: str, value: object) -> Any:
        """Return `value` as a plain Python object, or raise an error that states the range."""
        if value is None and self.optional:
            return None
        if isinstance(value, int) and abs(value) > sys.float_info.max:
            raise InputError(f"{name} is too large: a number has at most 308 digits.")
        if self._has_kind(value):
            plain = self.kind(value)
            inside = all(_COMPARISONS[sign](plain, limit) for sign, limit in self.limits)
            if inside and (not self.choices or plain in self.choices):
                return plain
        raise InputError(f"{name} must be {self}, not {value!r}.")

    def _has_kind(self, value: object) -> bool:
        if isinstance(value, bool | np.bool_):
            return self.kind is bool
        if isinstance(value, numbers.Real):
            finite = math.isfinite(value)
            return finite and (self.kind is float or (self.kind is int and value % 1 == 0))
        return self.kind is str and isinstance(value, str)


COUNT = Allowed(int, ((">=", 1),))


class Unset(float):
    """The number that an option reads as while it is not set. It is described as None."""

    __slots__ = ()


@attrs.frozen
class OptionHelp:
    """What the help says about one option."""

    name: str
    default: object
    allowed: Allowed | None
    description: str


def option(
    default: bool | int | float | str | None,
    description: str,
    *,
    kind: type | None = None,
    gt: float | None = None,
    ge: float | None = None,
    lt: float | None = None,
    le: float | None = None,
    choices: Sequence[str] = (),
) -> Any:
    """Declare a validated, keyword-only option of a component.

    Parameters
    ----------
    default
        The default value. Its type is the option's type.
    description
        One sentence for the generated help.
    kind
        The option's type, needed only when the default is ``None``.
    gt, ge, lt, le
        Limits on a number.
    choices
        The values that a text option may take.

    Examples
    --------
    >>> import attrs
    >>> @attrs.frozen
    ... class Halving:
    ...     factor: float = option(0.5, "What each trial is multiplied by.", gt=0, lt=1)
    >>> Halving(factor=2)
    Traceback (most recent call last):
    vssframe._kernel.errors.InputError: factor must be a number > 0 and < 1, not 2.
    """
    bounds = {">": gt, ">=": ge, "<": lt, "<=": le}
    limits = tuple((sign, limit) for sign, limit in bounds.items() if limit is not None)
    unset = isinstance(default, Unset)
    kind = float if unset else kind or type(default)
    allowed = Allowed(kind, limits, tuple(choices), optional=unset or default is None)
    if allowed.kind not in _KIND_NAMES:
        raise TypeError("An option is a bool, int, float or str; give kind= for a None default.")

    def convert(value: object, field: Any) -> Any:
        if unset and (value is None or isinstance(value, Unset)):
            return default
        return allowed.check(field.name, value)

    return attrs.field(
        default=default,
        kw_only=True,
        converter=attrs.Converter(convert, takes_field=True),
        metadata={_METADATA_KEY: (allowed, description)},
    )


def options_of(component: type) -> list[OptionHelp]:
    """List the options of a component class, whether or not `option` declared them."""
    if not attrs.has(component):
        return []
    found = []
    for field in attrs.fields(component):
        if field.init:
            allowed, description = field.metadata.get(_METADATA_KEY, (None, ""))
            found.append(OptionHelp(field.alias, _described(field.default), allowed, description))
    return found


def settings_of(component: object, defaults: bool = True) -> dict[str, Any]:
    """Return a component's options as plain data, with or without those left at their default."""
    kind, settings = type(component), {}
    for field in attrs.fields(kind) if attrs.has(kind) else ():
        value, default = _described(getattr(component, field.name)), _described(field.default)
        if not isinstance(value, _PLAIN):
            value = f"<{type(value).__name__}>"
        if field.init and (defaults or not (isinstance(default, _PLAIN) and value == default)):
            settings[field.alias] = value
    return settings


def _described(value: Any) -> Any:
    return None if isinstance(value, Unset) else value


@functools.lru_cache
def require_decorator(component: type, given: bool) -> None:
    """Raise if a class has options, or is `given` some, that attrs has not turned into fields."""
    members = [(name, base) for base in component.__mro__ for name in vars(base)]
    unbuilt = [name for name, base in members if type(vars(base)[name]) is _UNBUILT_FIELD]
    takes_none = all(base is object for name, base in members if name == "__init__")
    if unbuilt or (given and takes_none):
        found = f"declares {', '.join(unbuilt)}" if unbuilt else "is given options"
        raise PluginError(
            f"{component.__name__} {found}, but is no attrs class. Put @attrs.frozen above it, "
            "and give each option a type."
        )
