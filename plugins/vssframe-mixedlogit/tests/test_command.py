"""``vssframe logit`` gives what the Python interface gives."""

import json

import pandas as pd
import pytest

from vssframe.cli import main
from vssframe_mixedlogit import Fit, MixedLogit

DATA = (
    "--choice chosen --alternative alt --situation situation --panel person --available available"
)
MODEL = f"{DATA} --fixed a --random b:normal,c:normal --draws 50"


@pytest.fixture
def logit(capsys, tmp_path, monkeypatch, simulate):
    monkeypatch.chdir(tmp_path)
    simulate().to_csv("choices.csv", index=False)

    def call(options, file="choices.csv"):
        return main(["logit", file, *options.split()]), *capsys.readouterr()

    return call


def test_summary_json_and_exit_status(simulate, columns, logit):
    fit = MixedLogit(**columns).fit(simulate(), 50)
    status, out, err = logit(f"{MODEL} --json")
    assert (status, err) == (0, "")
    for name in ("params", "std_errors", "simulation_errors"):
        assert json.loads(out)[name] == pytest.approx(getattr(fit, name).to_dict())
    assert logit(MODEL)[1].strip() == fit.summary()
    status, out, _ = logit(f"{MODEL} --max-iter 1 --json")
    assert (status, json.loads(out)["std_errors"]["a"]) == (1, None)


def test_every_model_and_fit_option(columns, logit):
    options = (
        f"{DATA} --random b:normal,c:lognormal --correlated --wtp-space a --constants --base y "
        "--person-variables income --weights weight --cluster income --held asc.x=0.1 --seed 4 "
        "--draws auto --simulation-share 0.3 --max-draws 200 --sequence halton --errors robust "
        "--start b=0.4 --starts 2 --tol 1e-4 --method saa-bfgs --wtp"
    )
    model = MixedLogit(
        **columns | {"fixed": [], "random": {"b": "normal", "c": "lognormal"}},
        correlated=True,
        wtp_space="a",
        constants=True,
        base="y",
        person_variables=["income"],
        weights="weight",
        cluster="income",
        held={"asc.x": 0.1},
    )
    settings = {"simulation_share": 0.3, "max_draws": 200, "sequence": "halton", "tol": 1e-4}
    settings |= {"errors": "robust", "start": {"b": 0.4}, "starts": 2}
    fit = model.fit("choices.csv", "auto", 4, "saa-bfgs", **settings)
    status, out, _ = logit(options)
    assert status == 0
    assert out.startswith(fit.summary() + "\n\nWillingness to pay:")


def test_saved_fit_is_applied_to_new_data(simulate, logit, tmp_path):
    logit(f"{DATA} --fixed a,b,c --save plain.json")
    out = logit(
        f"{MODEL} --save fit.json --export t.csv --plot t.png --conditional people.csv --wtp a "
        "--compare plain.json --json"
    )[1]
    fit, printed = Fit.load("fit.json"), json.loads(out)
    assert printed["likelihood_ratio_test"]["df"] == 2
    assert printed["willingness_to_pay"]["b"]["lower"] == fit.willingness_to_pay("a").lower["b"]
    assert pd.read_csv("t.csv").estimate.values == pytest.approx(fit.params.values)
    assert pd.read_csv("people.csv").b.values == pytest.approx(fit.conditional(simulate()).b.values)
    assert (tmp_path / "t.png").read_bytes().startswith(b"\x89PNG")

    new = simulate(20, seed=1).drop(columns="chosen")
    new.to_csv("new.csv", index=False)
    out = logit("--load fit.json --shares --elasticities a --predict p.csv --json", "new.csv")[1]
    assert json.loads(out)["shares"] == pytest.approx(fit.shares(new).to_dict())
    assert json.loads(out)["elasticities.a"]["x"] == pytest.approx(
        fit.elasticities(new, "a").loc["x"].to_dict()
    )
    assert pd.read_csv("p.csv").probability.values == pytest.approx(fit.predict(new).values)

    def at(options):
        return json.loads(logit(f"{options} --json")[1])["log_likelihood"]

    assert at("--load fit.json --at") == pytest.approx(fit.log_likelihood)
    assert at("--load fit.json --at a=0") < fit.log_likelihood - 10
    assert at(f"{DATA} --fixed a --at a=0") == pytest.approx(fit.null_log_likelihood)


