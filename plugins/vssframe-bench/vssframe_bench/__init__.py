"""Compare solvers, plot a run, and reproduce the papers behind vssframe's methods.

Discovery imports this package, so the rest loads only when a name below is first used.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from vssframe_bench._compare import compare
    from vssframe_bench._plots import plot
    from vssframe_bench._report import Report
    from vssframe_bench._studies import reproduce

__all__ = ["Report", "compare", "plot", "reproduce"]

_MODULES = {"Report": "_report", "compare": "_compare", "plot": "_plots", "reproduce": "_studies"}


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return getattr(importlib.import_module(f".{_MODULES[name]}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
