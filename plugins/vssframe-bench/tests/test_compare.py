"""Comparisons: fairness, failures, resuming, and what is written."""

import csv
import dataclasses
import json
import math
from html.parser import HTMLParser
from pathlib import Path

import attrs
import numpy as np
import pytest
from scipy import optimize

import vssframe as vf
from vssframe.cli import main
from vssframe_bench import _runner, compare, plot
from vssframe_bench._jobs import execute
from vssframe_bench._profile import cost_ratios, profile_rows
from vssframe_bench._store import Store

DATA = np.random.default_rng(0).normal(1, 1, (200, 2))
STORED = (Path(__file__).parent / "runs-1.jsonl").read_text()


def own(fun=lambda x, xi: np.cosh(x - xi).sum(axis=1), **options):
    return vf.Expectation(fun, DATA, **options), [3.0, -2.0]


def quick(methods=("auto",), problems=None, **options):
    return compare(methods, problems or {"own": own()}, **{"seeds": 2, "workers": 1} | options)


def test_profile_on_a_worked_case():
    costs = {"a": [10, 30, None, None], "b": [20, 10, 7, None], "c": [10, 50, 21, None]}
    runs = [
        {"problem": "p", "seed": seed, "method": method, "cost": cost or 1, "success": bool(cost)}
        for method, each in costs.items()
        for seed, cost in enumerate(each)
    ]
    inf = math.inf
    assert cost_ratios(runs) == {"a": [1, 3, inf, inf], "b": [1, 1, 2, inf], "c": [1, 3, 5, inf]}
    assert [list(row.values()) for row in profile_rows(runs)] == [
        ["a", 0.25, 0.25, 0.5],
        ["b", 0.5, 0.75, 0.75],
        ["c", 0.25, 0.25, 0.75],
    ]


def test_every_method_and_baseline_sees_the_same_sample():
    runs = quick(["vss-bfgs", "ra"], ["rosenbrock-0.1"]).runs
    by_seed = [[run["fun"] for run in runs if run["seed"] == seed] for seed in (0, 1)]
    assert all(run["success"] and run["gradient_norm"] <= 1e-5 for run in runs)
    assert [len(values) for values in by_seed] == [4, 4]
    assert np.ptp(by_seed, axis=1).max() < 1e-9 < abs(by_seed[0][0] - by_seed[1][0])


def test_baseline_costs_what_scipy_itself_counts():
    def jac(x, xi):
        return np.sinh(x - xi).mean(axis=0)

    problem, x0 = own(jac=jac)
    run = quick(["scipy-bfgs"], {"own": (problem, x0)}, baselines=False).runs[0]
    theirs = optimize.minimize(
        lambda x: np.cosh(x - DATA).sum(axis=1).mean(),
        x0,
        jac=lambda x: jac(x, DATA),
        options={"norm": 2},
    )
    assert (run["nit"], run["cost"]) == (theirs.nit, 200 * (theirs.nfev + 2 * theirs.njev))


def test_failures_count_as_failures():
    problems = {"bounded": own(bounds=[(-5, 5)]), "raising": own(lambda x, xi: 1 / 0)}
    report = quick(["auto", "sa"], problems, max_cost=20_000)
    statuses = {(row["problem"], row["method"]): row["status"] for row in report.tables["Failures"]}
    assert statuses["bounded", "scipy-bfgs"] == "refused"
    assert statuses["bounded", "sa"] == "max_cost"
    assert statuses["raising", "auto"] == "error"
    solved = {row["method"]: row["solved"] for row in report.tables["Performance profile"]}
    assert solved == {"auto": 0.5, "sa": 0, "scipy-bfgs": 0, "scipy-lbfgsb": 0.5}
    assert report.tables["Results"][1]["cost"] is None


@pytest.mark.slow
def test_workers_give_the_same_runs():
    serial, parallel = ([run["cost"] for run in quick(workers=n).runs] for n in (1, 2))
    assert serial == parallel


def test_interrupted_comparison_resumes_without_repeating_a_run(tmp_path, monkeypatch):
    def fun(x, xi):
        return np.cosh(x - xi).sum(axis=1)

    def interrupting(jobs, done=[]):  # noqa: B006
        done.append(jobs)
        if len(done) > 3:
            raise KeyboardInterrupt
        return execute(jobs)

    whole = quick(problems={"own": own(fun)}).runs
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr(_runner, "execute", interrupting)
        quick(problems={"own": own(fun)}, out=tmp_path)
    file = tmp_path / "runs.jsonl"
    kept = file.read_text()
    assert 1 < kept.count("\n") < 7
    file.write_text(kept + '{"key": "cut of')
    resumed = quick(problems={"own": own(fun)}, out=tmp_path).runs
    assert [run["cost"] for run in resumed] == [run["cost"] for run in whole]
    assert file.read_text().startswith(kept)
    assert len([json.loads(line) for line in file.read_text().splitlines()]) == 7


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [
        {"tol": 1e-1},
        {"methods": {"auto": vf.compose(direction="gradient")}},
        {"problems": {"own": own(lambda x, xi: np.cosh(x - 2 * xi).sum(axis=1))}},
    ],
)
def test_stored_runs_do_not_stand_for_changed_ones(tmp_path, change):
    before = quick(out=tmp_path).runs[0]
    assert (
        quick(out=tmp_path, **change).runs[0]["fun"]
        == quick(**change).runs[0]["fun"]
        != before["fun"]
    )
    assert quick(out=tmp_path).runs[0] == before


