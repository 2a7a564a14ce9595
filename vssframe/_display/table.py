"""A table of text, for a terminal, a notebook or a page."""

import html
import io
import sys
from collections.abc import Collection, Sequence

import attrs

from vssframe._display.text import printable

# MathJax would read what stands between two dollar signs as a formula.
_OPENING = '<div class="tex2jax_ignore mathjax_ignore" style="overflow-x:auto"><table>'


@attrs.frozen
class Table:
    """Rows of cells. Whatever a cell holds is shown as text, and never read as markup.

    Attributes
    ----------
    rows, head, title
        The cells, the columns' names and the caption.
    left
        The columns that are aligned to the left. The others hold numbers.

    Examples
    --------
    >>> table = Table([["a<b", "1.5"], ["c", "20"]], head=["name", "value"])
    >>> print(table.text())
    name  value
    a<b     1.5
    c        20
    >>> "a&lt;b" in table.html()
    True
    """

    rows: Sequence[Sequence[str]]
    head: Sequence[str] = ()
    title: str = ""
    left: Collection[int] = (0,)

    def text(self, encoding: str | None = None) -> str:
        """Return the head and the rows as aligned lines that `encoding` can hold."""
        from rich import console, table, text  # Most runs print no table.

        grid = table.Table.grid(padding=(0, 2))
        for row in filter(None, (self.head, *self.rows)):
            grid.add_row(*(text.Text(printable(cell, encoding)) for cell in row))
        for k, column in enumerate(grid.columns):
            column.justify, column.no_wrap = "left" if k in self.left else "right", True
        # The terminal has no say: nothing is coloured, wrapped or cropped.
        page = console.Console(file=io.StringIO(), width=sys.maxsize, height=1)
        lines = page.render_lines(grid, pad=False)
        return "\n".join("".join(part.text for part in line).rstrip() for line in lines)

    def html(self) -> str:
        """Return the table as an HTML element."""
        caption = _element("caption", self.title, "left") if self.title else ""
        head = f"<thead>{self._line('th', self.head)}</thead>" if self.head else ""
        body = "".join(self._line("td", row) for row in self.rows)
        return f"{_OPENING}{caption}{head}<tbody>{body}</tbody></table></div>"

    def _line(self, tag: str, row: Sequence[str]) -> str:
        sides = ["left" if k in self.left else "right" for k in range(len(row))]
        return f"<tr>{''.join(_element(tag, *pair) for pair in zip(row, sides, strict=True))}</tr>"


def _element(tag: str, text: str, side: str) -> str:
    return f'<{tag} style="text-align:{side}">{html.escape(printable(text))}</{tag}>'
