"""How this package's kernels are compiled."""

import contextlib
import functools
import hashlib
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn, TypeVar, cast

import numba
from numba.core import entrypoints

from vssframe import InputError
from vssframe.plugin import Placement
from vssframe_mixedlogit._specification import _distributions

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
    return cast(Function, _refuse if numba.config.DISABLE_JIT else _Kernel(function))


class _Kernel:
    """numba's dispatcher, where whatever goes wrong in the cache only costs a compilation."""

    def __init__(self, function: Callable[..., Any]) -> None:
        # numba watches only the kernel's own file, and names the stored files after the function.
        function.__qualname__ = f"{function.__name__}_{_sources_digest()}"
        self._jit = functools.partial(numba.njit, function, nogil=True, **_LEAN)
        try:
            self._dispatcher = self._jit(cache=True)
        except RuntimeError:  # No folder is writable.
            self._dispatcher = self._jit()

    def __call__(self, *arguments: Any) -> Any:
        # A kernel raises nothing itself, and a damaged file can raise anything.
        with contextlib.suppress(Exception):
            return self._dispatcher(*arguments)
        with contextlib.suppress(Exception):
            # A new dispatcher empties the cache without freeing code that other threads run.
            self._jit(cache=True).recompile()
            return self._dispatcher(*arguments)
        self._dispatcher = self._jit()
        return self._dispatcher(*arguments)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._dispatcher, name)


@functools.cache
def _sources_digest() -> str:
    """Hash whatever a kernel is compiled from: this package, and the constants that it reads."""
    paths = [*sorted(Path(__file__).parent.glob("_*.py")), Path(_distributions.__file__)]
    paths.append(Path(inspect.getfile(Placement)))
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:16]


def inlined(function: Function) -> Function:
    """Make a part of a kernel, which LLVM inlines. numba's own inlining takes longer."""
    return cast(Function, numba.njit(function, forceinline=True, no_cpython_wrapper=True, **_LEAN))


def _refuse(*_: object) -> NoReturn:
    """Stand in for a kernel, so that whatever needs none still works."""
    raise InputError(
        "NUMBA_DISABLE_JIT turns off numba's compiler, and the mixed logit's kernels cannot run "
        "without it. Unset that environment variable, or set it to 0, and start again."
    )