@pytest.mark.slow
def test_stored_run_with_an_edited_label_is_made_again(tmp_path):
    before = [(run["method"], run["cost"]) for run in quick(out=tmp_path).runs]
    file = tmp_path / "runs.jsonl"
    file.write_text(file.read_text().replace('"method": "', '"method": "other ', 1))
    assert [(run["method"], run["cost"]) for run in quick(out=tmp_path).runs] == before


def test_version_1_file_opens(tmp_path):
    (tmp_path / "runs.jsonl").write_text(STORED)
    stored = [json.loads(line) for line in STORED.splitlines()[1:]]
    assert list(Store(tmp_path).records.values()) == stored
    assert (tmp_path / "runs.jsonl").read_text() == STORED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("my notes", "not a file of vssframe runs"),
        (STORED.replace('"version": 1', '"version": 2'), "has version 2"),
        (STORED + "[]\n", "Line 4"),
        (STORED.replace('"seed"', '"true_objective": "n/a", "seed"', 1), "Line 2"),
    ],
)
def test_foreign_or_damaged_file_is_refused_and_kept(tmp_path, text, message):
    (tmp_path / "runs.jsonl").write_text(text)
    with pytest.raises(vf.InputError, match=message):
        quick(out=tmp_path)
    assert (tmp_path / "runs.jsonl").read_text() == text


def test_names_stay_text(tmp_path):
    method, problem = '=HYPERLINK("x")$\\oops$', "<script>alert(1)</script>"
    report = quick({method: "auto", "_mine": "saa-bfgs"}, {problem: own()}, out=tmp_path)
    tags, texts = [], []
    parser = HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.handle_data = texts.append
    parser.feed((tmp_path / "report.html").read_text())
    assert {method, problem} <= set(texts)
    assert "script" not in dict(tags)
    assert [a["src"][:15] for _, a in tags if "src" in a] == ["data:image/png;"] * 3
    for name in ("runs.csv", "tables.csv"):
        rows = list(csv.DictReader((tmp_path / name).read_text().splitlines()))
        assert rows[0]["method"] == f"'{method}"
    assert (
        json.loads((tmp_path / "tables.json").read_text())["tables"]["Results"][0]["method"]
        == method
    )
    assert [text.get_text() for text in report.figures["profile"]().legends[0].texts][:2] == [
        method,
        "_mine",
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"methods": ["atuo"]}, "Did you mean 'auto'"),
        ({"methods": []}, "no methods"),
        ({"methods": [vf.compose()]}, "in a dict"),
        ({"problems": ["nothing-*"]}, "No problem matches"),
        ({"problems": {"own": own()[0]}}, r"a pair \(problem, x0\)"),
        ({"seeds": 0}, "seeds must be"),
        ({"workers": 0}, "workers must be"),
        ({"tol": -1}, "tol must be"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(vf.InputError, match=message):
        quick(**options)


def test_command_takes_solver_files_patterns_and_own_problems(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.toml").write_text('direction = "lbfgs"')
    (tmp_path / "own.py").write_text(
        "import vssframe as vf\nprint('hi')\nx0 = [1]\n"
        "problem = vf.Expectation(lambda x, xi: (x - xi) ** 2, range(99))"
    )
    line = "compare --methods auto,mine.toml --problems nm-sphere-* own.py --seeds 1 --workers 1"
    assert main([*line.split(), "--no-baselines", "--json"]) == 0
    rows = json.loads(capsys.readouterr().out)["tables"]["Results"]
    assert [(row["problem"], row["method"], row["solved"]) for row in rows] == [
        (problem, method, 1)
        for problem in ("nm-sphere-0.1", "nm-sphere-1", "own.py")
        for method in ("auto", "mine.toml")
    ]


@pytest.mark.parametrize(("method", "budget"), [("vss-bfgs", None), ("sa", None), ("auto", 1)])
def test_plot_draws_the_history(method, budget, tmp_path):
    result = vf.minimize(*own(), method, seed=0, max_cost=budget)
    sizes = plot(result, tmp_path / "run.svg").axes[2].lines[0].get_ydata()
    assert list(sizes) == [now.sample_size for now in result.history]
    assert "<svg" in (tmp_path / "run.svg").read_text("utf-8")


@pytest.mark.slow
def test_figures_and_report_show_in_a_notebook_without_pyplot():
    report = quick({"<b>$x$": "auto"})
    figures = [plot(vf.minimize(*own(), seed=0)), *(draw() for draw in report.figures.values())]
    assert [figure._repr_png_()[:4] for figure in figures] == [b"\x89PNG"] * 4
    assert "&lt;b&gt;$x$" in report._repr_html_()
    assert "<b>" not in report._repr_html_()


def test_plot_says_when_a_run_read_no_gradient():
    result = vf.minimize(*own(), seed=0)
    blind = tuple(dataclasses.replace(now, gradient_norm=np.nan) for now in result.history)
    notes = [plot(r).axes[1].texts for r in (result, attrs.evolve(result, history=blind))]
    assert [[note.get_text() for note in some] for some in notes] == [
        [],
        ["no gradients were needed"],
    ]


def test_solve_writes_the_plot_or_refuses_before_solving(tmp_path, capsys):
    assert main(["solve", "rosenbrock-0.1", "--plot", str(tmp_path / "run.png")]) == 0
    assert (tmp_path / "run.png").read_bytes().startswith(b"\x89PNG")
    capsys.readouterr()
    for path in ("run.docx", "missing/run.png"):
        assert main(["solve", "rosenbrock-0.1", "--plot", str(tmp_path / path)]) == 2
        assert capsys.readouterr().out == ""
