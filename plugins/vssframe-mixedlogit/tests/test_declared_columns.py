"""`where`, `derived`, `categorical` and `specific`, beside the same columns built by hand."""

import ast
import re

import numpy as np
import pandas as pd
import pytest

import vssframe as vf
from vssframe_mixedlogit import MixedLogit

ALTERNATIVES = list("wxyz")
LONG = {"choice": "chosen", "alternative": "alt", "situation": "situation", "panel": "person"}
LONG |= {"available": "available"}
WIDE = {"choice": "chosen", "alternatives": ALTERNATIVES, "panel": "person"}
WIDE |= {"available": "available"}
RICH = {
    "where": "person % 10 != 0 and chosen != 9",
    "derived": {
        "both": "a * income",
        "size": "log(d)",
        "sum": "b + c + 1",
        "top": "max(b, 0) ** 2",
    },
    "fixed": ["a", "both", "size", "top", "brand"],
    "categorical": {"brand": "red"},
    "specific": ["sum"],
}


@pytest.fixture(scope="module")
def long(simulate):
    """Alternative z has no brand and no d, like an opt-out."""
    table, rng = simulate(200), np.random.default_rng(1)
    brands, sizes = rng.choice(["red", "blue", "n10", "n9"], len(table)), rng.random(len(table))
    applies = table.alt != "z"
    return table.assign(brand=pd.Series(brands).where(applies), d=np.where(applies, sizes, np.nan))


def widened(long):
    values = ["a", "b", "c", "d", "brand", "available"]
    wide = pd.concat({name: long.pivot(index="situation", columns="alt")[name] for name in values})
    wide = wide.unstack(0).pipe(lambda t: t.set_axis([f"{v}_{a}" for a, v in t.columns], axis=1))
    chosen = long[long.chosen == 1].set_index("situation")
    wide = wide.infer_objects().drop(columns=["d_z", "brand_z"])
    return wide.join(chosen[["person", "income", "weight"]]).assign(chosen=chosen.alt)


@pytest.fixture(scope="module", params=["long", "wide"])
def layout(request, long):
    if request.param == "long":
        return LONG, long, RICH
    return WIDE, widened(long), RICH | {"where": "person % 10 != 0 and chosen != 'w9'"}


def scaled(table, name, alternative, factor):
    if "alt" in table:
        return table.assign(**{name: table[name] * np.where(table.alt == alternative, factor, 1)})
    own = f"{name}_{alternative}"
    return table.assign(**{own: table[own] * factor}) if own in table else table


def test_fit_equals_that_of_columns_built_by_hand(long, layout):
    shape, table, rich = layout
    built = {"a": long.a, "both": long.a * long.income, "size": np.log(long.d).fillna(0)}
    built["top"] = long.b.clip(lower=0) ** 2
    built |= {f"brand.{level}": long.brand == level for level in ("blue", "n9", "n10")}
    built |= {f"sum.{alt}": (long.b + long.c + 1) * (long.alt == alt) for alt in ALTERNATIVES}
    expected = MixedLogit(**LONG, fixed=list(built)).fit(long.assign(**built)[long.person % 10 > 0])
    fit = MixedLogit(**shape, **rich).fit(table)
    pd.testing.assert_frame_equal(fit.table(), expected.table())
    left_out = (table.person % 10 == 0).sum()
    assert f"where left out {left_out:,} of {len(table):,} rows." in fit.summary()
    assert "Took 'd' as not applying to 'z'" in fit.summary()
    assert fit.predict(table.drop(columns="chosen")).index.equals(
        table.index[table.person % 10 > 0]
    )
    assert fit.model.log_likelihood(table, fit.params) == pytest.approx(fit.log_likelihood)


@pytest.mark.slow
@pytest.mark.parametrize("tastes", [{}, {"random": {"sum.x": "normal"}, "wtp_space": "a"}])
def test_elasticities_are_differences_of_shares_in_the_raw_columns(layout, tastes):
    shape, table, rich = layout
    fit = MixedLogit(**shape, **rich, **tastes, weights="weight").fit(table, 32)
    for name in "abd":
        found = fit.elasticities(table, name)
        for changed in ALTERNATIVES:
            low, high = (fit.shares(scaled(table, name, changed, np.exp(h))) for h in (-1e-6, 1e-6))
            assert found[changed].values == pytest.approx(np.log(high / low) / 2e-6, abs=1e-6)
    low, high = (fit.shares(table.assign(income=table.income * np.exp(h))) for h in (-1e-6, 1e-6))
    whole = fit.elasticities(table, "income").sum(axis=1)
    assert whole.values == pytest.approx(np.log(high / low) / 2e-6, abs=1e-6)
    with pytest.raises(vf.InputError, match=r"'both' cannot change by itself.* Ask for 'a'"):
        fit.elasticities(table, "both")


