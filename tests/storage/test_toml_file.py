"""A TOML file's names are read exactly, or not at all."""

import pytest

import vssframe as vf
from vssframe.plugin import read_toml

TEXTS = ["Łódź", "€→§" * 40, "#!?*." * 40, "coding: latin-1, é"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_unicode_is_read_however_little_it_looks_like_prose(tmp_path, encoding):
    for text in TEXTS:
        (tmp_path / "t.toml").write_text(f"name = '{text}'", encoding)
        assert read_toml(tmp_path / "t.toml", "file", 1) == {"name": text}


def test_a_code_page_is_not_guessed(tmp_path):
    (tmp_path / "t.toml").write_text("name = 'Genève'", "cp1252")
    with pytest.raises(vf.InputError, match="Save it as UTF-8"):
        read_toml(tmp_path / "t.toml", "file", 1)
