"""A digest of code and data, so that nothing stored answers for another problem."""

import contextvars
import hashlib
import os
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from vssframe._identity.packages import file_stamp, library_stamp
from vssframe._identity.reach import Reach

_STRIP_BYTES = 2**22
_LONGEST_NAME = 1024

_hashed = contextvars.ContextVar[dict[int, tuple[str, Any]] | None]("hashed", default=None)


@attrs.frozen
class Fingerprint:
    """What decides how an object behaves. Comments, line numbers and generators' states do not.

    Attributes
    ----------
    own
        A digest of its data and of the user's code, with the constants, closures and globals.
    setting
        A digest of Python's version and of vssframe. `own` compares only where this is equal.
    surroundings
        A digest of the installed libraries that it uses, and the environment variables it names.
    files
        The size and time of change of each file that it names, by the path.
    sources
        The paths of the user's modules that it uses.
    is_whole
        False if it holds something that cannot be looked into, such as a connection.
    """

    own: str
    setting: str
    surroundings: str
    files: dict[str, str]
    sources: frozenset[str]
    is_whole: bool


def fingerprint(thing: Any) -> Fingerprint:
    """Return that of a problem, a function, or any other object.

    Examples
    --------
    >>> def newsvendor(shortage):
    ...     return lambda x, demand: shortage * max(demand - x, 0)
    >>> fingerprint(newsvendor(4)) == fingerprint(newsvendor(4)) != fingerprint(newsvendor(9))
    True
    """
    reach = Reach(thing)
    texts = sorted({one for one in reach.parts if isinstance(one, str) and _may_be_name(one)})
    sources = {file for space, _ in reach.reads if (file := space.get("__file__"))}
    libraries = sorted(filter(None, map(library_stamp, reach.libraries)))
    return Fingerprint(
        own=digest_of(reach.parts),
        setting=digest_of([sys.implementation.cache_tag, library_stamp("vssframe")]),
        surroundings=digest_of([*libraries, *filter(None, map(os.environ.get, texts))]),
        files=_named_files(texts, sources),
        sources=frozenset(sources),
        is_whole=reach.is_whole,
    )


def rows_digest(arrays: Sequence[Any]) -> str:
    """Return one of the arrays' bytes alone, row by row."""
    digest = hashlib.sha256()
    for array in arrays:
        _add_entries(digest, array)
    if (hashed := _hashed.get()) is not None:
        hashed |= {id(one): (f"{i} {digest.hexdigest()}", one) for i, one in enumerate(arrays)}
    return digest.hexdigest()


def hashing_once() -> contextvars.Context:
    """Return a context in which a fingerprint reuses what `rows_digest` has read."""
    context = contextvars.copy_context()
    context.run(_hashed.set, {})
    return context


def digest_of(parts: Iterable[Any]) -> str:
    """Return one of constants and arrays."""
    digest, hashed = hashlib.sha256(), _hashed.get() or {}
    for part in parts:
        if isinstance(part, np.ndarray):
            digest.update(f"{part.dtype} {part.shape}".encode())
            if known := hashed.get(id(part)):
                digest.update(known[0].encode())
            else:
                _add_entries(digest, part.T if part.flags.f_contiguous else part)
                digest.update(b"F" * part.flags.f_contiguous)
        else:
            text = hex(part) if type(part) is int else part
            digest.update(b"%d " % len(part) + part if type(part) is bytes else b"%a " % (text,))
    return digest.hexdigest()[:32]


def _add_entries(digest: Any, array: Any) -> None:
    """Add an array's bytes to a digest row by row, without a copy of the whole."""
    array = np.atleast_1d(array)
    rows = max(_STRIP_BYTES * len(array) // max(array.nbytes, 1), 1)
    for start in range(0, len(array), rows):
        digest.update(np.ascontiguousarray(array[start : start + rows]).reshape(-1).view(np.uint8))


def _may_be_name(text: str) -> bool:
    return 0 < len(text) < _LONGEST_NAME and text.isprintable()


def _named_files(texts: list[str], sources: set[str]) -> dict[str, str]:
    """Look for each text in the working folder, beside the code, and in folders that are named."""
    folders = {Path(), *(Path(source).parent for source in sources)}
    folders |= {Path(text) for text in texts if os.sep in text and os.path.isdir(text)}  # noqa: PTH112
    paths = (folder / text for text in texts if "." in text or os.sep in text for folder in folders)
    stamps = {str(path.absolute()): file_stamp(str(path)) for path in paths}
    return {path: stamp for path, stamp in sorted(stamps.items()) if stamp}
