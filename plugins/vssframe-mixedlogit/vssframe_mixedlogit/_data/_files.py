"""The table behind a `data` argument: a frame, or a file of any supported kind."""

import os
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias, Union

import attrs
import pandas as pd

from vssframe import InputError
from vssframe_mixedlogit._data._cleaning import (
    HEADER_SEARCH_ROWS,
    find_header,
    without_blank_rows,
)
from vssframe_mixedlogit._data._columns import positions
from vssframe_mixedlogit._data._notation import with_decimal_points
from vssframe_mixedlogit._data._text_files import read_text
from vssframe_mixedlogit._specification._arguments import Specification
from vssframe_mixedlogit._specification._names import text_of

if TYPE_CHECKING:
    from narwhals.typing import IntoFrame

Data: TypeAlias = Union[pd.DataFrame, "IntoFrame", "Cleaned", str, os.PathLike[str]]
_Reader = Callable[[Path, Specification, list[str]], pd.DataFrame]

_OTHER_FORMATS = {".xls", ".ods", ".rds", ".rda", ".rdata", ".sas7bdat", ".7z", ".tar", ".zst"}


@attrs.frozen
class Cleaned:
    """What `table_of` returned, to be used again. Its numbers must not be rewritten twice."""

    table: pd.DataFrame


def table_of(data: object, model: Specification, notes: list[str]) -> pd.DataFrame:
    """Return the table, and add to `notes` whatever was assumed or skipped in reading it.

    The rows of a text file or a sheet are indexed by the line numbers that an editor shows, and
    those of other files from 1.
    """
    if isinstance(data, Cleaned):
        return data.table
    if isinstance(data, pd.DataFrame):
        return with_decimal_points(data, model)
    if not isinstance(data, str | os.PathLike):
        from vssframe_mixedlogit._data._frames import as_pandas  # It imports narwhals.

        return with_decimal_points(as_pandas(data, model), model)
    path = Path(os.path.expanduser(data))  # noqa: PTH111 - Path's own raises on "~$name"
    suffix = path.suffix.lower()
    if suffix in _OTHER_FORMATS:
        raise InputError(
            f"Cannot read {path}. Save it as CSV, xlsx, Parquet, Feather, Stata or SPSS."
        )
    kind, read = _READERS.get(suffix, ("delimited text", read_text))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They concern styles and other things not read.
            return read(path, model, notes)
    except InputError:
        raise
    except Exception as error:  # Each library fails in its own ways on a damaged file.
        if isinstance(error, OSError) and error.errno:
            raise InputError(f"Cannot read {path}: {os.strerror(error.errno)}.") from None
        raise InputError(f"Cannot read {path} as {kind}: {str(error).strip()}") from None


def _read_workbook(path: Path, model: Specification, notes: list[str]) -> pd.DataFrame:
    sheets = pd.read_excel(
        path, sheet_name=None, header=None, dtype=object, na_filter=False, engine="openpyxl"
    )
    headers = {
        name: find_header(sheet.head(HEADER_SEARCH_ROWS).to_numpy().tolist(), model)
        for name, sheet in sheets.items()
    }
    most = max(hits for hits, _ in headers.values())
    name, *others = (name for name, (hits, _) in headers.items() if hits == most)
    if others and most:
        raise InputError(
            f"Sheets {name!r} and {others[0]!r} of {path} both have the model's columns. Save the "
            "one to use as a file of its own."
        )
    sheet, row = sheets[name], headers[name][1]
    if len(sheets) > 1:
        notes.append(f"Read the sheet {name!r}.")
    if sheet.empty:
        raise InputError(f"{path} is empty.")
    if row:
        notes.append(f"Took row {row + 1} as the header, and skipped what is above it.")
    table = sheet.iloc[row + 1 :].set_axis([str(cell).strip() for cell in sheet.iloc[row]], axis=1)
    table.index += 1
    return with_decimal_points(without_blank_rows(table), model, usual=".")


def _read_columnar(
    read: Callable[..., pd.DataFrame], path: Path, model: Specification, notes: list[str]
) -> pd.DataFrame:
    table = read(path, dtype_backend="numpy_nullable")  # Or a null makes doubles of integers.
    named = [name for name in table.index.names if name and name not in table.columns]
    table = _numbered_from_one(table.reset_index(named) if named else table)
    return with_decimal_points(table, model)


def _read_labelled(
    read: Callable[..., pd.DataFrame], subset: str, path: Path, model: Specification, _: list[str]
) -> pd.DataFrame:
    """Read the numbers, but name alternatives and levels by their value labels, if any.

    `subset` is the argument by which `read` selects columns.
    """
    table = _numbered_from_one(read(path, convert_categoricals=False))

    def labelled(name: str | None) -> tuple[str, pd.Series] | None:
        found = [] if name is None else [table.columns[i] for i in positions(table.columns, [name])]
        if not found:
            return None
        with_labels = _numbered_from_one(read(path, **{subset: found[:1]}))
        return found[0], with_labels[found[0]].astype(object)

    choice = None if model.ranks else labelled(model.choice)
    alternative = labelled(model.alternative)
    names = set(model.alternatives.values())
    if alternative is not None:
        names = {text_of(name) for name in alternative[1].unique()}
        by_code = dict(zip(table[alternative[0]], alternative[1], strict=True))
        table[alternative[0]] = alternative[1]
        if choice is not None and not table[choice[0]].isin([0, 1]).all():
            choice = choice[0], table[choice[0]].map(by_code)
    if choice is not None and {text_of(name) for name in choice[1].unique()} <= names:
        table[choice[0]] = choice[1]
    for name, levels in filter(None, map(labelled, model.spelled(model.categorical))):
        table[name] = levels
    return with_decimal_points(table, model)


def _numbered_from_one(table: pd.DataFrame) -> pd.DataFrame:
    return table.set_axis(pd.RangeIndex(1, len(table) + 1))


_FORMATS: dict[str, tuple[str, _Reader]] = {
    ".xlsx .xlsm": ("an Excel workbook", _read_workbook),
    ".parquet .pq": ("Parquet", partial(_read_columnar, pd.read_parquet)),
    ".feather .arrow": ("Feather", partial(_read_columnar, pd.read_feather)),
    ".dta": ("a Stata file", partial(_read_labelled, pd.read_stata, "columns")),
    ".sav .zsav": ("an SPSS file", partial(_read_labelled, pd.read_spss, "usecols")),
}
_READERS = {suffix: reader for names, reader in _FORMATS.items() for suffix in names.split()}
