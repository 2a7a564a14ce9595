"""Reading a delimited text file whose first line names the columns."""

import csv
import warnings
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from vssframe import InputError


def read_table(path: Path, label_columns: Iterable[str]) -> pd.DataFrame:
    """Return the file's rows, indexed by line number. Label columns stay text."""
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            header = file.readline()
        separator = max(",;\t", key=header.count)
        with warnings.catch_warnings():
            warnings.simplefilter("error", pd.errors.ParserWarning)
            table = pd.read_csv(
                path,
                sep=separator,
                dtype=dict.fromkeys(label_columns, str),
                index_col=False,
                keep_default_na=False,
                na_values=[""],
                skip_blank_lines=False,
                low_memory=False,
            )
        table.columns = pd.Index(next(csv.reader([header], delimiter=separator)))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except UnicodeError:
        raise InputError(f"{path} is not UTF-8 text. Save it as CSV in UTF-8.") from None
    except (ValueError, csv.Error, pd.errors.ParserWarning) as error:
        raise InputError(f"{path} is not a table with a header line: {error}".strip()) from None
    table.index += 2
    return table.dropna(how="all")
