"""Telling the indexing that a user wrote from that of a library, by where it was traced.

The operations themselves do not tell. JAX traces ``a.at[i].add(v)`` as it does the same call with
``mode="drop"``, and ``a[i]`` as it does the lookups within `jax.numpy.interp`.
"""

import dis
import itertools
import os
import re
import sysconfig
from pathlib import Path
from types import CodeType
from typing import Any, TypeAlias

import jax

Frames: TypeAlias = tuple[tuple[CodeType, int], ...]  # With the offset of the call, from within.

_JAX = Path(jax.__file__).parent
_MACHINERY = (_JAX / "_src", _JAX / "_src" / "interpreters", Path(os.__file__).parent)
_INSTALLED = (_JAX.parent, Path(sysconfig.get_path("purelib")))
_LOOKUPS = re.compile(r"_?(getitem|rewriting_take|IndexUpdateRef\.get)")
_OTHERS = re.compile(r"_?(IndexUpdateRef\.\w+|(take|put)(_along_axis)?|segment_\w+)")
_CHOICES = {"mode", "fill_value", "**"}
_PREFIXES = ("PRECALL", "EXTENDED_ARG")


def frames_of(operation: Any) -> Frames:
    """Return the calls that led to it within its own trace, which JAX may since have cached."""
    traceback = operation.source_info.traceback
    frames = zip(*traceback.raw_frames(), strict=True) if traceback else ()
    return tuple(itertools.takewhile(lambda one: "trace_to_jaxpr" not in one[0].co_name, frames))


def site_of(frames: Frames, clips: bool) -> str | None:
    """Return the user's line that indexes as in NumPy and chooses no `mode`, if there is one.

    An operation that `clips` was told to, unless it is a lookup, which does so under `jax.vmap`.
    """
    called = ""
    for code, offset in frames:
        path = Path(code.co_filename)
        if path.parent in _MACHINERY or code.co_qualname.startswith("_forward_"):
            continue
        if path.is_relative_to(_JAX):
            called = code.co_qualname
            continue
        indexes = _LOOKUPS.fullmatch(called) or (_OTHERS.fullmatch(called) and not clips)
        if not indexes or any(map(path.is_relative_to, _INSTALLED)):
            return None
        line, keywords = _call_at(code, offset)
        return None if keywords & _CHOICES else f"line {line} of {code.co_filename}"
    return None


def _call_at(code: CodeType, offset: int) -> tuple[int | None, set[Any]]:
    """Return a call's line and keywords, which Python lists in a constant just before it."""
    steps = dis.get_instructions(code)
    last = [one for one in steps if one.offset <= offset and one.opname not in _PREFIXES][-2:]
    constants = (code.co_consts[one.arg or 0] for one in last if one.opcode in dis.hasconst)
    keywords = {name for one in constants if isinstance(one, tuple) for name in one}
    keywords |= {"**" for one in last if one.opname == "DICT_MERGE"}
    return last[-1].positions.lineno if last[-1].positions else None, keywords
