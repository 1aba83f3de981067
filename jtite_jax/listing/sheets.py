"""A listing's file as rows of text, in every layout that it might have."""

import csv
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from datetime import date, datetime, time
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import openpyxl
import pandas as pd

from jtite_jax.errors import InputError, suggestion, warn
from jtite_jax.files import decode

MAX_LISTING_MEGABYTES = 10
MAX_ROWS, MAX_COLUMNS = 20_000, 1000
UNCALCULATED = "(a formula that was never calculated)"
_MAX_UNPACKED_MEGABYTES = 100
_DELIMITERS = ",;\t|"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


class Row(NamedTuple):
    number: int  # as an editor or a spreadsheet shows it
    cells: list[str]


class Sheet(NamedTuple):
    """A worksheet, or one way of splitting a text file."""

    rows: list[Row]
    name: str = ""
    delimiter: str = ""
    fault: str = ""  # why the rows stop short


def read_sheets(content: bytes, source: str, encoding: str | None, name: str | None) -> list[Sheet]:
    if content.startswith(_OLD_EXCEL):
        raise InputError(f"{source}: an .xls or password-protected workbook; save it as plain xlsx")
    if content.startswith(b"PK\x03\x04"):
        return _worksheets(content, source, name)
    text, guessed = decode(content, source, encoding)
    if guessed:
        warn([f"{source}: not UTF-8, so read as Windows-1252; --encoding names another code page"])
    return [_split(text, delimiter) for delimiter in _DELIMITERS]


def frame_sheet(frame: pd.DataFrame) -> Sheet:
    """Rows count from 1, below the header."""
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    return _sheet(enumerate([frame.columns, *frame.head(MAX_ROWS).itertuples(index=False)]))


def as_text(value: Any) -> str:
    """Typed cells take one plain spelling, so that a single parser serves every source."""
    if isinstance(value, np.datetime64):
        value = pd.Timestamp(value)
    if pd.isna(value) is True:
        return ""
    if isinstance(value, datetime):
        value = value.date() if value.time() == time() else value.replace(tzinfo=None)
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, float | np.floating):
        # A fourth decimal keeps 1.125 from looking like a thousand and more.
        return re.sub(r"(\.\d{3})$", r"\g<1>0", str(value).removesuffix(".0"))
    text = "".join(c for c in str(value) if unicodedata.category(c) != "Cf").strip()
    # Spreadsheets mark a cell as text in these two ways.
    return re.sub(r"""^="(.*)"$|^'(.*)""", lambda m: m[1] or m[2] or "", text).strip()


def _sheet(rows: Iterable[tuple[int, Iterable[Any]]]) -> Sheet:
    kept: list[Row] = []
    for number, values in rows:
        cells = [as_text(value) for value in islice(values, MAX_COLUMNS + 1)]
        if any(cells):
            if len(kept) == MAX_ROWS or len(cells) > MAX_COLUMNS:
                limit = f"the limit of {MAX_ROWS:,} rows and {MAX_COLUMNS:,} columns"
                return Sheet(kept, fault=f"row {number}: beyond {limit}")
            kept.append(Row(number, cells))
    return Sheet(kept)


def _split(text: str, delimiter: str) -> Sheet:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    faults = []

    def rows() -> Iterator[tuple[int, list[str]]]:
        number = 1
        try:
            for cells in reader:
                # An unclosed quote would swallow the patients below it.
                later = (line for cell in cells for line in cell.split("\n")[1:])
                if any(line.count(delimiter) >= max(len(cells) - 1, 5) for line in later):
                    faults.append(f"row {number}: a quotation mark opens a cell and is not closed")
                yield number, cells
                number = reader.line_num + 1
        except csv.Error as error:
            faults.append(f"row {number}: {error}")

    sheet = _sheet(rows())
    return sheet._replace(delimiter=delimiter, fault=next(iter(faults), sheet.fault))


def _worksheets(content: bytes, source: str, name: str | None) -> list[Sheet]:
    try:
        unpacked = sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(content)).infolist())
        if unpacked > _MAX_UNPACKED_MEGABYTES * 2**20:
            raise InputError(f"{source}: unpacks to over {_MAX_UNPACKED_MEGABYTES} MB, the limit")
        with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=only)
                for only in (True, False)
            )
            titles = [sheet.title for sheet in values.worksheets]
            if name is not None and name not in titles:
                raise InputError(f"{source}: has no sheet '{name}'; {suggestion(name, titles)}")
            chosen = titles if name is None else [name]
            return [_sheet(_cells(values[t], formulas[t]))._replace(name=t) for t in chosen]
    except InputError:
        raise
    except Exception as error:  # a damaged workbook can fail anywhere in zip, XML or openpyxl
        raise InputError(f"{source}: not a readable xlsx workbook: {error}") from None


def _cells(values: Any, formulas: Any) -> Iterator[tuple[int, list[Any]]]:
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # some programs record too small a range
    for number, pair in enumerate(zip(values.rows, formulas.rows, strict=True), 1):
        yield (
            number,
            [
                UNCALCULATED if (c.value, c.data_type, f.data_type) == (None, "n", "f") else c.value
                for c, f in zip(*pair, strict=True)
            ],
        )
