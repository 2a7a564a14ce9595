"""Faulty models, tables and arguments."""

import numpy as np
import pandas as pd
import pytest

import vssframe as vf
from vssframe_mixedlogit import MixedLogit


def changed(table, column, rows, value):
    table = table.astype({column: object})
    table.loc[rows, column] = value
    return table


TABLES = {
    "no column 'a'": lambda t: t.drop(columns="a"),
    "Did you mean 'persons'": lambda t: t.rename(columns={"person": "persons"}),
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
    "'chosen' needs a label from column 'alt', but row 5 has 'tram'": lambda t: changed(
        t.assign(chosen="w"), "chosen", 5, "tram"
    ),
    "same throughout a situation, but row 0 has x and row 1 has w": lambda t: changed(
        t.assign(chosen="w", available=1), "chosen", 0, "x"
    ),
    "'b' holds datetime64": lambda t: t.assign(b=pd.Timestamp("2020-01-01")),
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
        ({"random": {"b": "ln"}}, {}, "Did you mean 'lognormal'"),
        ({"alternative": None, "constants": True}, {}, "either alternative"),
        ({"alternatives": ["w", "x"]}, {}, "either alternative"),
        ({"situation": None}, {}, "needs situation"),
        ({"panel": ["person"]}, {}, "panel must be a column's name"),
        ({"correlated": ["a", "b"]}, {}, "'a', which is not random"),
        ({"correlated": ["b"]}, {}, "two or more"),
        ({"correlated": True, "random": {"b": "normal", "c": "uniform"}}, {}, "'c' is uniform"),
        ({"constants": True, "base": "v"}, {}, "'v', which is not an alternative"),
        ({"base": "w"}, {}, "base has no effect"),
        ({"person_variables": ["a"]}, {}, "'a' must be the same throughout a situation"),
        ({"weights": "a"}, {}, "'a' must be the same throughout a person's rows, but row 0"),
        ({"weights": "income"}, {}, "weight of 0 or more, but row"),
        ({"cluster": "situation"}, {}, "'situation' must be the same throughout a person's"),
        ({"wtp_space": "b", "random": {"b": "negative-lognormal"}}, {}, "which is positive"),
        ({"held": {"sd.a": 1}}, {}, "'sd.a', which is no parameter"),
        ({"held": {"sd.b": -1}}, {}, "cannot be held at -1"),
        ({"held": {"a": 1}, "random": {}}, {}, "Every parameter is held"),
        ({}, {"start": {"b": np.nan}}, "finite number for 'b'"),
        ({}, {"start": [0, 0, 0, 1, 1]}, "start must map"),
        ({}, {"starts": 0}, "starts must be"),
        ({}, {"seed": -1}, "seed must be"),
        ({}, {"tol": -1}, "tol must be"),
        ({}, {"errors": "clustered"}, "cluster column"),
        ({}, {"errors": "robst"}, "Did you mean 'robust'"),
        ({}, {"draws": "auto", "simulation_share": 10}, "between 0 and 1"),
        (
            {},
            {"draws": 10**12},
            r"would need [\d,.]+ GB of memory, but the limit here is [\d,.]+ GB",
        ),
        ({}, {"draws": np.broadcast_to(0.0, (20, 10**11, 2))}, "GB of memory"),
        ({}, {"draws": 0}, "count of 1 or more"),
        ({}, {"draws": np.zeros((20, 2, 9))}, r"shape \(20, R, 2\)"),
        ({}, {"draws": np.full((20, 9, 2), np.nan)}, "finite"),
        ({}, {"sequence": "lattice"}, "Unknown sequence"),
        ({}, {"method": vf.compose(smoothing_update="halving")}, "needs a smoothing parameter"),
    ],
)
def test_faulty_arguments(simulate, columns, model, fit, message):
    with pytest.raises(vf.InputError, match=message):
        MixedLogit(**columns | model).fit(simulate(20), **fit)


def test_two_spellings_of_an_alternative_do_not_get_a_constant_each(simulate, columns):
    with pytest.raises(vf.InputError, match="both 'X' and 'x', as in row 5"):
        MixedLogit(**columns, constants=True).fit(changed(simulate(20), "alt", 5, "X"))


def test_a_constant_for_every_row_is_refused_at_once(simulate, columns):
    table = simulate(8000).assign(alt=lambda t: t.index)
    with pytest.raises(vf.InputError, match=r"alternatives would need .* GB"):
        MixedLogit(**columns, constants=True).fit(table)


def test_many_person_variables_for_many_alternatives_are_refused_at_once():
    names = [f"v{i}" for i in range(400)]
    with pytest.raises(vf.InputError, match=r"400 alternatives would need .* GB"):
        MixedLogit(choice="chosen", alternatives=range(400), person_variables=names)


def test_one_person_has_no_robust_errors(simulate, columns):
    with pytest.raises(vf.InputError, match="two or more people"):
        MixedLogit(**columns).fit(simulate(1, 50), errors="robust")


def test_log_likelihood_needs_every_parameter(simulate, columns, truth):
    with pytest.raises(vf.InputError, match=r"no value for 'sd\.c'"):
        MixedLogit(**columns).log_likelihood(simulate(20), truth[:4])


WIDE = pd.DataFrame({"id": [1, 2], "mode": ["bus", "car"], "t_bus": [3, 4], "t_car": [2, 5]})


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (WIDE[["id", "mode"]], "no column for 't' of the alternative 'bus'"),
        (WIDE.assign(car_t=1), "'t_car' and 'car_t' could each be"),
        (WIDE.assign(mode=["bus", "foot"]), "row 1 has 'foot'"),
        (WIDE.assign(t_car=[1, None]), "'t_car' needs a finite number, but row 1"),
        (WIDE.assign(id=1), "id = 1 appears twice"),
    ],
)
def test_faulty_wide_table(table, message):
    model = MixedLogit(choice="mode", situation="id", alternatives=["bus", "car"], fixed=["t"])
    with pytest.raises(vf.InputError, match=message):
        model.fit(table)
