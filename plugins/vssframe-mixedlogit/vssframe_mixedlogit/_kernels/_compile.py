"""How this package's kernels are compiled."""

import contextlib
from collections.abc import Callable
from typing import Any, NoReturn, TypeVar, cast

import numba
from numba.core import entrypoints

from vssframe import InputError
from vssframe_mixedlogit._kernels._cache import Cache

Function = TypeVar("Function", bound=Callable[..., Any])

# No kernel allocates, works on whole arrays or is called from C, so none of that is compiled.
_LEAN: dict[str, Any] = {
    "error_model": "numpy",
    "_nrt": False,
    "no_rewrites": True,
    "no_cfunc_wrapper": True,
}

# numba looks for its extensions once, and fails if any distribution's entry points are malformed.
with contextlib.suppress(TypeError, ValueError):
    entrypoints.init_all()


def compiled(function: Function) -> Function:
    """Compile on first use, release the GIL, and cache on disk where a folder is writable."""
    if numba.config.DISABLE_JIT:
        return cast(Function, _refuse)
    dispatcher = numba.njit(function, nogil=True, **_LEAN)
    with contextlib.suppress(RuntimeError, OSError):
        # numba has no public way to give a function another cache.
        cast(Any, dispatcher)._cache = Cache(function)  # noqa: SLF001, RUF100
    return cast(Function, dispatcher)


def inlined(function: Function) -> Function:
    """Make a part of a kernel, which LLVM inlines. numba's own inlining takes longer."""
    return cast(Function, numba.njit(function, forceinline=True, no_cpython_wrapper=True, **_LEAN))


def _refuse(*_: object) -> NoReturn:
    """Stand in for a kernel, so that whatever needs none still works."""
    raise InputError(
        "NUMBA_DISABLE_JIT turns off numba's compiler, and the mixed logit's kernels cannot run "
        "without it. Unset that environment variable, or set it to 0, and start again."
    )
