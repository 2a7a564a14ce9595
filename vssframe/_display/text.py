"""Showing text that came from a user's file or from a plugin."""

import re

# Controls, the separators of lines and paragraphs, and the marks that reverse a line's direction.
_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ufffe\uffff]")


def printable(text: str, encoding: str | None = None) -> str:
    r"""Return `text` as one harmless line, with Python's escapes for its control characters.

    What `encoding` cannot hold is escaped too. None is UTF-8.

    Examples
    --------
    >>> print(printable("Gdańsk\x1b[2J"), printable("Gdańsk", "cp1252"))
    Gdańsk\x1b[2J Gda\u0144sk
    """
    escaped = _CONTROLS.sub(lambda found: ascii(found[0])[1:-1], text)
    return escaped.encode(encoding or "utf-8", "backslashreplace").decode(encoding or "utf-8")
