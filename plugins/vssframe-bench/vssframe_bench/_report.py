"""Tables and figures, and the forms in which they are written. Names stay text in every one."""

import base64
import csv
import html
import io
import json
import math
import os
import sys
import textwrap
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import attrs

from vssframe import InputError
from vssframe.plugin import Table, printable, write_file

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Row: TypeAlias = Mapping[str, Any]

_FORMAT_VERSION = 1
_FORMULA_STARTS = ("=", "+", "-", "@")
_WIDTH = 100
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c2330; background: #fff;
       max-width: 70rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word; }
h2 { margin-top: 2rem; font-size: 1.15rem; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: .2rem .7rem; border-bottom: 1px solid #dde1e8; }
td:first-child, td[style$="right"] { white-space: nowrap; }
th { background: #eef1f6; }
img { max-width: 100%; }
"""


@attrs.frozen(repr=False)
class Report:
    """The outcome of `compare` or `reproduce`. It prints as tables, also in a notebook.

    Attributes
    ----------
    title, note
        What was run, and how to read it.
    tables
        By title, each a list of rows that map a column to text, a number or None.
    figures
        By name, functions that draw a matplotlib figure.
    runs
        One record for each run.
    verdict
        The finding in words, a paragraph to a line.
    opening, details
        The titles of the tables that are shown first, and of those that only the files hold.
    """

    title: str
    note: str
    tables: Mapping[str, Sequence[Row]]
    figures: Mapping[str, Callable[[], "Figure"]]
    runs: Sequence[Row]
    verdict: str = attrs.field(default="", kw_only=True)
    opening: Sequence[str] = attrs.field(default=(), kw_only=True)
    details: Sequence[str] = attrs.field(default=(), kw_only=True)

    def __repr__(self) -> str:
        encoding = getattr(sys.stdout, "encoding", None)

        def wrapped(text: str) -> str:
            return textwrap.fill(printable(text, encoding), _WIDTH, break_on_hyphens=False)

        parts = ["\n".join(map(wrapped, [self.title, *self.verdict.splitlines()]))]
        for title in self._titles(self.details):
            lines = textwrap.indent(_table(self.tables[title]).text(encoding), "  ")
            parts.append(f"{wrapped(title)}\n{lines}")
        return "\n\n".join([*parts, wrapped(self.note)])

    def _repr_html_(self) -> str:
        words = Table([[line] for line in self.verdict.splitlines()], [self.title])
        tables = [_table(self.tables[title], title) for title in self._titles(self.details)]
        return "".join(table.html() for table in (words, *tables, Table([[self.note]])))

    def _titles(self, leaving_out: Sequence[str] = ()) -> list[str]:
        titles = dict.fromkeys([*self.opening, *self.tables])
        return [title for title in titles if self.tables.get(title) and title not in leaving_out]

    def to_json(self) -> str:
        """Return the verdict and all the tables as JSON."""
        facts = {"version": _FORMAT_VERSION, "title": self.title, "note": self.note}
        facts |= {"verdict": self.verdict, "tables": self.tables}
        return json.dumps(facts, indent=1, allow_nan=False)

    def write(self, folder: str | os.PathLike[str]) -> None:
        """Write ``report.html``, ``tables.json``, ``tables.csv``, ``runs.csv`` and the figures."""
        images = {}
        for name, draw in self.figures.items():
            draw().savefig(buffer := io.BytesIO(), format="png", dpi=110)
            images[name] = buffer.getvalue()
        rows = [{"table": title, **row} for title, table in self.tables.items() for row in table]
        runs = [{k: v for k, v in run.items() if not isinstance(v, list)} for run in self.runs]
        files = {
            "report.html": "\n".join(self._as_html(images)).encode(),
            "tables.json": self.to_json().encode(),
            "tables.csv": _as_csv(rows),
            "runs.csv": _as_csv(runs),
            **{f"{name}.png": image for name, image in images.items()},
        }
        try:
            Path(folder).mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"Cannot write {error.filename}: {error.strerror}.") from None
        for name, content in files.items():
            write_file(Path(folder, name), content)

    def _as_html(self, images: Mapping[str, bytes]) -> Iterator[str]:
        title = html.escape(self.title)
        yield '<!doctype html><html lang="en"><meta charset="utf-8">'
        yield '<meta name="viewport" content="width=device-width, initial-scale=1">'
        yield f"<title>{title}</title><style>{_STYLE}</style><h1>{title}</h1>"
        yield from (f"<p><b>{html.escape(line)}</b></p>" for line in self.verdict.splitlines())
        tables = [
            f"<h2>{html.escape(title)}</h2>{_table(self.tables[title]).html()}"
            for title in self._titles()
        ]
        first = len(set(self.opening).intersection(self._titles())) or 1
        yield from tables[:first]
        yield f"<p>{html.escape(self.note)}</p>"
        for name, image in images.items():
            source = f"data:image/png;base64,{base64.b64encode(image).decode()}"
            yield f'<p><img alt="{html.escape(name)}" src="{source}"></p>'
        yield from tables[first:]


def _columns(rows: Sequence[Row]) -> dict[str, bool]:
    """Return each column, and whether it holds numbers."""
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: not any(isinstance(row.get(name), str) for row in rows) for name in names}


def cell(value: object, digits: int = 4) -> str:
    """Return a value as a reader is shown it."""
    if value is None:
        return "-"
    if isinstance(value, str):
        return value
    assert isinstance(value, int | float)
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e12 else f"{value:.{digits}g}"


def _table(rows: Sequence[Row], title: str = "") -> Table:
    columns = _columns(rows)
    left = [k for k, is_numeric in enumerate(columns.values()) if not is_numeric]
    return Table(
        [[cell(row.get(name)) for name in columns] for row in rows], [*columns], title, left
    )


def _as_csv(rows: Sequence[Row]) -> bytes:
    def inert(value: object) -> object:
        if not isinstance(value, str):
            return value
        return "'" * value.lstrip().startswith(_FORMULA_STARTS) + printable(value)

    writer = csv.DictWriter(text := io.StringIO(), list(_columns(rows)))
    writer.writeheader()
    writer.writerows({name: inert(value) for name, value in row.items()} for row in rows)
    # Without the mark, Excel reads other letters than ASCII in the local code page.
    return text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig")


def mean_and_error(values: Sequence[float]) -> tuple[float | None, float | None]:
    """Return the mean and its standard error, or None where there are too few values."""
    if not values:
        return None, None
    mean, count = math.fsum(values) / len(values), len(values)
    if count == 1:
        return mean, None
    return mean, math.dist(values, [mean] * count) / math.sqrt(count * (count - 1))
