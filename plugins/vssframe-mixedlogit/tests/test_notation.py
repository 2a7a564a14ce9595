"""Numbers such as 1.200 are read rightly, or refused until their signs are stated."""

import json

import numpy as np
import pytest

import vssframe as vf
from vssframe.cli import main
from vssframe_mixedlogit import Fit, MixedLogit

LONG = {"choice": "chosen", "alternative": "alt", "situation": "situation", "fixed": ["price"]}


@pytest.fixture(scope="module")
def table(simulate):
    rows = simulate(30)
    prices = (1000 + 200 * rows.a).round(-1).astype(int)
    return rows.assign(price=prices.mask(rows.index == 0, 1200))


def grouped(table, sign="."):
    return table.assign(price=table.price.map("{:,}".format).str.replace(",", sign))


def written(table, path, separator="\t", **options):
    if path.suffix == ".xlsx":  # A sheet has numbers where it could make sense of the text.
        cells = [int(cell) if cell.isdecimal() else cell for cell in table.price]
        table.assign(price=cells).to_excel(path, index=False)
    else:
        table.to_csv(path, sep=separator, index=False, **options)
    return path


@pytest.mark.parametrize(
    ("name", "separator", "sign"),
    [("t.tsv", "\t", "."), ("t.csv", ",", "."), ("t.csv", ";", ","), ("t.xlsx", "", ".")],
)
def test_thousands_beside_whole_numbers_need_a_word(table, tmp_path, name, separator, sign):
    path = written(grouped(table, sign), tmp_path / name, separator)
    message = f"column 'price' has '1{sign}200' in row 2. If that is 1200.* thousands='{sign}'"
    with pytest.raises(vf.InputError, match=message):
        MixedLogit(**LONG).fit(path)
    assert MixedLogit(**LONG, thousands=sign).fit(path).params.equals(fitted(table))
    small = table.assign(price=np.where(table.price < 1000, table.price, table.price / 1000))
    assert MixedLogit(**LONG, decimal=sign).fit(path).params.equals(fitted(small))


def fitted(table, **changes):
    return MixedLogit(**LONG | changes).fit(table).params


def test_texts_in_a_frame_are_held_to_the_same(table):
    texts = grouped(table).set_axis([7] * len(table))
    with pytest.raises(vf.InputError, match=r"'1\.200' in row 7"):
        fitted(texts)
    assert fitted(texts, decimal=",").equals(fitted(table))
    assert texts.price.iloc[0] == "1.200"


def test_decimal_points_elsewhere_do_not_explain_trailing_zeros(table, tmp_path):
    with pytest.raises(vf.InputError, match="ambiguous"):
        fitted(written(grouped(table), tmp_path / "t.tsv"), fixed=["price", "b"])


def test_an_attributes_columns_are_judged_together(tmp_path):
    (tmp_path / "t.csv").write_text("mode,price_bus,price_air\nbus,950,1.200\nair,900,2.000\n")
    with pytest.raises(vf.InputError, match=r"'price_air' has '1\.200'"):
        MixedLogit(choice="mode", alternatives=["bus", "air"], fixed=["price"]).fit(
            tmp_path / "t.csv"
        )


@pytest.mark.parametrize(
    ("prices", "others"),
    [
        (["1.234", "2.5", "950"], []),
        (["1.200", "950.000", "2.345"], []),
        (["1.200", "0", "2.345"], []),
        (["1.234", "2", "3.456"], ["b"]),
    ],
)
def test_ordinary_decimals_need_no_word(table, tmp_path, prices, others):
    texts = table.assign(price=np.resize(prices, len(table)))
    found = fitted(written(texts, tmp_path / "t.csv", ","), fixed=["price", *others])
    expected = fitted(texts.astype({"price": float}), fixed=["price", *others])
    assert found.to_dict() == pytest.approx(expected.to_dict())


def test_stated_signs_are_saved_and_serve_every_method(table, tmp_path):
    path, clean = written(grouped(table), tmp_path / "t.tsv"), MixedLogit(**LONG).fit(table)
    MixedLogit(**LONG, thousands=".").fit(path).save(tmp_path / "fit.json")
    fit = Fit.load(tmp_path / "fit.json")
    assert fit.predict(path).tolist() == clean.predict(table).tolist()
    assert fit.model.log_likelihood(path, fit.params) == pytest.approx(clean.log_likelihood)
    with pytest.raises(vf.InputError, match=r"given as ','.* 'price' has '2\.5' in row 2"):
        fit.shares(written(table.assign(price=2.5), path))


def test_command_and_model_file(table, tmp_path, monkeypatch, capsys):
    def shares(line):
        assert main(f"logit {line} --shares --json".split()) == 0
        return json.loads(capsys.readouterr().out)["shares"]

    monkeypatch.chdir(tmp_path)
    table = table.assign(price=table.price / 1000 + 1)
    expected = pytest.approx(MixedLogit(**LONG).fit(table).shares(table).to_dict())
    written(table, tmp_path / "commas.tsv", decimal=",", float_format="%.3f")
    written(table, tmp_path / "points.tsv")
    lines = [f"{key} = {value!r}" for key, value in (LONG | {"decimal": ","}).items()]
    (tmp_path / "m.toml").write_text("\n".join(lines))
    assert shares("commas.tsv --model m.toml --save fit.json") == expected
    assert shares("commas.tsv --load fit.json") == expected
    assert shares("points.tsv --load fit.json --decimal .") == expected
    assert shares("points.tsv --model m.toml --thousands ,") == expected


@pytest.mark.parametrize("signs", [{"decimal": ";"}, {"decimal": ",", "thousands": ","}])
def test_impossible_signs(signs):
    with pytest.raises(vf.InputError, match=r"decimal (must be|and thousands cannot)"):
        MixedLogit(**LONG, **signs)