def test_wide_file(logit, tmp_path):
    (tmp_path / "wide.csv").write_text("mode\n1\n2\n2\n", encoding="utf-8")
    out = logit("--choice mode --alternatives bus=1,car=2 --constants --json", "wide.csv")[1]
    assert json.loads(out)["params"] == pytest.approx({"asc.car": 0.6931}, abs=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (f"{MODEL} --random d", "such as d:normal"),
        (f"{MODEL} --held a=x", "needs a number for 'a'"),
        (f"{MODEL} --predict choices.csv", "would overwrite"),
        (f"{MODEL} --export no/t.csv", "does not exist"),
        (f"{MODEL} --plot t.gif", "must end in"),
        (f"{MODEL} --load fit.json", "has no effect with --load"),
        ("--fixed a", "--choice is required"),
    ],
)
def test_refusals(logit, options, message):
    status, out, err = logit(options)
    assert (status, out) == (2, "")
    assert message in err


def test_a_mistake_after_the_fit_does_not_lose_it(logit):
    status, out, err = logit(f"{MODEL} --wtp price --save fit.json")
    assert (status, out.strip()) == (2, Fit.load("fit.json").summary())
    assert "not 'price'" in err


MODEL_FILE = """
version = 1
choice = "chosen"
alternative = "alt"
situation = "situation"
panel = "person"
available = "available"
where = "person > 9"
fixed = ["high", "c"]
constants = true
categorical = {high = 1}
specific = ["a"]
shifts = {asc.x = ["income", "weight"]}

[derived]
high = "max(b, c) > 0"

[random]
asc.x = "zero-bounded-triangular"
"""


def test_model_file_options_and_python_agree(simulate, columns, logit, tmp_path):
    (tmp_path / "model.toml").write_text(MODEL_FILE, encoding="utf-8-sig")
    fit = MixedLogit(
        **columns | {"fixed": ["high", "b"], "random": {"asc.x": "zero-bounded-triangular"}},
        where="person > 9",
        derived={"high": "max(b, c) > 0"},
        constants=True,
        categorical={"high": 1},
        specific=["a"],
        shifts={"asc.x": ["income", "weight"]},
    ).fit("choices.csv", 32)
    options = (
        f"{DATA} --where person>9 --derived high=max(b,c)>0 --constants --categorical high=1 "
        "--specific a --shifts asc.x:income,asc.x:weight --random asc.x:zero-bounded-triangular"
    )
    for model in (options, "--model model.toml"):
        status, out, _ = logit(f"{model} --fixed high,b --draws 32 --predict p.csv")
        assert (status, out.strip()) == (0, fit.summary())
        written = pd.read_csv("p.csv")
        assert written.probability.values == pytest.approx(fit.predict("choices.csv").values)
        assert written.person.min() == 10


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("fixd = ['a']", "", "Did you mean 'fixed'"),
        ("version = 2", "", "version = 2"),
        ("choice = ", "", "line 1"),
        ("fixed = 'a'", DATA, "list of columns"),
        ("random = {a.b = 'normal', 'a.b' = 'uniform'}", DATA, "a name twice in 'random'"),
        ("", "", "--choice is required"),
        ("", "--load fit.json", "--model has no effect with --load"),
        ("", f"{MODEL} --save model.toml", "would overwrite"),
        ("", f"{MODEL} --derived a==1", "NAME=EXPRESSION"),
        ("", f"{MODEL} --derived e=a --derived e=b", "'e' appears twice"),
        ("", f"{MODEL} --shifts b", "COEFFICIENT:COLUMN"),
    ],
)
def test_faulty_model_file_or_declaration(logit, tmp_path, content, options, message):
    (tmp_path / "model.toml").write_text(f"{content}\n", encoding="utf-8")
    status, _, err = logit(f"--model model.toml {options}")
    assert status == 2
    assert message in err
