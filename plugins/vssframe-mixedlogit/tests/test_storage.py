"""Saved fits. The samples `saved_fit_v*.json` must always load. Never edit them."""

import functools
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special

import vssframe as vf
from vssframe_mixedlogit import Fit, MixedLogit

SAMPLE = Path(__file__).with_name("saved_fit_v1.json")
THIRD = SAMPLE.with_name("saved_fit_v3.json")


@pytest.mark.parametrize(
    "changes",
    [
        {"random": {}},
        {"constants": True, "weights": "weight", "held": {"asc.x": 0}, "cluster": "income"},
        {"random": {"c": "lognormal", "b": "normal"}, "correlated": True, "wtp_space": "a"},
        {
            "where": "person > 3",
            "derived": {"z": "a * income", "k": "z + b", "rich": "income > 0"},
            "fixed": ["k"],
            "categorical": {"rich": 1},
            "specific": ["a"],
            "shifts": {"c": ["rich"], "b": ["weight"]},
        },
    ],
)
def test_round_trip_even_with_sorted_keys(simulate, columns, tmp_path, changes):
    table, path = simulate(), tmp_path / "fit.json"
    fit = MixedLogit(**columns | changes).fit(table, 50, 3, sequence="halton")
    fit.save(path)
    path.write_text(
        json.dumps(json.loads(path.read_text(encoding="utf-8")), sort_keys=True), encoding="utf-16"
    )
    loaded = Fit.load(path)
    assert loaded.summary() == fit.summary()
    assert loaded.covariance.equals(fit.covariance)
    assert loaded.predict(table).equals(fit.predict(table))
    price = changes.get("wtp_space", "a" if "where" not in changes else "b")
    assert loaded.willingness_to_pay(price).equals(fit.willingness_to_pay(price))
    assert loaded.model.fit(table, 50, 3, sequence="halton").params.equals(fit.params)


def test_version_1_still_loads_and_predicts(plain):
    fit, stored = Fit.load(SAMPLE), json.loads(SAMPLE.read_text(encoding="utf-8"))
    assert fit.params.to_dict() == stored["params"]
    model = plain(random={"b": "normal", "c": "lognormal"})
    table, draws = model.simulate(fit.params, 5), np.random.default_rng(0).normal(size=(5, 9, 2))
    assert fit.predict(table, draws).values == pytest.approx(
        model.probabilities(table, fit.params, draws)
    )


def test_version_1_had_plain_draws():
    fit = Fit.load(SAMPLE)
    assert (fit.placement, fit.mean_draws) == ("population", fit.draws)


def test_version_2_loads_whole(tmp_path):
    sample = SAMPLE.with_name("saved_fit_v2.json")
    fit, stored = Fit.load(sample), json.loads(sample.read_bytes())
    assert (fit.placement, fit.errors) == ("posterior", "robust")
    assert fit.mean_draws > fit.draws
    fit.save(tmp_path / "again.json")
    again = json.loads((tmp_path / "again.json").read_bytes())
    for key in stored.keys() - {"version", "model"}:
        assert again[key] == stored[key], key
    assert stored["model"].items() <= again["model"].items()


def test_version_4_loads_whole_and_keeps_its_meaning(plain, tmp_path):
    sample = SAMPLE.with_name("saved_fit_v4.json")
    fit, stored = Fit.load(sample), json.loads(sample.read_bytes())
    fit.save(tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_bytes()) == stored
    model = plain(
        random={}, classes=2, membership=["income"], nests={"n": ["w", "x"]}, scales="source"
    )
    table = model.simulate(fit.params, 5)
    assert fit.predict(table).values == pytest.approx(
        model.probabilities(table, fit.params, np.zeros((5, 1, 0)))
    )