def test_wide_columns_named_in_full_count_as_their_attribute(long):
    table, derived = widened(long), {"ahead": "exp(a - a_w)", "b_x": "b_x * 2", "b": "b / 10"}
    fit = MixedLogit(**WIDE, fixed=["a", "ahead", "b"], derived=derived).fit(table)
    for name, changed in ("aw", "ax", "bx", "by"):
        low, high = (fit.shares(scaled(table, name, changed, np.exp(h))) for h in (-1e-6, 1e-6))
        found = fit.elasticities(table, name)[changed]
        assert found.values == pytest.approx(np.log(high / low) / 2e-6, abs=1e-6)


def test_willingness_to_pay_is_the_ratio_of_mean_marginal_utilities(long, layout):
    shape, table, rich = layout
    fit = MixedLogit(**shape, **rich, weights="weight").fit(table)
    b = fit.params

    def expected(rows):
        def mean(values, among=True):
            counted = (rows.available == 1) & among
            return np.average(values[counted], weights=rows.weight[counted])

        money = -b["a"] - b["both"] * mean(rows.income)
        top = mean(2 * rows.b.clip(lower=0), rows.alt == "x")
        marginal = {"d": b["size"] * mean(1 / rows.d, rows.alt != "z"), "size": b["size"]}
        marginal |= {
            "b.x": b["sum.x"] + b["top"] * top,
            "c.y": b["sum.y"],
            "brand.n9": b["brand.n9"],
        }
        return {name: value / money for name, value in marginal.items()}

    kept = long[long.person % 10 > 0]
    for data, rows in ((None, kept), (table[table.income > 1], kept[kept.income > 1])):
        found = fit.willingness_to_pay("a", data=data)
        assert found.estimate[list(expected(rows))].to_dict() == pytest.approx(expected(rows))
        assert set(found.statistic) == {"ratio of means"}
    assert not {"both", "income", "top", "sum.x"} & set(found.index)
    with pytest.raises(vf.InputError, match=r"cannot change by itself.* Try 'a'"):
        fit.willingness_to_pay("both")


@pytest.mark.parametrize("space", [{}, {"wtp_space": "cost"}])
def test_willingness_to_pay_is_in_the_units_of_the_price_that_is_named(long, space):
    derived = {"cost": "a / 100", "b": "b * 60"}
    fit = MixedLogit(**LONG, fixed=["cost", "b"], derived=derived, **space).fit(long)
    expected = MixedLogit(**LONG, fixed=["a", "b"]).fit(long).willingness_to_pay("a")
    pd.testing.assert_frame_equal(fit.willingness_to_pay("a"), expected, rtol=1e-3, atol=1e-6)
    in_hundreds = fit.willingness_to_pay("cost").estimate.to_dict()
    assert in_hundreds == pytest.approx((expected.estimate / 100).to_dict(), rel=1e-4)


@pytest.mark.parametrize("labelled", [False, True])
def test_where_takes_the_whole_situation_with_its_chosen_alternative(long, labelled):
    chosen = long.alt.where(long.chosen == 1).groupby(long.situation).transform("first")
    model, kept = LONG | {"fixed": ["a", "b"]}, (long.alt != "y") & (chosen != "y")
    table = long.assign(chosen=chosen) if labelled else long
    fit = MixedLogit(**model, where="alt != 'y'").fit(table)
    assert fit.params.equals(MixedLogit(**model).fit(long[kept]).params)
    assert f"left out {(~kept).sum():,} of" in fit.notes[0]
    assert f"({(chosen == 'y').sum() // 4})" in fit.notes[0]
    assert len(fit.predict(table.drop(columns="chosen"))) == (long.alt != "y").sum()


def test_rows_that_where_leaves_out_need_not_be_valid(long):
    model = LONG | {"fixed": ["a"]}
    junk = pd.DataFrame({"wave": [3], "a": ["total"]})
    table = pd.concat([long.assign(wave=1), long.assign(wave=2, chosen=1), junk])
    assert (
        MixedLogit(**model, where="wave == 1")
        .fit(table)
        .params.equals(MixedLogit(**model).fit(long).params)
    )
    with pytest.raises(vf.InputError, match="situation = 0 has no chosen"):
        MixedLogit(**model, where="alt != 'y'").fit(
            long.assign(chosen=long.chosen * (long.index > 3))
        )


