"""Saved fits. `saved_fit_v1.json` and `saved_fit_v2.json` must always load. Never edit them."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import vssframe as vf
from vssframe_mixedlogit import Fit, MixedLogit

SAMPLE = Path(__file__).with_name("saved_fit_v1.json")


@pytest.mark.parametrize(
    "changes",
    [
        {"random": {}},
        {"constants": True, "weights": "weight", "held": {"asc.x": 0}, "cluster": "income"},
        {"random": {"c": "lognormal", "b": "normal"}, "correlated": True, "wtp_space": "a"},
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


def test_version_1_keeps_its_draws():
    """A saved seed must mean the same draws in every release."""
    table = pd.DataFrame({"alt": ["w", "x"], "a": [0, 1], "b": [0, 2], "c": [1, 0]})
    table = table.assign(person=1, situation=1, available=1)
    assert Fit.load(SAMPLE).predict(table)[0] == pytest.approx(0.6223521679, abs=1e-8)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 3}, "format version 3"),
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
