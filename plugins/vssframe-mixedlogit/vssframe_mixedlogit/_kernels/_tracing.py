"""Kernels as Python functions that are run once, to write the LLVM code of what they do.

A kernel's numbers are `Value` objects, whose operators write instructions. `span` and `when` write
a loop and a branch, while Python's own ``for`` and ``if`` decide what is written at all. So a model
is compiled with only the parts that it has, and without numba's slower analysis of bytecode.

*Lanes* are doubles that are processed together. They are one LLVM vector, so every operation on
them is SIMD on any processor. A single lane is a plain double. Nothing here checks bounds.
"""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import attrs
from llvmlite import ir
from numba.core import cgutils

REAL, WHOLE, _POSITION = ir.DoubleType(), ir.IntType(64), ir.IntType(32)
_SHORT = ["llvm.loop.unroll.disable"], ["llvm.loop.isvectorized", _POSITION(1)]


@attrs.define
class _Trace:
    builder: Any = None
    width: int = 1


#: What is being written. numba compiles one function at a time.
trace = _Trace()


def lanes_type(element: Any = REAL) -> Any:
    """Return the type of this kernel's lanes."""
    return element if trace.width == 1 else ir.VectorType(element, trace.width)


def converted(number: Any, kind: Any) -> Any:
    """Return the LLVM value of a `Value` or a Python number, in a type at least as wide."""
    builder, element = trace.builder, getattr(kind, "element", kind)
    code = number.code if isinstance(number, Value) else element(number)
    if code.type == WHOLE and element == REAL:
        code = builder.sitofp(code, REAL)
    if code.type == kind:
        return code
    single = builder.insert_element(kind(ir.Undefined), code, _POSITION(0))
    return builder.shuffle_vector(single, single, ir.VectorType(_POSITION, kind.count)(None))


def alike(*numbers: Any) -> list[Any]:
    """Return their LLVM values in the widest of their types."""
    kinds = [
        n.kind if isinstance(n, Value) else REAL if isinstance(n, float) else WHOLE for n in numbers
    ]
    widest = max(kinds, key=lambda kind: (isinstance(kind, ir.VectorType), kind == REAL))
    return [converted(number, widest) for number in numbers]


def _is_real(code: Any) -> bool:
    return bool(getattr(code.type, "element", code.type) == REAL)


def _arithmetic(whole: str, real: str = "", *, swapped: bool = False) -> Callable[[Any, Any], Any]:
    def operate(self: Any, other: Any) -> Any:
        a, b = alike(other, self) if swapped else alike(self, other)
        if _is_real(a):
            return Value(getattr(trace.builder, real)(a, b, flags=("contract",)))
        return Value(getattr(trace.builder, whole)(a, b))

    return operate


def _comparison(sign: str) -> Callable[[Any, Any], Any]:
    def compare(self: Any, other: Any) -> Any:
        a, b = alike(self, other)
        builder = trace.builder
        return Value((builder.fcmp_ordered if _is_real(a) else builder.icmp_signed)(sign, a, b))

    return compare


class Value:
    """A whole number, a real one, lanes, or a truth. ``>>`` and ``//`` know of no sign."""

    def __init__(self, code: Any) -> None:
        self._code, self.kind = code, code.type

    @property
    def code(self) -> Any:
        """The LLVM value."""
        return self._code

    __add__ = __radd__ = _arithmetic("add", "fadd")
    __mul__ = __rmul__ = _arithmetic("mul", "fmul")
    __sub__, __rsub__ = _arithmetic("sub", "fsub"), _arithmetic("sub", "fsub", swapped=True)
    __truediv__, __rtruediv__ = _arithmetic("", "fdiv"), _arithmetic("", "fdiv", swapped=True)
    __floordiv__, __lshift__, __rshift__ = map(_arithmetic, ("udiv", "shl", "lshr"))
    __and__, __or__, __xor__ = map(_arithmetic, ("and_", "or_", "xor"))
    __lt__, __le__, __gt__, __ge__ = map(_comparison, ("<", "<=", ">", ">="))
    __eq__, __ne__ = map(_comparison, ("==", "!="))
    __hash__ = object.__hash__

    def __neg__(self) -> Any:
        return 0 - self

    def __invert__(self) -> Any:
        return Value(trace.builder.not_(self.code))

    def __bool__(self) -> bool:
        raise TypeError("A kernel's value is not known while it is written. Use when or where.")


