"""Reading a TOML file that a user wrote."""

import math
import re
import sys
import tomllib
from pathlib import Path
from typing import Any

from vssframe._kernel.errors import InputError

_MOST_BYTES = 2**20
_MOST_LEVELS = 32
_DEEP_KEY = rf"""(?:\.[ \t]*+[\w"'-]++[ \t]*+){{{_MOST_LEVELS}}}"""  # It takes long to parse.


def read_toml(path: Path, kind: str, version: int) -> dict[str, Any]:
    """Return a TOML file's table, or raise `InputError`. Messages call the file a `kind`.

    The file may state its `version`, which is checked and left out of the table.
    """
    table = _parsed(path, kind)
    stated = table.pop("version", version)
    if type(stated) is not int or stated != version:
        raise InputError(
            f"{path} has version = {stated!r}, but this vssframe reads version {version}."
        )
    return table


def _parsed(path: Path, kind: str) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            data = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if len(data) <= _MOST_BYTES and not re.search(_DEEP_KEY, text := _text(path, data)):
        try:
            if _is_modest(table := tomllib.loads(text)):
                return table
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"{path} is not valid TOML: {error}.") from None
        except (RecursionError, ValueError):  # Python's own limits on depth and on digits.
            pass
    raise InputError(
        f"{path} is beyond the limits of a {kind}: 1 MiB, {_MOST_LEVELS} levels of nesting, "
        "and 308 digits in a number."
    )


def _text(path: Path, data: bytes) -> str:
    """Decode Unicode, however unlike prose it is. A code page, if guessed, may change names."""
    from charset_normalizer import from_bytes  # Most runs read no such file.

    reading = from_bytes(data, threshold=math.inf, cp_isolation=["utf_8", "utf_16"]).best()
    if reading is None:
        raise InputError(f"{path} is not valid TOML in UTF-8. Save it as UTF-8.")
    return str(reading)


def _is_modest(value: object, levels: int = _MOST_LEVELS) -> bool:
    if isinstance(value, dict | list):
        inner = value.values() if isinstance(value, dict) else value
        return levels > 0 and all(_is_modest(one, levels - 1) for one in inner)
    return not isinstance(value, int) or abs(value) <= sys.float_info.max