def test_version_3_loads_whole_and_keeps_its_meaning(tmp_path):
    fit = Fit.load(THIRD)
    fit.save(tmp_path / "again.json")
    again, stored = (json.loads(path.read_bytes()) for path in (tmp_path / "again.json", THIRD))
    assert all(again[key] == stored[key] for key in stored.keys() - {"version", "model"})
    assert stored["model"].items() <= again["model"].items()
    b = fit.params
    table = pd.DataFrame(
        {"alt": list("wxz"), "a": [1.0, 2, 3], "b": [2, 3, None], "size": ["S", "L", "S"], "c": 0}
    ).assign(person=1, situation=1, income=2, available=1)
    utilities = (b["a"] + 2 * b["both"]) * table.a + [2 * b["b.w"], 3 * b["b.x"] + b["size.L"], 0]
    assert fit.predict(table).values == pytest.approx(special.softmax(utilities.values))
    assert fit.willingness_to_pay("a", data=table).estimate["b.w"] == pytest.approx(
        -b["b.w"] / (b["a"] + 2 * b["both"])
    )


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("model where", "__import__('os').system('true')", "damaged: In where, at character 17"),
        ("model derived", [["both", "lambda: 0"]], "damaged: In derived 'both'"),
        ("levels", {}, "'levels' and the model's categorical columns disagree"),
        ("levels size", ["L", "S", "M"], "'levels' and the model's categorical columns disagree"),
        ("absent b", "z", "'b' must be of type list"),
        ("omitted", [], "disagree on the parameter 'b.z'"),
        ("averages traits", {}, "'traits' and the model's shifts disagree"),
        ("averages slopes a", {"d": 1}, "'slopes' names 'd'"),
        ("averages slopes a", {}, "'slopes' has no coefficient for 'a'"),
        ("averages slopes a both", "1", "'both' must hold finite numbers"),
    ],
)
def test_damaged_version_3_names_the_field(tmp_path, path, value, message):
    document = json.loads(THIRD.read_bytes())
    *keys, last = path.split()
    functools.reduce(dict.__getitem__, keys, document)[last] = value
    (tmp_path / "fit.json").write_text(json.dumps(document), encoding="utf-8")
    with pytest.raises(vf.InputError, match=message):
        Fit.load(tmp_path / "fit.json")


def test_version_1_keeps_its_draws():
    """A saved seed must mean the same draws in every release."""
    table = pd.DataFrame({"alt": ["w", "x"], "a": [0, 1], "b": [0, 2], "c": [1, 0]})
    table = table.assign(person=1, situation=1, available=1)
    assert Fit.load(SAMPLE).predict(table)[0] == pytest.approx(0.6223521679, abs=1e-8)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 5}, "format version 5"),
        ({"version": 0}, "format version 0"),
        ({"version": 2}, "'placement' is missing"),
        ({"version": 2, "placement": "mode", "mean_draws": 600}, "'placement' must be one of"),
        ({"version": 2, "placement": "posterior", "mean_draws": 1}, "'mean_draws' cannot be"),
        ({"format": "other"}, "not a saved fit"),
        ({"params": {"a": 1}}, "disagree on the parameter"),
        ({"covariance": [[1]]}, "'covariance' must have shape"),
        ({"log_likelihood": "-1"}, "'log_likelihood' must hold finite numbers"),
        ({"converged": "false"}, "'converged' must be of type bool"),
        ({"log_likelihood": None}, "is null"),
        ({"version": "1"}, "'version' must be of type int"),
        ({"draws": 0}, "'draws' cannot be 0"),
        ({"model": {}}, "'choice' is missing"),
    ],
)
def test_damaged_file_names_the_field(tmp_path, change, message):
    damaged = json.loads(SAMPLE.read_bytes()) | change
    (tmp_path / "fit.json").write_text(json.dumps(damaged), encoding="utf-8")
    with pytest.raises(vf.InputError, match=message):
        Fit.load(tmp_path / "fit.json")


@pytest.mark.parametrize("content", [b"", b"\x80\x04K\x01.", b"[1]", b'{"a": 1, "a": 2}'])
def test_other_files_are_refused(tmp_path, content):
    (tmp_path / "fit.json").write_bytes(content)
    with pytest.raises(vf.InputError, match="not a saved fit"):
        Fit.load(tmp_path / "fit.json")
