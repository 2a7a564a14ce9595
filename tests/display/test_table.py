"""A table's text is its cells, whatever they hold and wherever it is printed."""

from vssframe.plugin import Table


def test_cells_are_neither_markup_nor_cut_to_the_terminal(monkeypatch):
    monkeypatch.setenv("COLUMNS", "20")
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "dumb")
    long = "[bold]a[/] :smile: " * 30 + "[/]"
    lines = Table([[long, "1"], ["b", "20"]]).text().splitlines()
    assert lines == [f"{long}   1", f"{'b':{len(long)}}  20"]


def test_wide_letters_take_two_columns():
    assert Table([["電車", "1"], ["bus", "2"]]).text() == "電車  1\nbus   2"