class _Variable(Value):
    def __init__(self, start: Any) -> None:
        (code,) = alike(start)
        self._cell, self.kind = cgutils.alloca_once(trace.builder, code.type), code.type
        self.set(start)

    @property
    def code(self) -> Any:
        return trace.builder.load(self._cell)

    def set(self, number: Any) -> Any:
        trace.builder.store(converted(number, self.kind), self._cell)
        return self

    def __iadd__(self, other: Any) -> Any:
        return self.set(self + other)

    def __isub__(self, other: Any) -> Any:
        return self.set(self - other)

    def __imul__(self, other: Any) -> Any:
        return self.set(self * other)


def variable(start: Any) -> Any:
    """Return a value that can change in a loop or a branch, by ``+=``, ``-=``, ``*=`` or `set`."""
    return _Variable(start)


def lanes(number: Any) -> Any:
    """Return a number in every lane."""
    return Value(converted(number, lanes_type()))


def where(condition: Any, yes: Any, no: Any) -> Any:
    """Choose between two values, lane by lane."""
    return Value(trace.builder.select(condition.code, *alike(yes, no)))


def when(condition: Any) -> contextlib.AbstractContextManager[Any]:
    """Write a block that runs only if the condition holds."""
    block: contextlib.AbstractContextManager[Any] = trace.builder.if_then(condition.code)
    return block


def span(*limits: Any, is_long: bool = False) -> Iterator[Any]:
    """Write a loop, with the arguments of `range`. Its body is run once.

    LLVM vectorises and unrolls it only if it `is_long`, since that takes most of a compilation.
    """
    start, stop, step = {1: (0, *limits, 1), 2: (*limits, 1), 3: limits}[len(limits)]
    builder, module = trace.builder, trace.builder.module
    with cgutils.for_range_slice(builder, *alike(start, stop, step)) as (index, _):
        yield Value(index)
        last = builder.block
    if not is_long:
        hints = [module.add_metadata(hint) for hint in _SHORT]
        node = ir.MDValue(module, hints, name=str(len(module.metadata)))
        node.operands = (node, *node.operands)  # LLVM knows a loop by a node that holds itself.
        last.terminator.set_metadata("llvm.loop", node)


class Memory:
    """A contiguous array, indexed flat. Adding a number skips that many entries."""

    def __init__(self, address: Any, size: Any = None) -> None:
        self._address, self.size = address, size

    def _at(self, index: Any) -> Any:
        return trace.builder.gep(self._address, [converted(index, WHOLE)], inbounds=True)

    def __add__(self, count: Any) -> "Memory":
        return Memory(self._at(count))

    def __getitem__(self, index: Any) -> Any:
        code = trace.builder.load(self._at(index), align=self._alignment)
        return Value(trace.builder.zext(code, WHOLE) if code.type == _POSITION else code)

    def __setitem__(self, index: Any, number: Any) -> None:
        code = converted(number, self._address.type.pointee)
        trace.builder.store(code, self._at(index), align=self._alignment)

    @property
    def _alignment(self) -> int:
        return 4 if self._address.type.pointee == _POSITION else 8

    def of(self, kind: Any) -> "Memory":
        """Return the same memory with entries of another type."""
        return Memory(trace.builder.bitcast(self._address, kind.as_pointer()))

    def lanes(self, index: Any = 0) -> "Memory":
        """Return the doubles from `index` on as an array of lanes."""
        return Memory(self._at(index)).of(lanes_type())


class Scratch:
    """Hands out arrays of lanes from a `workspace`, one after another."""

    def __init__(self, memory: Memory) -> None:
        self._next = memory.lanes()

    def take(self, count: Any) -> Memory:
        """Return room for that many."""
        taken = self._next
        self._next += count
        return taken
