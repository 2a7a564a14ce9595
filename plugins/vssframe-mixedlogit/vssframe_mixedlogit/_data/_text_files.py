"""Reading delimited text, whatever its encoding and separator."""

import csv
import io
import itertools
import math
import re
import unicodedata
import warnings
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd
from charset_normalizer import CharsetMatch, from_bytes

from vssframe import InputError
from vssframe.plugin import require_memory
from vssframe_mixedlogit._data._cleaning import HEADER_SEARCH_ROWS, find_header, without_blank_rows
from vssframe_mixedlogit._data._columns import positions
from vssframe_mixedlogit._data._compression import content_of
from vssframe_mixedlogit._data._notation import with_decimal_points
from vssframe_mixedlogit._data._precision import LONG
from vssframe_mixedlogit._specification._arguments import Specification
from vssframe_mixedlogit._specification._names import folded

_USUAL = ("utf_8", "cp1252")  # Of readings that suit the model equally well.
_SEPARATORS = ",;\t| "
_HEAD_SIZE = 2**20
_QUOTED_NUMBER = re.compile(r'"\s*\S?[\d. ]*\d,\d[\d.,eE+-]*\s*"')
_THREE_DECIMALS = re.compile(r"\.\d{3}(?!\d)")


def read_text(path: Path, model: Specification, notes: list[str]) -> pd.DataFrame:
    """Return the rows below the header, indexed by line number. Label columns stay text."""
    text = _text(path, model, notes)
    separator, line, header = _layout(text, model)
    *above, body = text.split("\n", line)
    if any(title.strip() for title in above):
        notes.append(f"Took line {line + 1} as the header, and skipped what is above it.")
    lines = body.count("\n", 0, -1)
    require_memory(8 * lines * len(header), f"The {lines:,} lines of {path}", "Use fewer.")

    def parsed(textual: Iterable[int]) -> pd.DataFrame:
        try:
            warnings.simplefilter("error", pd.errors.ParserWarning)
            return pd.read_csv(
                io.BytesIO(("\n" * line + body).encode()),
                sep=r"\s+" if separator == " " else separator,
                skiprows=line,
                header=0,
                names=range(len(header)),
                dtype=dict.fromkeys(textual, str),
                index_col=False,
                keep_default_na=False,
                na_values=[""],
                skip_blank_lines=False,
                skipinitialspace=separator != "\t",
                low_memory=False,
            )
        except pd.errors.ParserWarning:
            problem = f"Line {line + 2} of {path} has more fields than the header."
            raise InputError(problem) from None

    # Numbers are left to pandas, which is much faster, unless how they are written may matter.
    wanted = model.columns()
    used = [k for k, name in enumerate(header) if folded(name) in wanted]
    has_commas = _QUOTED_NUMBER.search(body) if separator == "," else "," in body
    if has_commas or separator == ";" or model.decimal_sign == ",":
        table = parsed(used)
    else:
        table = parsed(k for name in model.label_columns() for k in positions(header, [name]))
        if any(_is_doubtful(table[k], body) for k in used):
            table = parsed(used)
    if (joined := lines - len(table)) > 0:
        notes.append(
            f"Quoted fields hold {joined:,} of the line breaks, which shifts row numbers. If no "
            "text should span lines, a stray quotation mark has swallowed rows."
        )
    table.columns = pd.Index(header)
    table.index += line + 2
    return with_decimal_points(without_blank_rows(table), model, "," if separator == ";" else ".")


def _is_doubtful(column: pd.Series, body: str) -> bool:
    """Whether a column that was read as doubles may have lost digits, or held thousands."""
    if column.dtype.kind != "f":
        return False
    sizes = np.abs(column.dropna().to_numpy())
    fractional = sizes[sizes % 1 > 0]
    like_thousands = (fractional > 1) & (fractional < 1000) & (fractional.round(3) == fractional)
    return bool((sizes >= LONG).any() or (like_thousands.all() and _THREE_DECIMALS.search(body)))


def _text(path: Path, model: Specification, notes: list[str]) -> str:
    # A table of numbers is a mess by the standards of prose, so no reading is dropped for that.
    readings = from_bytes(content_of(path), threshold=math.inf, preemptive_behaviour=False)
    words = set(map(_loosely, model.words()))

    def suitability(reading: CharsetMatch) -> tuple[int, ...]:
        # A few labels say little about their language, so the model's own words count more.
        head = _loosely(bytes(reading.raw[:_HEAD_SIZE]).decode(reading.encoding, "ignore"))
        usual = (name in reading.could_be_from_charset for name in _USUAL)
        return reading.bom, sum(word in head for word in words), *usual

    reading = max(readings, key=suitability)
    text = str(reading).replace("\r\n", "\n").replace("\r", "\n")
    if (nul := text.find("\0")) >= 0:
        line = text.count("\n", 0, nul) + 1
        raise InputError(f"{path} is not plain text: line {line} has a NUL character.")
    if not text.strip():
        raise InputError(f"{path} is empty.")
    encoding = max(reading.could_be_from_charset, key=_USUAL.__contains__)
    if not encoding.startswith(("ascii", "utf")):
        _refuse_stray_bytes(path, bytes(reading.raw))
        notes.append(
            f"The file is not UTF-8 and was read as {encoding}. If labels look wrong, save it as "
            "UTF-8; the numbers are not affected."
        )
    return text


def _refuse_stray_bytes(path: Path, content: bytes) -> None:
    """Raise if a few pasted letters would have all the other labels of a UTF-8 file garbled."""
    text = content.decode(errors="replace")
    faults = text.count("\N{REPLACEMENT CHARACTER}")
    if len(text) - len(text.encode("ascii", "ignore")) - faults >= 3 * faults > 0:
        line = text.count("\n", 0, text.index("\N{REPLACEMENT CHARACTER}")) + 1
        raise InputError(
            f"{path} is UTF-8 except in line {line}, which has another encoding. Retype that line."
        )


def _loosely(text: str) -> str:
    return unicodedata.normalize("NFC", text).casefold()


def _layout(text: str, model: Specification) -> tuple[str, int, list[str]]:
    """Return the separator, line and cells of the header with most of the model's columns."""
    lines = text[:_HEAD_SIZE].split("\n", HEADER_SEARCH_ROWS)[:HEADER_SEARCH_ROWS]
    options = []
    for separator in _SEPARATORS:
        rows = [_cells(line, separator) for line in lines]
        hits, line = find_header(rows, model)
        if not hits:
            line = next(itertools.compress(itertools.count(), map(any, rows)), 0)
        # A space also separates the words of a title or a name, so any other separator goes first.
        plausible = separator != " " or not any(other in lines[line] for other in _SEPARATORS[:-1])
        options.append((hits * plausible, separator, line, rows[line]))
    return max(options, key=lambda option: (option[0], len(option[3]) * (option[1] != " ")))[1:]


def _cells(line: str, separator: str) -> list[str]:
    line = line.strip() if separator == " " else line
    reader = csv.reader([line], delimiter=separator, skipinitialspace=True)
    return [cell.strip() for cell in next(reader, [])]
