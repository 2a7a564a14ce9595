"""How a user holds the arrays of a sample: alone, or in a tuple, a named tuple or a dict."""

import functools
import pickle
from collections import namedtuple
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np


@attrs.frozen
class Form:
    """The `kind` of container, which is None for a single array, and a dict's `keys`."""

    kind: Any = None
    keys: tuple[Any, ...] = ()

    @classmethod
    def of(cls, data: Any) -> tuple["Form", Sequence[Any]]:
        """Return the form of `data`, and its arrays."""
        if type(data) is np.ndarray:
            return _ALONE, [data]
        if isinstance(data, tuple):
            return cls(type(data)) if hasattr(data, "_make") else _TUPLE, data
        if isinstance(data, Mapping):
            return cls(dict, tuple(data)), list(data.values())
        return _ALONE, [data]

    def pack(self, arrays: Sequence[Any]) -> Any:
        """Put arrays, or one row of each, into this form."""
        if self.kind is None:
            return arrays[0]
        if self.kind is dict:
            return dict(zip(self.keys, arrays, strict=True))
        return tuple(arrays) if self.kind is tuple else self.kind._make(arrays)

    def name_of(self, position: int) -> str:
        """Return what a message calls one of the arrays; nothing if there is only one."""
        keys = self.keys or getattr(self.kind, "_fields", ())
        return repr(keys[position]) if keys else f"part {position}" * (self.kind is not None)

    def __reduce__(self) -> tuple[Any, ...]:
        try:
            pickle.dumps(self.kind)
        except (pickle.PicklingError, AttributeError):  # A named tuple made inside a function.
            return _named, (self.kind.__name__, self.kind._fields)
        return Form, (self.kind, self.keys)


_ALONE, _TUPLE = Form(), Form(tuple)


@functools.cache
def _named(name: str, fields: tuple[str, ...]) -> Form:
    return Form(namedtuple(name, fields, rename=True))