def test_a_text_that_never_occurs_and_an_unused_column_are_noted(long):
    fit = MixedLogit(**LONG, fixed=["a"], where="alt != 'Z'", derived={"e": "b"}).fit(long)
    assert "never has the text 'Z'. Did you mean 'z'?" in fit.notes[0]
    assert "'e' is not used" in fit.notes[-1]


def test_levels_may_be_random_or_describe_the_person(long):
    table = long.assign(town=np.array(["b", "a", "c"])[long.person % 3])
    dummies = {f"{c}.{v}": table[c] == v for c, v in [("town", "b"), ("town", "c")]}
    dummies |= {f"brand.{level}": table.brand == level for level in ("n9", "n10", "red")}
    brands, towns = list(dummies)[2:], list(dummies)[:2]
    common = LONG | {"fixed": ["a"], "correlated": True}
    fit = MixedLogit(
        **common,
        random={"brand": "normal"},
        categorical=["brand", "town"],
        person_variables=["town"],
        shifts={"a": ["town"]},
    ).fit(table, 32, max_iter=3)
    built = MixedLogit(
        **common,
        random=dict.fromkeys(brands, "normal"),
        person_variables=towns,
        shifts={"a": towns},
    ).fit(table.assign(**dummies), 32, max_iter=3)
    assert fit.params.equals(built.params)
    assert {"town.b.x", "a.town.c", "chol.brand.red.brand.n9"} <= set(fit.params.index)


def test_new_data_is_held_to_what_the_fit_saw(long):
    model = {"fixed": ["a", "brand"], "categorical": ["brand"], "specific": ["d"]}
    fit, wide = MixedLogit(**LONG, **model).fit(long), widened(long)
    assert "d.z" not in fit.params
    some = long[long.brand != "blue"].groupby("situation").filter(lambda s: len(s) == 4)
    assert fit.predict(some).values == pytest.approx(fit.predict(long)[some.index].values)
    for message, table in {
        "a level that the fit has seen, but row .* 'bleu'.* 'blue'": long.replace("blue", "bleu"),
        "'a' needs a finite number": long.assign(a=long.a.where(long.alt != "x")),
        "no coefficient 'd.z'": long.fillna({"d": 1}),
    }.items():
        with pytest.raises(vf.InputError, match=message):
            fit.predict(table)
    with pytest.raises(vf.InputError, match="no column for 'a' of the alternative 'x'"):
        MixedLogit(**WIDE, **model).fit(wide).predict(wide.drop(columns="a_x"))


@pytest.mark.parametrize("blank", ["", "NA"])
def test_files_without_an_alternative_column_and_with_an_opt_out(long, tmp_path, blank):
    model = {"fixed": ["e", "code"], "derived": {"e": "d * 2"}, "categorical": ["code"]}
    table = long.assign(code=long.brand.map({"red": "01", "blue": "1", "n9": "2", "n10": "10"}))
    table.drop(columns="alt").to_csv(tmp_path / "t.csv", sep=";", decimal=",", na_rep=blank)
    fit = MixedLogit(**LONG | {"alternative": None}, **model).fit(tmp_path / "t.csv")
    pd.testing.assert_series_equal(fit.params, MixedLogit(**LONG, **model).fit(table).params)
    assert list(fit.params.index) == ["e", "code.1", "code.2", "code.10"]
    assert list(fit.shares(tmp_path / "t.csv").index) == [1, 2, 3, 4]


