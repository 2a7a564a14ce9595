"""Our figures beside published ones, and how far the two agree."""

import csv
import itertools
import statistics
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from importlib import resources

import attrs

from vssframe_bench._jobs import Record
from vssframe_bench._report import Report, Row, mean_and_error

NOTE = "Ratio is ours over the published figure. Counts are scaled to the source's number of runs."
_PAIRS = " A pair is two methods on one problem whose published figures differ by over a tenth."
_QUICK = (
    "This quick run shows that the study works. It has too few seeds to confirm or contradict the "
    "source, so it gives no verdict. Run it without --quick for one."
)


def published(name: str) -> list[dict[str, str]]:
    """Return the rows of a file of published figures. A cell is empty where the source has none."""
    text = resources.files(__package__).joinpath(f"published/{name}.csv").read_text("utf-8")
    return list(csv.DictReader(text.splitlines()))


def grouped(runs: Iterable[Record]) -> dict[tuple[str, str], list[Record]]:
    """Return the runs of each problem and method."""
    groups = defaultdict(list)
    for run in runs:
        groups[run["problem"], run["method"]].append(run)
    return groups


def finding(source: Mapping[str, str], quantity: str, values: Sequence[float]) -> Row:
    """Return a row with the mean of `values` beside ``source[quantity]``."""
    ours, error = mean_and_error(values)
    theirs = float(source[quantity]) if source.get(quantity) else None
    return {
        "quantity": quantity.replace("_", " "),
        "problem": source["problem"],
        "method": source["method"],
        "ours": ours,
        "std. error": error,
        "published": theirs,
        "ratio": ours / theirs if ours is not None and theirs else None,
    }


def with_summary(tables: Mapping[str, list[Row]]) -> dict[str, list[Row]]:
    """Order each table by quantity, and put a summary of the agreement first."""
    summary: list[Row] = []
    ordered = {}
    for title, rows in tables.items():
        by_quantity = defaultdict(list)
        for row in rows:
            by_quantity[row["quantity"]].append(row)
        ordered[title] = [row for group in by_quantity.values() for row in group]
        for quantity, group in by_quantity.items():
            if compared := [row for row in group if row["published"] is not None]:
                name = title.partition(":")[0]
                summary.append({"source": name, "quantity": quantity, **_agreement(compared)})
    return {"Summary": summary, **ordered}


def _agreement(rows: Sequence[Row]) -> Row:
    ratios = [row["ratio"] for row in rows if row["ratio"] is not None]
    both_zero = sum(row["ours"] == row["published"] == 0 for row in rows)
    pairs = [
        None not in (a["ours"], b["ours"]) and (a["ours"] - b["ours"]) * difference > 0
        for a, b in itertools.combinations(rows, 2)
        if a["problem"] == b["problem"]
        and abs(difference := a["published"] - b["published"])
        > 0.1 * max(abs(a["published"]), abs(b["published"]))
    ]
    return {
        "figures": len(rows),
        "within 2x": both_zero + sum(0.5 <= ratio <= 2 for ratio in ratios),
        "median ratio": statistics.median(ratios) if ratios else None,
        "pairs": len(pairs),
        "in order": sum(pairs),
    }


def concluded(report: Report, quick: bool) -> Report:
    """Open a report with its agreement in each quantity and a verdict. The rest are details."""
    tables, opening, verdict = dict(report.tables), list(report.opening), report.verdict
    if summary := tables.get("Summary"):
        tables["Agreement"] = rows = _by_quantity(tables)
        opening.insert(0, "Agreement")
        close, figures, ordered, pairs = (
            sum(row[name] for row in rows) for name in ("within 2x", "figures", "in order", "pairs")
        )
        verdict = f"{close:,} of {figures:,} published figures are matched within a factor of two, "
        verdict += f"and {ordered:,} of {pairs:,} pairs of methods are in the source's order."
        if quick:
            tables["Summary"] = [{**row, "pairs": None, "in order": None} for row in summary]
            kept = ("quantity", "figures", "median ratio")
            tables["Agreement"] = [{name: row[name] for name in kept} for row in rows]
    return attrs.evolve(
        report,
        note=report.note + _PAIRS * bool(summary and not quick),
        tables=tables,
        verdict=_QUICK if quick else verdict,
        opening=opening,
        details=[title for title in tables if title not in opening],
    )


def _by_quantity(tables: Mapping[str, Sequence[Row]]) -> list[Row]:
    groups = defaultdict(list)
    for title, rows in tables.items():
        for row in (row for row in rows if row.get("published") is not None):
            groups[row["quantity"]].append({**row, "problem": (title, row["problem"])})
    return [{"quantity": quantity, **_agreement(rows)} for quantity, rows in groups.items()]
