"""The quick studies run, cover their sources' tables, and land near the published figures."""

import json

import pytest

import vssframe as vf
from vssframe.cli import main
from vssframe_bench import reproduce
from vssframe_bench._studies._findings import finding, published, with_summary


def test_finding_and_agreement_on_a_worked_case():
    def row(method, figure, values):
        return finding({"problem": "p", "method": method, "cost": figure}, "cost", values)

    rows = [row("a", "10", [9, 15]), row("b", "20", [5]), row("c", "21", [42]), row("d", "", [1])]
    assert [rows[0][name] for name in ("ours", "std. error", "ratio")] == pytest.approx(
        [12, 3, 1.2]
    )
    summary = with_summary({"Table 1: x": rows})["Summary"][0]
    assert list(summary.values()) == ["Table 1", "cost", 3, 2, 1.2, 2, 1]


@pytest.mark.parametrize(
    ("noise", "totals"), [("-0.1", [215, 493, 372]), ("-0.01", [202, 500, 391])]
)
def test_published_success_counts_give_the_totals_in_the_papers_text(noise, totals):
    rows = [
        r for r in published("gsls") if r["gains"] == "harmonic" and r["problem"].endswith(noise)
    ]
    counts = [
        [int(r["successes"]) for r in rows if r["method"] == m] for m in ("sa", "gsls-1", "gsls-2")
    ]
    assert list(map(sum, counts)) == totals


@pytest.mark.parametrize(
    ("study", "quantity", "figures"),
    [
        ("linesearch", "cost", 124),
        ("gsls", "successes", 480),
        ("btrda", "relative cost", 3),
        ("slcp", "successes", 22),
    ],
)
def test_quick_study_is_mostly_within_a_factor_of_two(study, quantity, figures, tmp_path):
    report = reproduce(study, quick=True, out=tmp_path)
    rows = [row for row in report.tables["Summary"] if row["quantity"] == quantity]
    assert sum(row["figures"] for row in rows) == figures
    assert sum(row["within 2x"] for row in rows) > 0.7 * figures
    assert all((tmp_path / f"{name}.png").stat().st_size > 10_000 for name in report.figures)


def test_command_prints_a_study(capsys):
    assert main(["reproduce", "nonmonotone", "--quick", "--json"]) == 0
    profile = json.loads(capsys.readouterr().out)["tables"]["Figure 1: profile"]
    assert [row["solved"] for row in profile] == [1, 1, 1, 1]
    assert profile[0]["cheapest"] > profile[1]["cheapest"]


def test_unknown_study():
    with pytest.raises(vf.InputError, match="Did you mean 'gsls'"):
        reproduce("GSL")


def test_benchmark_counts_passes(capsys):
    assert main(["benchmark", "auto", "--only=*-0.01", "--draws=20000", "--seeds=1", "--json"]) == 0
    rows = json.loads(capsys.readouterr().out)["tables"]["The bench's smooth problems"]
    assert [row["problem"] for row in rows] == ["aluffi-pentini-0.01", "rosenbrock-0.01"]
    assert all(1 < row["passes"] < row["SciPy's"] and row["solved"] == 1 for row in rows)
