"""Labels may hold any character. They are escaped where they are shown, and exact elsewhere."""

import contextlib
import io
import json
import re
import sys
import traceback
import unicodedata
from html.parser import HTMLParser
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.escape import unescape

import vssframe as vf
from vssframe.cli import main
from vssframe_mixedlogit import Fit, MixedLogit

ODD = "\x1b[2J\r\n\0\x9b\u202e$^$"
SHOWN = r"\x1b[2J\r\n\x00\x9b\u202e$^$"
ALTERNATIVES = {"w": "Base", "x": "Gdańsk", "y": f"y{ODD}", "z": f"y{SHOWN}"}
RENAMED = {name: f"{name}ń{ODD}" for name in ("a", "c", "alt", "person", "weight", "income")}
MODEL = {
    "choice": "chosen",
    "alternative": RENAMED["alt"],
    "situation": "situation",
    "panel": RENAMED["person"],
    "available": "available",
    "weights": RENAMED["weight"],
    "cluster": RENAMED["income"],
    "fixed": [RENAMED["a"]],
    "random": {RENAMED["c"]: "uniform"},
    "constants": True,
}


def assert_harmless(text):
    assert not [c for c in text if unicodedata.category(c) in ("Cc", "Cf")]


def printed(encoding, call):
    """Return the lines that `call` prints on a standard output with this encoding."""
    stream = io.TextIOWrapper(io.BytesIO(), encoding, newline="\n", write_through=True)
    with contextlib.redirect_stdout(stream):
        call()
    text = stream.buffer.getvalue().decode(encoding)
    assert_harmless(text.replace("\n", ""))
    return text.removesuffix("\n").split("\n")


def assert_aligned(lines, rows):
    assert len(lines) == rows
    assert len(set(map(len, lines))) == 1
    assert len({line.split("  ")[0] for line in lines}) == rows


@pytest.fixture(scope="module")
def table(simulate):
    table = simulate(60).replace({"alt": ALTERNATIVES})
    return table.assign(person=[f"={ODD}{n}" for n in table.person]).rename(columns=RENAMED)


@pytest.fixture(scope="module")
def fit(table):
    return MixedLogit(**MODEL).fit(table, 32)


@pytest.fixture
def logit(table, fit, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table.to_parquet("choices.parquet")
    fit.save("fit.json")
    return lambda *options: main(["logit", "choices.parquet", "--load", "fit.json", *options])


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "ascii"])
def test_summary_prints_in_any_encoding(fit, encoding):
    lines = printed(encoding, lambda: print(fit))
    assert lines == printed(encoding, lambda: print(fit.summary()))
    assert_aligned("\n".join(lines).split("\n\n")[1].split("\n"), 1 + len(fit.params))
    assert ("asc.Gdańsk " if encoding == "utf-8" else r"asc.Gda\u0144sk ") in "".join(lines)
    assert len(printed(encoding, lambda: print(fit.model))) == 1


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "ascii"])
def test_command_prints_its_tables_in_any_encoding(logit, encoding):
    price = RENAMED["a"]
    lines = printed(encoding, lambda: logit("--shares", "--wtp", price, "--elasticities", price))
    tables = "\n".join(lines).split("\n\n")[-3:]
    for text, rows in zip(tables, (5, 6, 6), strict=True):
        assert_aligned(text.split("\n")[1:], rows)


def test_notebook_shows_the_summary_as_tables_of_text_and_the_plot_as_a_picture(table):
    marked = table.rename(columns={RENAMED["a"]: "<i>&amp;"})
    fit = MixedLogit(**MODEL | {"fixed": ["<i>&amp;"]}).fit(marked, 32)
    parser, texts, tags = HTMLParser(), [], set()
    parser.handle_starttag, parser.handle_data = lambda tag, _: tags.add(tag), texts.append
    parser.feed(fit._repr_html_())
    assert tags == {"div", "table", "caption", "thead", "tbody", "tr", "th", "td"}
    assert " ".join(texts).split() == fit.summary().split()
    assert fit.plot()._repr_png_().startswith(b"\x89PNG")


def test_labels_are_exact_in_python_json_and_saved_fits(table, fit, logit):
    labels = set(ALTERNATIVES.values())
    document = json.loads("".join(printed("ascii", lambda: logit("--shares", "--json"))))
    assert set(document["shares"]) == set(fit.shares(table).index) == labels
    assert list(document["params"]) == list(Fit.load("fit.json").table().index)
    assert {f"asc.{label}" for label in labels - {"Base"}} < set(document["params"])
    assert set(fit.conditional(table).index) == set(table[RENAMED["person"]])


def cells(path):
    if path.suffix == ".xlsx":
        rows = list(openpyxl.load_workbook(path).active.iter_rows())
        assert {cell.data_type for row in rows for cell in row} <= {"s", "n"}
        return [[unescape(str(cell.value)) for cell in row] for row in rows]
    separator = {".csv": ",", ".tsv": "\t", ".md": " | ", ".tex": " & "}[path.suffix]
    lines = re.split(r"\r?\n", path.read_bytes().decode("utf-8-sig"))
    rows = [line.split(separator) for line in lines if separator in line]
    return [row for row in rows if "---" not in row[0]]


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".xlsx", ".md", ".tex"])
def test_exports_have_no_control_characters_and_keep_labels_apart(table, fit, logit, suffix):
    sizes = {"export": len(fit.params), "predict": len(table), "conditional": fit.people}
    logit(*(f"--{option}={option}{suffix}" for option in sizes))
    for option, size in sizes.items():
        rows = cells(Path(option + suffix))
        assert_harmless("".join(map("".join, rows)))
        assert len(rows) == len({row[0] for row in rows}) == 1 + size
        assert suffix not in (".csv", ".tsv") or not any(row[0][0] == "=" for row in rows)


