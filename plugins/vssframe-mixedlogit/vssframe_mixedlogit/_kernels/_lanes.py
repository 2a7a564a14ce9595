"""Functions of lanes, and of single reals, for use in kernels."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils

from vssframe.plugin import Array
from vssframe_mixedlogit._kernels._tracing import (
    REAL,
    WHOLE,
    Value,
    lanes,
    lanes_type,
    trace,
    where,
)

#: The lanes of a kernel that has draws.
WIDTH = 32

_POSITION = ir.IntType(32)
_MANTISSA_BITS = 52
_EXPONENT_BIAS = 1023
# ln 2 in two parts. The first has trailing zeros, so its product with an exponent is exact.
_LN2_HIGH = 0.693359375
_LN2_LOW = -2.1219444005469057e-4


def workspace(count: int, width: int = WIDTH) -> Array:
    """Return memory for that many lanes, aligned so that none straddles lines of the cache."""
    memory = np.empty(count * width + 8)
    return memory[-memory.ctypes.data % 64 // 8 :] if width > 1 else memory


def _with_element(value: Any, element: Any) -> Any:
    kind = value.kind
    return ir.VectorType(element, kind.count) if isinstance(kind, ir.VectorType) else element


def _read_as(value: Any, element: Any) -> Any:
    return Value(trace.builder.bitcast(value.code, _with_element(value, element)))


def maximum(a: Any, b: Any) -> Any:
    """Return the larger. A NaN in `a` comes through."""
    return where(b > a, b, a)


def minimum(a: Any, b: Any) -> Any:
    """Return the smaller. A NaN in `a` comes through."""
    return where(b < a, b, a)


def magnitude(x: Any) -> Any:
    """Return the absolute value."""
    return maximum(x, -x)


def sign(x: Any) -> Any:
    """Return 1 above zero, and otherwise -1."""
    return where(x > 0.0, 1.0 if x.kind == REAL else lanes(1.0), -1.0)


def sqrt(x: Any) -> Any:
    """Return the square root."""
    name = "llvm.sqrt.f64" if x.kind == REAL else f"llvm.sqrt.v{trace.width}f64"
    kind = ir.FunctionType(x.kind, [x.kind])
    root = cgutils.get_or_insert_function(trace.builder.module, kind, name)
    return Value(trace.builder.call(root, [x.code]))


def polynomial(x: Any, coefficients: Sequence[float]) -> Any:
    """Evaluate a polynomial whose coefficients begin with the constant."""
    result: Any = coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        result = result * x + coefficient
    return result


def exp(x: Any) -> Any:
    """Write x as k ln 2 + r with |r| <= 0.35; then exp(x) is 2**k times a Taylor series in r.

    The relative error is below 1e-14. Arguments below -700 count as -700, and must be below 709.
    """
    x = maximum(x, -700.0)
    rounder = 1.5 * 2.0**_MANTISSA_BITS + _EXPONENT_BIAS  # Adding it leaves k + bias in low bits.
    rounded = x * (1 / math.log(2)) + rounder
    k = rounded - rounder
    r = k * -_LN2_LOW + (k * -_LN2_HIGH + x)
    power = _read_as(_read_as(rounded, WHOLE) << _MANTISSA_BITS, REAL)
    return polynomial(r, [1 / math.factorial(i) for i in range(12)]) * power


def log(x: Any) -> Any:
    """Write x as 2**k m with m near 1; then log(m) is a series in (m - 1) / (m + 1).

    It is for positive, normal numbers, and does not pass on a NaN.
    """
    k = (_read_as(x * math.sqrt(2), WHOLE) >> _MANTISSA_BITS) - _EXPONENT_BIAS
    m = _read_as(_read_as(x, WHOLE) - (k << _MANTISSA_BITS), REAL)
    s = (m - 1.0) / (m + 1.0)
    series = polynomial(s * s, [2 / (2 * i + 1) for i in range(10)])
    short = trace.builder.trunc(k.code, _with_element(k, _POSITION))
    return Value(trace.builder.sitofp(short, x.kind)) * math.log(2) + s * series


def in_any_lane(truths: Any) -> Any:
    """Return whether a comparison holds somewhere."""
    flags = trace.builder.bitcast(truths.code, ir.IntType(trace.width))
    return Value(cgutils.is_not_null(trace.builder, flags))


def _shuffled(x: Any, order: Sequence[int]) -> Any:
    code = x.code
    positions = ir.VectorType(_POSITION, len(order))(list(order))
    return Value(trace.builder.shuffle_vector(code, code, positions))


def _first(x: Any) -> Any:
    return x if x.kind == REAL else Value(trace.builder.extract_element(x.code, _POSITION(0)))


def head(x: Any, count: Any, rest: Any = None) -> Any:
    """Keep the first `count` lanes, and fill the others with `rest`, or else with the first."""
    if trace.width == 1:
        return x
    positions = Value(lanes_type()([float(i) for i in range(trace.width)]))
    return where(positions < count, x, _first(x) if rest is None else rest)


def _reduced(x: Any, combine: Callable[[Any, Any], Any]) -> Any:
    while (half := getattr(x.kind, "count", 1) // 2) >= 1:
        x = combine(*(_shuffled(x, range(at, at + half)) for at in (0, half)))
    return _first(x)


def total(x: Any) -> Any:
    """Return the sum over the lanes."""
    return _reduced(x, lambda a, b: a + b)


def largest(x: Any) -> Any:
    """Return the largest lane."""
    return _reduced(x, maximum)
