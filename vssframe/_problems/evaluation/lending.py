"""Lending stored rows to a user's function without copying them, wherever that is safe.

A function first gets copies, and is watched. If it leaves them as they were, it gets the read-only
views themselves. One that writes only later is stopped by NumPy, and gets copies from then on.

An array that is stored by columns is lent so, while the function makes the same of a chunk as of a
copy by rows. Compiled code may refuse it, or misread it.

Both are tried at a few x, since at a start of 0 a function may do nothing that shows.
"""

import contextlib
import math
import operator
import re
import sys
from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np

from vssframe._kernel.arrays import Array
from vssframe._problems.draws.form import Form

_WATCHED_ROWS, _PLACES = 1024, 3
_REFUSED = re.compile("read.?only|write?able", re.IGNORECASE)
_ALIKE = 1e-4  # Well above the rounding of single precision.


@attrs.define
class _Conduct:
    """A function has left copies alone at the x that were `watched`, the `longest` of so many rows.

    It may have rows in this `order`, which was `compared` with that of C at some x.
    """

    watched: set[bytes] = attrs.Factory(set)
    longest: float = 0
    order: str = "K"
    compared: set[bytes] = attrs.Factory(set)
    needs_copies: bool = False

    def is_due(self, x: Array, parts: Sequence[Any]) -> bool:
        """Return whether to compare the orders on this chunk."""
        if self.order == "K" and len(self.compared) < _PLACES:
            for part in parts:
                if isinstance(part, np.ndarray) and not part.flags.c_contiguous:
                    return x.tobytes() not in self.compared
        return False


class Lending:
    """What is known of some functions in one process. It changes no number that they return."""

    def __init__(self) -> None:
        self._known: dict[int, _Conduct] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Lending, ()

    def call(self, function: Callable[..., Any], x: Array, xi: Any, size: int, *more: Any) -> Any:
        """Return ``function(x, xi, *more)``, where the chunk `xi` has `size` rows."""
        known = self._known.get(id(function)) or self._known.setdefault(id(function), _Conduct())
        form, parts = Form.of(xi)
        if known.is_due(x, parts):
            order, returned = _suitable(
                lambda order: function(x.copy(), form.pack(_copies(parts, order)), *more)
            )
            if order == "C":
                known.order, known.needs_copies = order, True
            known.compared.add(x.tobytes())  # Only now, since other threads go by it.
            return returned
        if size <= known.longest and len(known.watched) >= _PLACES and not known.needs_copies:
            try:
                return function(x.copy(), xi, *more)
            except Exception as error:
                if not _REFUSED.search(str(error)):
                    raise
            known.needs_copies = True
        copies = [private(part, known.order) for part in parts]
        returned = function(x.copy(), form.pack(copies), *more)
        if not known.needs_copies and any(map(operator.is_not, parts, copies)):
            # PyTorch warns of a read-only array, and then lets it be written to.
            if "torch" in sys.modules or not all(map(_is_same, parts, copies)):
                known.needs_copies = True
            known.longest = max(known.longest, size) if size < _WATCHED_ROWS else math.inf
            known.watched.add(x.tobytes())
        return returned


def private(rows: Any, order: Any = "C") -> Any:
    """Return rows in that order that can be written to. Only a copy can be, so that may stay."""
    if isinstance(rows, np.ndarray):
        is_fit = rows.flags.writeable and (order != "C" or rows.flags.c_contiguous)
        return rows if is_fit else rows.copy(order)
    return rows.copy() if hasattr(rows, "indptr") and not rows.data.flags.writeable else rows


def _copies(parts: Any, order: Any) -> list[Any]:
    return [part.copy(order) if isinstance(part, np.ndarray) else part.copy() for part in parts]


def _suitable(call: Callable[[str], Any]) -> tuple[str, Any]:
    """Return the order in which to give a function its rows, and what it returns for that."""
    by_rows = call("C")
    with contextlib.suppress(Exception):
        expected, as_stored = _numbers(by_rows), call("K")
        pairs = zip(expected, _numbers(as_stored), strict=True)
        scales = (np.abs(a).max(initial=0.0, where=np.isfinite(a)) for a in expected)
        if all(np.allclose(*p, 0, _ALIKE * s, True) for p, s in zip(pairs, scales, strict=True)):
            return "K", as_stored
    return "C", call("C")


def _numbers(returned: Any) -> list[Array]:
    parts = returned if isinstance(returned, tuple) else [returned]
    return [np.array(part, np.float64) for part in parts]


def _is_same(rows: Any, copy: Any) -> bool:
    return rows is copy or all(
        np.array_equal(a, b) or np.array_equal(a, b, equal_nan=True)
        for a, b in zip(_arrays(rows), _arrays(copy), strict=True)
    )


def _arrays(rows: Any) -> list[Any]:
    return [rows] if isinstance(rows, np.ndarray) else [rows.data, rows.indices, rows.indptr]
