"""Mixed logit by maximum simulated likelihood, with a number of draws that varies.

Discovery imports this package, so pandas and numba load only when a name below is first used.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from vssframe_mixedlogit._fit import Fit
    from vssframe_mixedlogit._model import MixedLogit

__all__ = ["Fit", "MixedLogit"]

_HOMES = {"Fit": "_fit", "MixedLogit": "_model"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
