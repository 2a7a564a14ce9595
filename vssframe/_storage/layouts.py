"""The form of a start, as an optional entry of a saved result or of a checkpoint's header."""

from collections.abc import Mapping
from typing import Any

from vssframe._kernel.layout import Layout


def layout_field(layout: Layout | None) -> dict[str, Any]:
    """Return the entry, or none for a vector."""
    return {} if layout is None else {"layout": _written(layout)}


def read_layout(record: Mapping[str, Any]) -> Layout | None:
    """Return the layout of a record that has the entry."""
    return _read(record["layout"]) if "layout" in record else None


def _written(layout: Layout) -> dict[str, Any]:
    return {
        "kind": layout.kind,
        "shape": list(layout.shape),
        "keys": [key if type(key) in (str, int) else str(key) for key in layout.keys],
        "parts": [_written(part) for part in layout.parts],
    }


def _read(entry: Mapping[str, Any]) -> Layout:
    parts = tuple(map(_read, entry["parts"]))
    return Layout(entry["kind"], tuple(entry["shape"]), tuple(entry["keys"]), parts)
