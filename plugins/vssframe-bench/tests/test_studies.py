"""The quick studies run, cover their sources' tables, and land near the published figures."""

import json
from types import SimpleNamespace

import pytest

import vssframe as vf
from vssframe.cli import main
from vssframe.plugin import load_problem
from vssframe_bench import Report, reproduce
from vssframe_bench._studies import _linesearch, _slcp
from vssframe_bench._studies._findings import concluded, finding, published, with_summary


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


@pytest.mark.slow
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


@pytest.mark.slow
def test_run_that_stops_far_from_the_minimum_is_not_counted_as_solved(capsys):
    assert main(["reproduce", "nonmonotone", "--quick", "--json"]) == 0
    tables = json.loads(capsys.readouterr().out)["tables"]
    assert [row["solved"] for row in tables["Profile by the stopping test alone"]] == [1, 1, 1, 1]
    profile = tables["Figure 1: profile"]
    assert [row["solved"] for row in profile] == [0.5] * 4
    assert profile[0]["cheapest"] > profile[1]["cheapest"]
    flat = [r for r in tables["Mean cost of the solved runs"] if "nm-exponential" in r["problem"]]
    assert [(row["solved"], round(row["gap left"], 3)) for row in flat] == [(0, 1)] * 8


@pytest.mark.slow
def test_command_prints_a_summary_and_writes_the_details(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["reproduce", "nonmonotone", "--quick", "--workers=1"]) == 0
    printed = capsys.readouterr().out
    assert "no verdict" in printed
    assert "nm-sphere" not in printed
    assert "nm-sphere" in (tmp_path / "reproduce-nonmonotone-quick" / "report.html").read_text()


@pytest.mark.parametrize("quick", [False, True])
def test_only_a_full_study_passes_a_verdict(quick):
    sources = [{"problem": "p", "method": m, "cost": c} for m, c in (("a", "10"), ("b", "20"))]
    tables = {
        f"Table {k}": [finding(source, "cost", [9 * k]) for source in sources] for k in (1, 2)
    }
    report = concluded(Report("Title", "Note.", with_summary(tables), {}, []), quick)
    assert ("3 of 4 published figures" in report.verdict) != quick
    assert ("in order" in repr(report)) != quick
    assert [row["pairs"] for row in report.tables["Summary"]] == [None if quick else 1] * 2


def test_decreases_and_vetoes_are_those_that_the_scheduler_made(monkeypatch):
    solver = _linesearch._solver("vss-ng", 1)
    kind, answers = type(solver.sample_scheduler), []
    vetoes = kind._vetoes
    monkeypatch.setattr(kind, "_vetoes", lambda *a: answers.append(vetoes(*a)) or answers[-1])
    problem, x0 = load_problem("aluffi-pentini-1")
    results = [vf.minimize(problem, x0, solver, seed=seed) for seed in range(10)]
    counts = [_linesearch._decreases(problem, result) for result in results]
    assert sum(count["decreases"] for count in counts) == len(answers)
    assert sum(count["vetoes"] for count in counts) == sum(answers) > 0


def test_iteration_statistics_on_a_worked_case():
    history = [SimpleNamespace(sample_size=size) for size in (3, 9, 5, 9, 5, 5, 9, 9, 9)]
    found = _slcp._iterations(SimpleNamespace(n_max=9), SimpleNamespace(history=history, nit=8))
    assert list(found.values()) == [1, 6, 8, 1 / 8, 2 / 8]


def test_unknown_study():
    with pytest.raises(vf.InputError, match="Did you mean 'gsls'"):
        reproduce("GSL")


def test_benchmark_counts_passes(capsys):
    assert main(["benchmark", "auto", "--only=*-0.01", "--draws=20000", "--seeds=1", "--json"]) == 0
    rows = json.loads(capsys.readouterr().out)["tables"]["The bench's smooth problems"]
    assert [row["problem"] for row in rows] == ["aluffi-pentini-0.01", "rosenbrock-0.01"]
    assert all(1 < row["passes"] < row["SciPy's"] and row["solved"] == 1 for row in rows)
