"""How this package's kernels are compiled, stored and called."""

import contextlib
import functools
import hashlib
import inspect
import sys
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numba
from numba.core import entrypoints
from numba.extending import intrinsic

from vssframe import InputError
from vssframe.plugin import Placement
from vssframe_mixedlogit._kernels._lanes import WIDTH
from vssframe_mixedlogit._kernels._tracing import Memory, Value, trace
from vssframe_mixedlogit._specification import _distributions

# No kernel allocates, works on whole arrays or is called from C, so none of that is compiled.
_LEAN: dict[str, Any] = {"_nrt": False, "no_rewrites": True, "no_cfunc_wrapper": True}
_NOTICE = "vssframe: compiling for this kind of model, which is needed only once..."

# numba looks for its extensions once, and fails if any distribution's entry points are malformed.
with contextlib.suppress(TypeError, ValueError):
    entrypoints.init_all()


class Form(NamedTuple):
    """The parts that a kernel is compiled with.

    They are lanes of draws, a factor on utility, nests, and choices that count other than once.
    Without draws, the likelihood has lanes for so many classes `abreast`.
    """

    drawn: bool = False
    multiplied: bool = False
    nested: bool = False
    counted: bool = False
    abreast: int = 1

    @property
    def width(self) -> int:
        """The number of lanes."""
        return WIDTH if self.drawn else self.abreast

    @property
    def is_linear(self) -> bool:
        """Whether it is a logit of attributes times coefficients, which has an exact Hessian."""
        return not (self.multiplied or self.nested)


class Compiled:
    """The kernels of a function that takes a `Form`, and then arrays, whole numbers and tuples.

    Each form is compiled on first use, releases the GIL, and is stored where a folder is writable.
    """

    def __init__(self, write: Callable[..., None]) -> None:
        self.of = functools.cache(functools.partial(_Kernel, write))

    def __call__(self, form: Form, *arguments: Any) -> None:
        """Run that of a form."""
        if numba.config.DISABLE_JIT:
            raise InputError(
                "NUMBA_DISABLE_JIT turns off numba's compiler, and the mixed logit's kernels "
                "cannot run without it. Unset that environment variable, or set it to 0, and "
                "start again."
            )
        self.of(form)(*arguments)


def _entry(*arguments: Any) -> None:
    _body(arguments)


_body: Any = None  # Each kernel's copy of `_entry` has its own. A closure could not be stored.


class _Kernel:
    """numba's dispatcher, where whatever goes wrong in the cache only costs a compilation."""

    def __init__(self, write: Callable[..., None], form: Form) -> None:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            _announce()
            trace.builder, trace.width = builder, form.width
            write(form, *_traced(context, signature.args[0], values[0]))
            return context.get_dummy_value()

        body = intrinsic(lambda _, arguments: (numba.void(arguments), lower))
        entry = types.FunctionType(_entry.__code__, {"__name__": __name__, "_body": body})
        # numba watches only this file, and names the stored files after the function.
        parts = "".join(str(int(part)) for part in form)
        entry.__qualname__ = f"{write.__name__}_{parts}_{_sources_digest()}"
        self._jit = functools.partial(numba.njit, entry, nogil=True, **_LEAN)
        try:
            self.dispatcher = self._jit(cache=True)
        except RuntimeError:  # No folder is writable.
            self.dispatcher = self._jit()

    def __call__(self, *arguments: Any) -> None:
        """Run it. A kernel raises nothing itself, and a damaged file can raise anything."""
        with contextlib.suppress(Exception):
            self.dispatcher(*arguments)
            return
        with contextlib.suppress(Exception):
            # A new dispatcher empties the cache without freeing code that other threads run.
            self._jit(cache=True).recompile()
            self.dispatcher(*arguments)
            return
        self.dispatcher = self._jit()
        self.dispatcher(*arguments)


@functools.cache
def _announce() -> None:
    """Say once why a first fit takes seconds."""
    if sys.stderr is not None:
        print(_NOTICE, file=sys.stderr, flush=True)


def _traced(context: Any, kind: Any, code: Any) -> Any:
    builder = trace.builder
    if isinstance(kind, numba.types.Array):
        assert kind.layout == "C"
        array = context.make_array(kind)(context, builder, code)
        return Memory(array.data, Value(array.nitems))
    if isinstance(kind, numba.types.BaseTuple):
        parts = [_traced(context, k, builder.extract_value(code, i)) for i, k in enumerate(kind)]
        return kind.instance_class(*parts) if hasattr(kind, "instance_class") else parts
    return Value(code)


@functools.cache
def _sources_digest() -> str:
    """Hash whatever a kernel is compiled from: this package, and the constants that it reads."""
    paths = [*sorted(Path(__file__).parent.glob("_*.py")), Path(_distributions.__file__)]
    paths.append(Path(inspect.getfile(Placement)))
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:16]