def test_stata_levels_are_their_labels(long, tmp_path):
    long.astype({"brand": "category"}).to_stata(tmp_path / "t.dta")
    model = MixedLogit(**LONG, fixed=["brand"], categorical={"brand": "red"})
    assert model.fit(tmp_path / "t.dta").params.equals(model.fit(long).params)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"fixed": ["brand"]}, "row 0 has '.*name it in categorical"),
        ({"where": "d > 0"}, r"'d' needs a finite number, but row 3 .*not missing\(COLUMN\)"),
        ({"where": "a > 99"}, "where leaves out all"),
        ({"where": "a > 0 and incom > 0"}, "at character 11 .*Did you mean 'income'"),
        ({"where": 1}, "where must be an expression"),
        ({"derived": {"a": "log(a)"}}, "'a' is not a finite number in row 0, where a is -1.34"),
        ({"derived": {"a": "e", "e": "b"}}, "defined before it"),
        ({"derived": {"person": "1"}}, "cannot be derived"),
        ({"derived": ["a"]}, "derived must map"),
        ({"fixed": ["gaps"]}, "'gaps' needs a finite number, but row 4 has a missing value"),
        ({"fixed": ["e"], "derived": {"e": "gaps + 1"}}, "'gaps' needs a finite number, but row 4"),
        ({"fixed": ["gaps"], "categorical": ["gaps"]}, "'gaps' needs a level, but row 4"),
        ({"fixed": ["a", "none"]}, "'none' is blank for every alternative"),
        ({"specific": ["none"]}, "'none' is blank or 0 for every alternative"),
        ({"specific": ["d"], "random": {"d.z": "normal"}}, "no coefficient 'd.z'"),
        ({"categorical": ["brand"]}, "Name it in fixed or random too"),
        ({"categorical": ["a"]}, "2 to 500 levels"),
        ({"fixed": ["brand"], "categorical": {"brand": "Red"}}, "Did you mean 'red'"),
        ({"specific": ["a"], "wtp_space": "a"}, "cannot be categorical or specific"),
        ({"random": {"asc.x": "normal"}}, "needs constants too"),
    ],
)
def test_faulty_model(long, model, message):
    table = long.assign(gaps=(long.a > 0).mul(1.0).where(long.index != 4), none=np.nan)
    with pytest.raises(vf.InputError, match=message):
        MixedLogit(**LONG | {"fixed": ["a"]} | model).fit(table)


def test_doubtful_wide_columns_get_advice_that_works(long):
    table, model = widened(long), WIDE | {"fixed": ["d"]}
    expected = MixedLogit(**model).fit(table).params
    for faulty, derived in (
        (table.drop(columns="available_w"), {"available_w": "1"}),
        (table.assign(d=1), {"d_z": "0"}),
    ):
        with pytest.raises(vf.InputError, match=f"[Dd]erive '{next(iter(derived))}'"):
            MixedLogit(**model).fit(faulty)
        assert MixedLogit(**model, derived=derived).fit(faulty).params.equals(expected)


@pytest.mark.parametrize(("random", "ways"), [("w", 2), ("wxyz", 1)])
def test_advice_on_a_random_constant_of_the_base_works(plain, random, ways):
    arguments = {"constants": True, "random": {f"asc.{name}": "normal" for name in random}}
    truth = {"a": -1.0} | {f"{sd}asc.{name}": 1.0 for name in random for sd in ("", "sd.")}
    table, model = plain(**arguments).simulate(truth, 100, 12), plain(**arguments).arguments
    with pytest.raises(vf.InputError, match=r"'asc\.w' belongs to the base") as refusal:
        MixedLogit(**model).fit(table)
    advice = re.findall(r"(base|held)=('\w'|{.*})", str(refusal.value))
    assert len(advice) == ways
    for name, value in advice:
        fit = MixedLogit(**model, **{name: ast.literal_eval(value)}).fit(table, 64)
        assert fit.converged
        assert abs(fit.params["sd.asc.w"] - 1) < 3 * fit.std_errors["sd.asc.w"]


def test_a_column_that_is_named_like_the_constant_of_the_base_stays_that_column(long):
    model = LONG | {"constants": True}
    table = long.assign(**{"asc.w": long.a})
    odd, usual = (
        MixedLogit(**model, fixed=[name]).fit(table).elasticities(table, name).values
        for name in ("asc.w", "a")
    )
    assert (odd == usual).all()


def test_a_person_variable_that_is_named_twice_counts_once(long):
    fit = MixedLogit(**LONG, person_variables=["income", "income"]).fit(long)
    assert list(fit.params.index) == ["income.x", "income.y", "income.z"]


def test_the_advice_on_blanks_in_where_holds_for_a_condition_with_or():
    data = pd.DataFrame({"mode": ["bus", "car", "car", "bus"], "age": [10, 70, np.nan, 40]})
    common = {"choice": "mode", "alternatives": ["bus", "car"], "constants": True}
    condition = "age < 18 or age > 65"
    with pytest.raises(vf.InputError, match="To leave such rows out") as caught:
        MixedLogit(**common, where=condition).fit(data)
    advised = str(caught.value).split("'")[-2].replace("COLUMN", "age").replace("...", condition)
    assert MixedLogit(**common, where=advised).fit(data).situations == 2
