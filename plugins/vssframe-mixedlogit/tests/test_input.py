"""Faulty models, tables and files, from Python and from the command line."""

import json

import numpy as np
import pandas as pd
import pytest

import vssframe as vf
from vssframe.cli import main
from vssframe_mixedlogit import MixedLogit

ARGUMENTS = (
    "--choice chosen --alternative alt --situation situation --panel person --available available "
    "--fixed a --random b:normal,c:normal --draws 50"
)


def changed(table, column, rows, value):
    table = table.astype({column: object})
    table.loc[rows, column] = value
    return table


TABLES = {
    "no column 'a'": lambda t: t.drop(columns="a"),
    "Did you mean 'Person'": lambda t: t.rename(columns={"person": "Person"}),
    "2 columns named 'b'": lambda t: pd.concat([t, t.b], axis=1),
    "no rows": lambda t: t.iloc[:0],
    "situation = 1 has no chosen alternative": lambda t: changed(t, "chosen", [4, 5, 6, 7], 0),
    "situation = 1 has 4 chosen": lambda t: changed(t, "chosen", [4, 5, 6, 7], 1),
    "situation = 0 has a chosen alternative that is unavailable": lambda t: changed(
        t, "available", [0, 1, 2, 3], 0
    ),
    "'b' needs a finite number, but row 4 has a missing": lambda t: changed(t, "b", 4, np.nan),
    "row 8 has '1,5'": lambda t: changed(t, "b", 8, "1,5"),
    "'chosen' needs 0/1.*row 3 has '2'": lambda t: changed(t, "chosen", 3, 2),
    "'person' needs a label, but row 2": lambda t: changed(t, "person", 2, None),
    "alt = x twice; the duplicate is row 1": lambda t: pd.concat([t, t.iloc[[1]]]),
    "'a' is constant within every situation": lambda t: t.assign(a=t.person),
    "'a', 'c' are collinear": lambda t: t.assign(a=3 * t.c + t.person),
    "not a dict": lambda t: t.to_dict(),
}


@pytest.mark.parametrize("message", TABLES)
def test_faulty_table(simulate, columns, message):
    with pytest.raises(vf.InputError, match=message):
        MixedLogit(**columns).fit(TABLES[message](simulate(20)))


@pytest.mark.parametrize(
    ("model", "fit", "message"),
    [
        ({"fixed": "a"}, {}, "list of columns"),
        ({"fixed": ["b"]}, {}, "'b' appears twice"),
        ({"random": ["b"]}, {}, "map columns to distributions"),
        ({"random": {"b": "normla"}}, {}, "Did you mean 'normal'"),
        ({"fixed": [], "random": {}}, {}, "no attribute"),
        ({}, {"draws": 0}, "count of 1 or more"),
        ({}, {"draws": np.zeros((20, 2, 9))}, r"shape \(20, R, 2\)"),
        ({}, {"draws": np.full((20, 9, 2), np.nan)}, "finite"),
        ({}, {"sequence": "lattice"}, "sequence must be"),
        ({}, {"method": vf.compose(smoothing_update="halving")}, "needs a smoothing parameter"),
    ],
)
def test_faulty_arguments(simulate, columns, model, fit, message):
    with pytest.raises(vf.InputError, match=message):
        MixedLogit(**columns | model).fit(simulate(20), **fit)


@pytest.fixture
def logit(capsys, tmp_path):
    def call(content, extra=""):
        path = tmp_path / "choices.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return main(["logit", str(path), *f"{ARGUMENTS} {extra}".split()]), *capsys.readouterr()

    return call


@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_command_gives_the_fit_of_the_table(simulate, columns, logit, separator):
    table = simulate().replace({"alt": {"w": "None", "x": "NA"}})
    text = table.to_csv(index=False, sep=separator).encode("utf-8-sig")
    status, out, err = logit(text, "--json")
    fit = MixedLogit(**columns).fit(table, 50)
    assert (status, err) == (0, "")
    assert json.loads(out)["params"] == pytest.approx(fit.params.to_dict())
    assert logit(text)[1].strip() == fit.summary()
    assert logit(text, "--max-iter 1")[0] == 1


def test_command_names_the_line_of_a_bad_value(simulate, logit):
    lines = changed(simulate(20), "a", 4, "n/a").to_csv(index=False).splitlines()
    status, out, err = logit("\n".join([*lines[:3], "", *lines[3:]]))
    assert (status, out) == (2, "")
    assert "row 7 has 'n/a'" in err


@pytest.mark.parametrize(
    ("content", "extra", "message"),
    [
        ("", "", "choices.csv"),
        (b"\x00\xff\xfe\x01\x80", "", "choices.csv"),
        ("a,b\n1,2,3\n", "", "choices.csv"),
        ("a,b\n1,2\n", "--random d", "such as d:normal"),
    ],
)
def test_command_refuses(logit, content, extra, message):
    status, out, err = logit(content, extra)
    assert (status, out) == (2, "")
    assert message in err
