"""A result's facts, for a terminal or a notebook."""

from collections.abc import Mapping

import numpy as np

from vssframe._display.table import Table
from vssframe._display.text import printable
from vssframe._kernel.layout import Layout
from vssframe._kernel.result import Result

_MOST_SHOWN = 20


def result_text(result: Result) -> str:
    """Return what `print` shows."""
    return aligned(_facts(result))


def result_html(result: Result) -> str:
    """Return what a notebook shows."""
    names = (result.layout or Layout("array", result.x.shape)).names()
    rows = [[name, f"{value:.6g}"] for name, value in zip(names, result.x, strict=True)]
    facts = {name: text for name, text in _facts(result).items() if name != "x"}
    return as_html(facts, Table(rows, ["", "x"]))


def aligned(rows: Mapping[str, object]) -> str:
    """Return one line per row, with the colons under each other."""
    width = max(map(len, rows))
    return "\n".join(f"{name:>{width}}: {value}" for name, value in rows.items())


def as_html(facts: Mapping[str, str], variables: Table) -> str:
    """Return a table of the facts and one of the first variables, for a notebook."""
    rows, head = variables.rows, variables.head
    title = f"The first {_MOST_SHOWN} of {len(rows):,} variables" * (len(rows) > _MOST_SHOWN)
    listed = Table([[name, " ".join(text.split())] for name, text in facts.items()], left=(0, 1))
    return listed.html() + Table(rows[:_MOST_SHOWN], head, title).html()


def _facts(result: Result) -> dict[str, str]:
    details = {
        printable(name): np.array2string(np.asarray(value), precision=6, threshold=_MOST_SHOWN)
        for name, value in result.details.items()
        if np.ndim(value) < 2
    }
    return {
        "success": str(result.success),
        "message": result.message,
        "x": _variables(result, " " * 13),
        "fun": f"{result.fun:.8g} +/- {result.precision:.2g}",
        **details,
        "sample_size": f"{result.sample_size:,}",
        "nit": f"{result.nit:,}",
        "cost": f"{result.cost:,} ({result.nfev:,} values, {result.njev:,} gradients)",
        "seed": str(result.seed),
    }


def _variables(result: Result, indent: str) -> str:
    x, layout = result.x, result.layout
    if layout is None or layout.is_vector or x.size > _MOST_SHOWN:
        return np.array2string(x, precision=6, threshold=_MOST_SHOWN, prefix=indent)
    entries = zip(map(printable, layout.names()), x, strict=True)
    return f"\n{indent}".join(f"{name} = {number:.6g}" for name, number in entries)
