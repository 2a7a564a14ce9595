"""When two labels, or two names of a column, are the same."""

import functools
import re
import unicodedata

_WHOLE = re.compile(r"(-?\d+)(?:\.0+|,00?)")


def text_of(label: object) -> str:
    """Return the text that identifies a label, so that 7, 7.0 and " 7" are the same one."""
    text = unicodedata.normalize("NFC", str(label).strip())
    return whole[1] if (whole := _WHOLE.fullmatch(text)) else text


@functools.lru_cache(4096, typed=True)  # Each search for a column folds the whole header.
def folded(name: object) -> str:
    """Return a name in lower case, with one underscore for each run of spaces, dots and dashes."""
    text = unicodedata.normalize("NFKC", str(name)).casefold().strip()
    return re.sub(r"(?<=\w)[\s_.\-]+(?=\w)", "_", text)


def spellings(attribute: str, alternative: str, joints: tuple[str, ...] = ("_", "")) -> list[str]:
    """Return the names that wide data may give to an alternative's attribute."""
    pairs = ((attribute, alternative), (alternative, attribute))
    return [joint.join(pair) for joint in joints for pair in pairs]
