"""The same choices in every layout, format and spelling give the same fit."""

import gzip
import zipfile

import pandas as pd
import pyreadstat
import pytest

import vssframe as vf
from vssframe_mixedlogit import MixedLogit


@pytest.fixture(scope="module")
def table(simulate):
    return simulate(40).round(4).replace({"alt": {"w": "NA", "x": "None", "z": "zoë"}})


@pytest.fixture(scope="module")
def model(columns):
    return MixedLogit(**columns, constants=True)


@pytest.fixture(scope="module")
def clean(model, table):
    return pytest.approx(model.fit(table, 32).params.to_dict(), rel=1e-9)


def text(table, **options):
    return table.to_csv(index=False, lineterminator="\n", **options)


def with_line(content, number, line):
    lines = content.split("\n")
    return "\n".join([*lines[:number], line, *lines[number:]])


TEXTS = {
    "byte-order mark": lambda t: text(t).encode("utf-8-sig"),
    "utf-16 with tabs": lambda t: text(t, sep="\t").encode("utf-16"),
    "utf-16 without a mark": lambda t: text(t).encode("utf-16-be"),
    "windows": lambda t: text(t).replace("\n", "\r\n").encode("cp1252"),
    "old mac": lambda t: text(t).replace("\n", "\r"),
    "decimal commas": lambda t: text(t, sep=";", decimal=","),
    "decimal commas with tabs": lambda t: text(t, sep="\t", decimal=","),
    "quoted decimal commas": lambda t: text(t, decimal=","),
    "semicolons with points": lambda t: text(t, sep=";"),
    "spaces": lambda t: text(t, sep=" ").replace(" ", "  "),
    "spaces after commas": lambda t: text(t).replace(",", ", "),
    "headers": lambda t: text(t.rename(columns=lambda name: f" {name.upper()} ")),
    "title": lambda t: 'The 5" survey, by person; a\n\n' + text(t),
    "blank rows": lambda t: with_line(with_line("\n" + text(t), 2, "  "), 9, ",,,") + "\n\n",
    "trailing separator": lambda t: text(t).replace("\n", ",\n"),
    "trailing separator below the header": lambda t: (
        text(t).replace("\n", ",\n").replace(",\n", "\n", 1)
    ),
    "true and false": lambda t: text(t.astype({"chosen": bool, "available": bool})),
    "whole numbers with a point": lambda t: text(t.astype({"chosen": float, "person": float})),
    "whole numbers with a comma": lambda t: text(
        t.astype({"chosen": float, "person": float, "available": float}), sep=";", decimal=","
    ),
    "exponents": lambda t: text(t.astype({"chosen": float, "available": float}), float_format="%E"),
    "exponents with a comma": lambda t: text(
        t.astype({"chosen": float, "available": float}), float_format="%E", sep=";", decimal=","
    ),
    "composed and decomposed": lambda t: text(t).replace("ë", "e\u0308", 3),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", TEXTS)
def test_text_files(model, table, clean, tmp_path, name):
    content = TEXTS[name](table)
    (tmp_path / "t.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    fit = model.fit(tmp_path / "t.csv", 32)
    assert fit.params.to_dict() == clean
    assert any("header" in note for note in fit.notes) == (name == "title")
    assert len(fit.notes) == (name in ("title", "windows")) + len(model.fit(table, 32).notes)
    assert any("cp1252" in note for note in fit.notes) == (name == "windows")


def test_a_code_page_is_found_from_the_models_columns(columns, table, tmp_path):
    renamed = table.rename(columns={"a": "цена"}).replace("zoë", "z")
    (tmp_path / "t.csv").write_bytes(text(renamed).encode("cp1251"))
    model = MixedLogit(**columns | {"fixed": ["цена"]})
    assert model.fit(tmp_path / "t.csv", 32).params.equals(model.fit(renamed, 32).params)


@pytest.mark.parametrize(
    ("label", "encoding", "where"),
    [
        ("Łódź pociąg", "utf-8", None),
        ("Zürich-Bahn", "cp1252", None),
        ("färja på väg", "cp1252", None),
        ("dolmuş", "cp1254", "alt != 'dolmuş' or a < 9"),
        ("火车", "gbk", "alt != '火车' or a < 9"),
    ],
)
def test_labels_keep_their_letters(table, tmp_path, label, encoding, where):
    rows = table[["situation", "alt", "chosen", "a"]].replace("zoë", label)
    (tmp_path / "t.csv").write_bytes(text(rows, sep="|").encode(encoding))
    layout = {"choice": "chosen", "alternative": "alt", "situation": "situation"}
    fit = MixedLogit(**layout, constants=True, where=where).fit(tmp_path / "t.csv")
    assert f"asc.{label}" in fit.params


def test_text_that_is_mostly_punctuation(model, table, clean, tmp_path):
    gaps = pd.DataFrame(".", table.index, [f"unused{k}" for k in range(60)])
    (tmp_path / "t.csv").write_text(text(table.join(gaps)), encoding="utf-8")
    assert model.fit(tmp_path / "t.csv", 32).params.to_dict() == clean


@pytest.mark.parametrize("suffix", ["gz", "bz2", "xz", "ZIP"])
def test_compressed_text(model, table, clean, tmp_path, suffix):
    path = tmp_path / f"t.csv.{suffix}"
    table.to_csv(path, sep=";", decimal=",", encoding="utf-16-le")
    assert model.fit(path, 32).params.to_dict() == clean


def test_archive_needs_one_visible_file(model, table, clean, tmp_path):
    with zipfile.ZipFile(path := tmp_path / "t.zip", "w") as archive:
        for name in ("wave/", "wave/t.csv", "__MACOSX/wave/._t.csv"):
            archive.writestr(name, text(table) * (name == "wave/t.csv"))
    assert model.fit(path, 32).params.to_dict() == clean
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("other.csv", text(table))
    with pytest.raises(vf.InputError, match="holds 2 files"):
        model.fit(path)


def test_file_that_expands_hugely_is_refused(model, tmp_path):
    (tmp_path / "t.gz").write_bytes(gzip.compress(b"1,2\n" * 2**18) * 100)
    with pytest.raises(vf.InputError, match="over 64 MiB and over 200 times"):
        model.fit(tmp_path / "t.gz")


def test_feather(model, table, clean, tmp_path):
    table.astype({"alt": "category"}).to_feather(tmp_path / "t.feather")
    assert model.fit(tmp_path / "t.feather", 32).params.to_dict() == clean


@pytest.mark.parametrize(("separator", "style"), [(";", ".,"), (";", " ,"), (",", ",.")])
def test_grouped_thousands(model, table, tmp_path, separator, style):
    table = table.assign(a=(table.a * 1e4).round())
    written = table.assign(
        **{
            name: table[name].map(pattern.format).str.translate(str.maketrans(",.", style))
            for name, pattern in {"a": "{:,.0f}", "b": "{:.4f}", "c": "{:.4f}"}.items()
        }
    )
    (tmp_path / "t.csv").write_text(text(written, sep=separator), encoding="utf-8")
    assert model.fit(tmp_path / "t.csv", 32).params.equals(model.fit(table, 32).params)


def test_workbook_with_a_title_and_another_sheet(model, table, clean, tmp_path):
    with pd.ExcelWriter(tmp_path / "t.XLSX", engine="openpyxl") as book:
        pd.DataFrame({"about": ["the survey"]}).to_excel(book, sheet_name="Notes")
        table.to_excel(book, sheet_name="Data", startrow=2, startcol=1, index=False)
        book.sheets["Data"]["A1"] = "Choices"
    assert model.fit(tmp_path / "t.XLSX", 32).params.to_dict() == clean
    with pd.ExcelWriter(tmp_path / "two.xlsx") as book:
        for name in ("Wave 1", "Wave 2"):
            table.head().to_excel(book, sheet_name=name)
    with pytest.raises(vf.InputError, match="'Wave 1' and 'Wave 2'"):
        model.fit(tmp_path / "two.xlsx")


def test_parquet_with_labels_in_the_index(model, table, clean, tmp_path):
    table.astype({"alt": "category"}).set_index(["person", "alt"]).to_parquet(
        tmp_path / "t.parquet"
    )
    assert model.fit(tmp_path / "t.parquet", 32).params.to_dict() == clean


@pytest.mark.parametrize("name", ["t.dta", "t.sav"])
@pytest.mark.parametrize("as_label", [False, True])
def test_stata_and_spss_with_value_labels(model, table, clean, tmp_path, as_label, name):
    coded, names = table.assign(alt=table.alt.factorize()[0] + 1), table.alt.unique()
    labels = {"alt": dict(enumerate(names, 1)), "available": {0: "closed", 1: "open"}}
    if as_label:
        coded["chosen"] = (coded.alt * coded.chosen).groupby(coded.situation).transform("sum")
    else:
        labels["chosen"] = {0: "passed over", 1: "taken"}
    if name == "t.dta":
        coded.to_stata(tmp_path / name, write_index=False, value_labels=labels, version=118)
    else:
        pyreadstat.write_sav(coded, str(tmp_path / name), variable_value_labels=labels)
    assert model.fit(tmp_path / name, 32).params.to_dict() == clean


@pytest.mark.parametrize("names", [list("wxyz"), [0, 1, 2, 3], [1.5, "yes", "No", ("a", 1)]])
def test_choice_as_the_chosen_label(columns, simulate, names):
    table, model = simulate(40), MixedLogit(**columns)
    table["alt"] = table.alt.map(dict(zip("wxyz", names, strict=True)))
    chosen = table[table.chosen == 1].set_index("situation").alt
    labelled = table.assign(chosen=table.situation.map(chosen))
    assert model.fit(labelled, 32).params.equals(model.fit(table, 32).params)


def test_two_alternatives_labelled_like_marks():
    table = pd.DataFrame({"s": [1, 1, 2, 2, 3, 3], "alt": [0, 1] * 3})
    model = MixedLogit(choice="y", alternative="alt", situation="s", constants=True)
    for choices in ([0, 1, 0, 1, 1, 0], [1, 1, 1, 1, 0, 0]):
        assert model.fit(table.assign(y=choices)).params["asc.1"] == pytest.approx(0.6931, abs=1e-3)


@pytest.mark.parametrize("header", ["{0}.{1}", "{0}{1}", "{1}_{0}", "{0} {1}"])
def test_wide_equals_long(columns, simulate, header):
    table = simulate(40)
    wide = table.pivot(index="situation", columns="alt", values=["a", "b", "c", "available"])
    wide.columns = [header.format(*pair).upper() for pair in wide.columns]
    wide = wide.join(table[table.chosen == 1].set_index("situation")[["alt", "person", "income"]])
    extra = {"constants": True, "person_variables": ["income"]}
    long_fit = MixedLogit(**columns, **extra).fit(table, 32)
    layout = {"alternative": None, "situation": None, "choice": "alt", "alternatives": list("wxyz")}
    fit = MixedLogit(**columns | layout, **extra).fit(wide, 32)
    assert fit.table().equals(long_fit.table())
    predicted = fit.predict(wide.drop(columns="alt"))
    assert list(predicted.columns) == list("wxyz")
    assert predicted.values.ravel() == pytest.approx(long_fit.predict(table).values)


def test_rows_swallowed_by_a_stray_quote_are_pointed_out(tmp_path):
    (tmp_path / "t.csv").write_text(
        'mode,remark\nbus,"late\ncar,\ncar,5"\ncar,\n', encoding="utf-8"
    )
    fit = MixedLogit(choice="mode", alternatives=["bus", "car"], constants=True).fit(
        tmp_path / "t.csv"
    )
    assert fit.situations == 2
    assert "hold 2 of the line breaks" in fit.notes[0]


HEAD = "situation,alt,chosen,a\n"


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("t.csv", "", "is empty"),
        ("t.csv", HEAD, "no rows"),
        ("t.csv", b"\x00\xff\xfe\x01\x80", "t.csv is not"),
        ("t.csv", HEAD + "1,x,1,2,3\n", "Line 2 .* more fields"),
        ("t.csv", "Title\n" + HEAD + "1,x,1,2\n1,y,0,2,3\n", "line 4"),
        ("t.csv", "Title\n\n" + HEAD + "1,x,1,2\n\n1,y,0,n/a\n", "'a'.* row 6 has 'n/a'"),
        ("t.csv", HEAD + "1,x,1,2\n1,y,0\n", "'a'.* row 3 has a missing"),
        ("t.csv", HEAD + '1,x,1,"1,200"\n1,y,0,3\n', "ambiguous.*'1,200' in row 2"),
        ("t.csv", HEAD.replace(",", ";") + "1;x;1;1.200\n1;y;0;3\n", "ambiguous.*'1.200'"),
        ("t.csv", HEAD + '1,x,1,"1,5"\n1,y,0,2.5\n', "mixes.*'2.5' in row 3.*'1,5' in row 2"),
        ("t.csv", (HEAD + "1,é,1,1\n" * 9).encode() + b"2,\xe9,1,1\n", "except in line 11"),
        ("t.csv", "situation,alt,chosen,a,a\n1,x,1,2,3\n1,y,0,3,4\n", "2 columns named 'a'"),
        ("t.xlsx", HEAD, "as an Excel workbook"),
        ("t.parquet", HEAD, "as Parquet"),
        ("t.dta", HEAD, "as a Stata file"),
        ("t.sav", HEAD, "as an SPSS file"),
        ("t.feather", HEAD, "as Feather"),
        ("t.csv.gz", HEAD, "Not a gzipped file"),
        ("t.csv.gz", gzip.compress(HEAD.encode(), mtime=0)[:-9], "ended before"),
        ("t.xls", HEAD, "Save it as"),
        ("absent.csv", None, "No such file"),
    ],
)
def test_faulty_files(tmp_path, name, content, message):
    if content is not None:
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    model = MixedLogit(choice="chosen", alternative="alt", situation="situation", fixed=["a"])
    with pytest.raises(vf.InputError, match=message):
        model.fit(tmp_path / name)
