"""What a comparison concludes: rankings, their intervals, true gaps, and runs that are reused."""

import functools
import json
import shlex
import types
from unittest import mock

import attrs
import numpy as np
import pytest
from scipy import stats

import vssframe as vf
from vssframe import plugin
from vssframe.cli import main
from vssframe_bench import Report, compare
from vssframe_bench._gaps import with_gaps
from vssframe_bench._ranking import ranking, verdict


def runs_of(**costs):
    """Each method's costs by problem and seed. None is a failure."""
    return [
        {"problem": str(p), "seed": s, "method": method, "cost": cost, "success": bool(cost)}
        for method, table in costs.items()
        for p, row in enumerate(table)
        for s, cost in enumerate(row)
    ]


def test_ranking_puts_solving_before_cost_and_compares_on_shared_cases():
    runs = runs_of(
        rash=[[1, None], [10, 10]], dear=[[20, 60], [800, 800]], good=[[10, 10], [50, 150]]
    )
    rows = ranking(runs)
    assert [(row["method"], row["solved"]) for row in rows] == [
        ("good", 1),
        ("dear", 1),
        ("rash", 0.75),
    ]
    assert [row["ratio"] for row in rows] == pytest.approx([1, (4 * 8) ** 0.5, 0.1])


def test_interval_covers_the_true_ratio_nineteen_times_in_twenty():
    rng, covered = np.random.default_rng(0), 0
    for _ in range(400):
        luck = rng.lognormal(0, 0.3, (2, 1, 10))  # A seed's luck is the same on every problem.
        a, b = luck * rng.lognormal(0, 0.2, (2, 3, 10)) * [[1], [10], [100]]
        row = ranking(runs_of(a=a.tolist(), b=(3 * b).tolist()))[1]
        covered += row["95% from"] <= 3 <= row["to"]
    assert stats.binomtest(covered, 400, 0.95).pvalue > 0.01


@pytest.mark.parametrize(
    ("costs", "words", "is_open"),
    [
        ({"a": [[10, 10, 10]], "b": [[30, 31, 29]]}, "costs 3 times as much (95%", False),
        ({"a": [[10, 20, 10]], "b": [[20, 10, 11]]}, "a ranks first", True),
        ({"a": [[10]], "b": [[30]]}, "One seed gives no interval", False),
        ({"a": [[10]], "b": [[None]]}, "b, which solves none", False),
        ({"a": [[None]], "b": [[None]]}, "No method solved any case", False),
    ],
)
def test_verdict_claims_no_more_than_the_seeds_show(costs, words, is_open):
    text = verdict(ranking(runs_of(**costs)))
    assert words in text
    assert ("do not tell" in text) == is_open


@pytest.mark.parametrize(("least", "gaps"), [(1.0, [1, 4, 8, 8, 8]), (None, [0, 3, 7, 7, 7])])
def test_gaps_on_a_worked_case(least, gaps):
    runs = [{"true_objective": value} for value in (2.0, 5.0, 100.0, None)] + [{}]
    judged = with_gaps(runs, 9.0, least)
    assert [run["true_gap"] for run in judged] == gaps
    assert [run["gap_left"] for run in judged] == [gap / gaps[-1] for gap in gaps]


@pytest.mark.parametrize("workers", [1, 2])
def test_noisy_problem_is_judged_by_its_true_gap_at_equal_budgets(workers):
    report = compare(["auto", "sa"], ["convex1-0.1"], seeds=2, max_cost=3000, workers=workers)
    assert not report.tables["Failures"]
    assert max(run["cost"] for run in report.runs) <= 3000
    assert "sa ranks first" in report.verdict
    for run in (run for run in report.runs if run["seed"] == 0):
        assert run["true_gap"] == pytest.approx((np.exp(run["x"]) - run["x"]).sum() - 10)


def test_black_box_without_a_known_truth_is_judged_on_draws_that_no_run_saw():
    problem = vf.Simulation(lambda x, rng: (x[0] - rng.normal(2, 1)) ** 2, n_max=5)
    runs = compare(["auto"], {"own": (problem, [9.0])}, seeds=1, workers=1, baselines=False).runs
    truth = (runs[0]["x"][0] - 2) ** 2 + 1
    assert runs[0]["true_objective"] == pytest.approx(truth, abs=0.2)
    assert runs[0]["fun"] != pytest.approx(runs[0]["true_objective"])