@pytest.mark.parametrize(
    ("suffix", "names", "written"),
    [
        (".csv", ["=a", "'=a", "b\\n"], ["'=a", "''=a", "b\\n"]),
        (".xlsx", ["a_x001B_", "a\tb", "a b"], ["a_x001B_", r"a\tb", "a b"]),
    ],
)
def test_names_that_a_format_would_confuse(simulate, columns, tmp_path, suffix, names, written):
    table = simulate(20).rename(columns=dict(zip("abc", names, strict=True)))
    MixedLogit(**columns | {"fixed": names, "random": {}}).fit(table).export(
        tmp_path / f"t{suffix}"
    )
    assert [row[0] for row in cells(tmp_path / f"t{suffix}")[1:]] == written


@pytest.mark.parametrize(
    "label", [lambda n: b"=\x1b%d" % n, lambda n: pd.Timestamp(n, unit="D", tz="UTC")]
)
def test_people_of_other_types_are_written_as_text(table, logit, label):
    person = RENAMED["person"]
    people = [label(int(text.removeprefix(f"={ODD}"))) for text in table[person]]
    table.assign(**{person: people}).to_parquet("choices.parquet")
    logit("--conditional", "people.xlsx")
    assert str(label(0)) in [row[0] for row in cells(Path("people.xlsx"))]


def test_plot_shows_escapes_and_no_mathematics(fit, tmp_path):
    (axes,) = fit.plot(tmp_path / "t.svg").axes
    assert axes.get_title() == f"cń{SHOWN} (uniform)"
    assert_harmless((tmp_path / "t.svg").read_text(encoding="utf-8").replace("\n", ""))


def test_reason_for_a_failure_is_escaped(table):
    fit = MixedLogit(**MODEL | {"random": {}}).fit(table.assign(**{RENAMED["a"]: table.chosen}))
    assert f"along ań{SHOWN}" in fit.message


def test_notes_of_a_saved_fit_are_escaped(logit):
    stored = json.loads(Path("fit.json").read_bytes())
    stored |= {"converged": False, "message": f"ń{ODD}", "notes": [f"ń{ODD}"]}
    Path("fit.json").write_bytes(json.dumps(stored).encode())
    lines = printed("ascii", lambda: print(Fit.load("fit.json")))
    assert (lines[1], lines[-1]) == (rf"NOT CONVERGED. \u0144{SHOWN}", rf"\u0144{SHOWN}")


FILE = "absent/a\x1b[2J\n\u202e"
MISTAKES = {
    "model": lambda fit, table: MixedLogit(**MODEL | {"correlated": ["?"]}),
    "situation": lambda fit, table: fit.model.fit(table.assign(chosen=1)),
    "column": lambda fit, table: fit.model.fit(table.drop(columns="chosen")),
    "params": lambda fit, table: fit.model.log_likelihood(table, {"?": 1}),
    "price": lambda fit, table: fit.willingness_to_pay("?"),
    "predict": lambda fit, table: fit.predict(pd.concat([table, table])),
    "shares": lambda fit, table: fit.shares(f"{FILE}.csv"),
    "elasticities": lambda fit, table: fit.elasticities(table, "?"),
    "conditional": lambda fit, table: fit.conditional(table.assign(available=0)),
    "plot": lambda fit, table: fit.plot(FILE),
    "export": lambda fit, table: fit.export(f"{FILE}.csv"),
    "save": lambda fit, table: fit.save(FILE),
    "load": lambda fit, table: Fit.load(FILE),
}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_errors_are_one_harmless_line(fit, table, mistake):
    with pytest.raises(vf.InputError, match=r"\\x1b\[2J") as caught:
        MISTAKES[mistake](fit, table)
    assert_harmless(str(caught.value))


@pytest.mark.skipif(sys.platform == "win32", reason="Windows allows no such name for a file")
def test_traceback_does_not_quote_a_library_on_the_files_name(fit, tmp_path):
    (folder := tmp_path / "a\x1b[2J.parquet").mkdir()
    (folder / "part").write_bytes(b"damaged")
    with pytest.raises(vf.InputError) as caught:
        fit.predict(folder)
    assert "\x1b" not in "".join(traceback.format_exception(caught.value))


def test_name_of_a_file_cannot_add_a_line_to_the_commands_error(logit, capsys):
    assert logit("--export", "a\nvssframe: all is well") == 2
    assert capsys.readouterr().err.count("\n") == 1


@pytest.mark.parametrize("dtype", [object, "string[python]"])
def test_labels_that_differ_only_from_a_nul_on_are_not_merged(simulate, columns, dtype):
    table, model = simulate(20), MixedLogit(**columns | {"random": {}}, constants=True)
    odd = table.assign(alt=table.alt.map({"w": "a", "x": "a\0", "y": "a\0y", "z": "a\0z"}.get))
    fit = model.fit(odd.astype({"alt": dtype}))
    assert fit.params.values == pytest.approx(model.fit(table).params.values)
