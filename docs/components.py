"""A MkDocs hook that fills the component reference with what ``vssframe list NAME`` prints."""

import contextlib
import io
import itertools
import re

from vssframe.cli import main
from vssframe.plugin import registered

_MARK = "<!-- components -->"


def on_page_markdown(markdown: str, **_: object) -> str:
    """Replace the mark with a section for each kind of part."""
    if _MARK not in markdown:
        return markdown
    parts = []
    for kind, entries in itertools.groupby(registered(), key=lambda entry: entry.kind):
        if kind in ("problem", "command", "output", "differentiator"):
            continue
        parts.append(f"## {kind}")
        for entry in entries:
            with contextlib.redirect_stdout(io.StringIO()) as text:
                main(["list", entry.name, "--kind", kind])
            details = re.sub(r"  source: .*\n", "", text.getvalue())
            parts.append(f"### {entry.name}\n\n```text\n{details}```")
    return markdown.replace(_MARK, "\n\n".join(parts))
