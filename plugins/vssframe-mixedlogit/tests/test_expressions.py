"""Expressions mean what Python would take them to mean, and nothing else gets past the parser."""

import math
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import vssframe as vf
from vssframe_mixedlogit import MixedLogit
from vssframe_mixedlogit._data._arithmetic import Key
from vssframe_mixedlogit._data._header import Header
from vssframe_mixedlogit._data._scopes import Scope

LONG = {"choice": "chosen", "situation": "situation", "fixed": ["a"]}
PYTHON = {name: getattr(math, name) for name in ("exp", "log", "log1p", "sqrt")}
SMOOTH = [f"({{}} {sign} {{}})" for sign in "+-*/"] + ["-{}", "+{}", "abs({})", "exp({} / 9)"]
SMOOTH += ["log(abs({}))", "log1p(abs({}))", "sqrt(abs({}))", "(abs({}) ** ({} / 9))", "({}) ** 2"]
SMOOTH += ["max({}, {})", "min({}, 1, {})", "({} if a > b else {})", "({} % 7.3)"]
ROUGH = [f"({{}} {sign} {{}})" for sign in ("<", "<=", "==", "!=", ">", ">=", "//")]
ROUGH += ["(not {})", "({} < {} <= {})", "({} in (2, -1))", "({} not in [3])", "{} - {} * {}"]
ROUGH += ["({} > 0 and {} > 0)", "({} > 0 or {} > 0 or {} > 1)"]


def expressions(forms):
    def grown(parts):
        return st.builds(str.format, st.sampled_from(forms), parts, parts, parts)

    return st.recursive(st.sampled_from(["a", "b", "a", "2", "0.5", "3e0"]), grown, max_leaves=12)


def value_of(text, **columns):
    model = MixedLogit(**LONG, derived={"new": text})._specification
    return Scope(Header(pd.DataFrame(columns), model, [])).value("new")


def python(text, a, b):
    try:
        return float(eval(text, PYTHON | {"a": a, "b": b}))
    except (ArithmeticError, ValueError):
        return math.nan


@given(expressions(SMOOTH + ROUGH), st.integers(-3, 3), st.floats(-3, 3, width=16))
def test_values_are_pythons(text, a, b):
    expected = python(text, a, b)
    assume(math.isfinite(expected))
    assert value_of(text, a=[a], b=[b]).numbers == pytest.approx([expected], rel=1e-9, abs=1e-9)


@given(expressions(SMOOTH), st.sampled_from([-1.37, 0.61, 2.23]))
def test_slopes_are_finite_differences(text, a):
    ends = [python(text, a + h, 0.87) for h in (-1e-6, 0, 1e-6)]
    assume(np.isfinite(ends).all() and max(map(abs, ends)) < 1e4)
    slope = value_of(text, a=[a], b=[0.87]).slopes.get(Key("a", None), 0.0)
    assert np.ravel(slope)[0] == pytest.approx((ends[2] - ends[0]) / 2e-6, rel=1e-4, abs=1e-5)


@given(st.text("ab 1.e()[],'\"`+-*/<>=!é\n#_", max_size=12) | st.text(max_size=6))
def test_any_text_is_a_value_or_a_clear_error(text):
    try:
        outcome = value_of(text, a=[1.0, 2.0], b=["x", None]).numbers.shape
    except vf.InputError as error:
        outcome = str(error)
    assert outcome == (2,) or re.match("In derived 'new', at character|derived 'new' must", outcome)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("t == 'x'", [1, 0, None, 0]),
        ('t not in ("x", 7)', [0, 1, None, 0]),
        ("t == '7.0'", [0, 0, None, 1]),
        ("t == u", [1, 0, None, 1]),
        ("missing(t) + 2 * missing(n)", [0, 0, 3, 0]),
        ("n > 1", [0, 1, None, 0]),
        ("n ** 0", [1, 1, None, 1]),
        ("not missing(n) and n > 1", [0, 1, 0, 0]),
        ("n > 1 or missing(n)", [0, 1, 1, 0]),
        ("log(n) > -1", [1, 1, None, None]),
        ("log(n) if n > 0 else 5", [0, math.log(2), None, 5]),
        ("class + `prix en €` + x.1 + Größe + True + 007", [12] * 4),
    ],
)
def test_texts_blanks_and_odd_names(text, expected):
    columns = {"t": [" x", "y", None, 7], "u": ["x", "Y", "z", "7"], "n": [1, 2, None, 0]}
    columns |= dict.fromkeys(["class", "prix en €", "x.1", "Größe"], 1)
    found = value_of(text, **columns).numbers
    assert found == pytest.approx(np.array(expected, float), nan_ok=True)


FAULTS = {
    "a >": (4, "missing or out of place"),
    "é + (a": (5, "never closed"),
    "é = 1": (3, "Write '=='"),
    "(a > 1) & (b > 1)": (9, "Write 'and'"),
    "a ^ 2": (3, r"Write '\*\*'"),
    "a # b": (3, "backticks"),
    "a + lg(b)": (5, "Did you mean 'log'"),
    "1 + log(a, 2)": (5, "one argument"),
    "a + 'x'": (5, "only be compared"),
    "a == 'x' 'y'": (6, "comma"),
    "a in b": (6, "list of values"),
    "a in (1, b)": (10, "only numbers"),
    "a + b[0]": (5, "Only arithmetic"),
    "a + 1e999": (5, "too large"),
    "eval('1')": (1, "no function 'eval'"),
    "__import__('os').system('true')": (17, "not allowed"),
    "(lambda: 1)()": (8, "not allowed"),
    "[a for a in b]": (4, "out of place"),
    "9" * 5000: (1, "too large"),
    "a" * 10**6: (10_001, "at most 10,000 characters"),
    "-" * 9000 + "a": (1, "nested"),
    "a" + "+a" * 200: (1, "nested"),
    "(" * 300 + "a" + ")" * 300: (201, "nested"),
}


@pytest.mark.parametrize("text", FAULTS, ids=lambda text: text[:20])
def test_faulty_expression_is_refused_at_its_place_before_any_data(text):
    place, message = FAULTS[text]
    with pytest.raises(vf.InputError, match=f"In where, at character {place:,} .*{message}") as got:
        MixedLogit(**LONG, where=text)
    assert len(str(got.value)) < 300
    assert f"[here]{text[place - 1 : place + 2]}" in str(got.value)


def test_chains_of_derived_columns_take_no_exponential_time(simulate):
    def chain(length):
        links = {f"a{i + 1}": f"a{i} + a{i} - a{i}" for i in range(length)}
        return MixedLogit(**LONG | {"fixed": [f"a{length}"]}, derived={"a0": "a"} | links)

    table = simulate(20)
    assert chain(50).fit(table).params["a50"] == pytest.approx(chain(0).fit(table).params["a0"])
    with pytest.raises(vf.InputError, match="Too many derived columns"):
        chain(500).fit(table)