@pytest.mark.slow
def test_report_opens_with_its_verdict_and_a_command_that_repeats_it(tmp_path, capsys):
    report = compare(["vss-bfgs"], ["nm-sphere-*"], seeds=2, tol=1e-3, out=tmp_path, workers=1)
    setup = {row["item"]: row["value"] for row in report.tables["Setup"]}
    assert f"numpy {np.__version__}" in setup["versions"]
    assert "vssframe-linesearch" in setup["versions"]
    for text in ((tmp_path / "report.html").read_text(), repr(report), report._repr_html_()):
        places = [text.index(part) for part in ("ranks first", "Ranking by", "Setup", "Results")]
        assert places == sorted(places)
    assert main([*shlex.split(setup["command"])[1:], "--json", "--workers=1"]) == 0
    again = json.loads(capsys.readouterr().out)
    assert again["tables"]["Ranking by cost"] == report.tables["Ranking by cost"]


def own(slope=2):
    problem = vf.Expectation(lambda x, xi: (x - xi) ** 2, range(99), lambda x, xi: slope * (x - xi))
    return {"own": (problem, [0.0])}


def stored(folder, methods=("saa-bfgs",), problems=None):
    options = {"seeds": 3, "workers": 1, "baselines": False, "out": folder}
    with mock.patch.object(Report, "write"):  # Drawing its figures takes longer than the runs.
        return compare(methods, problems or own(), **options).runs


@attrs.frozen
class Settings:
    size: int


def from_a_dict(size):
    settings = {"sizes": [size]}
    return lambda: settings["sizes"][0]


def from_an_object(size):
    settings = Settings(size)
    return lambda: settings.size


def from_a_long_chain(size):
    chain = functools.reduce(lambda rest, _: [rest], range(3000), size)
    return lambda: functools.reduce(lambda link, _: link[0], range(3000), chain)


@pytest.mark.slow
@pytest.mark.parametrize(
    "reader",
    [
        from_a_dict,
        from_an_object,
        from_a_long_chain,
        lambda size: lambda sizes={size}: max(sizes),
        lambda size: functools.partial(int, size),
        lambda size: functools.cache(lambda: size),
        lambda size: types.MethodType(lambda self: self.size, Settings(size)),
        lambda size: types.SimpleNamespace(size=size),
    ],
    ids=["dict", "object", "chain", "set", "partial", "cached", "method", "namespace"],
)
@pytest.mark.parametrize("is_wrapped", [False, True])
def test_class_that_is_defined_anew_as_in_a_notebook_is_run_anew(tmp_path, reader, is_wrapped):
    @attrs.frozen
    class Outer(plugin.SampleScheduler):
        inner: plugin.SampleScheduler

        def first_sample(self, run, state):
            return self.inner.first_sample(run, state)

        def next_sample(self, step, state):
            return self.inner.next_sample(step, state)

    def costs(size):
        read = reader(size)

        @attrs.frozen
        class Mine(plugin.SampleScheduler):
            def first_sample(self, run, state):
                return read() if callable(read) else read.size

            def next_sample(self, step, state):
                return step.start.run.n_max

        scheduler = Outer(Mine()) if is_wrapped else Mine()
        return stored(tmp_path, {"mine": vf.compose(sample_scheduler=scheduler)})

    first = costs(5)
    assert costs(5) == first
    assert costs(50)[0]["cost"] != first[0]["cost"]


def test_changed_gradient_is_run_anew(tmp_path):
    assert stored(tmp_path)[0]["success"]
    assert not stored(tmp_path, problems=own(slope=-2))[0]["success"]


@pytest.mark.parametrize("extra_cost", [0, 1])
def test_runs_that_name_no_code_are_kept_if_one_of_them_repeats(tmp_path, extra_cost):
    true = stored(tmp_path)
    old = [run | {"cost": run["cost"] + extra_cost, "seconds": 77.0} for run in true]
    lines = [json.dumps({k: v for k, v in run.items() if k != "code"}) for run in old]
    file = tmp_path / "runs.jsonl"
    file.write_text(text := "\n".join([file.read_text().splitlines()[0], *lines, ""]))
    runs = stored(tmp_path)
    assert [run["cost"] for run in runs] == [run["cost"] for run in true]
    assert [run["seconds"] == 77 for run in runs] == [not extra_cost] * 3
    assert file.read_text().startswith(text)
