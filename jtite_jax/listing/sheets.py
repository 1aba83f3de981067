"""A listing's file as rows of text, in every layout that it might have."""

import csv
import io
import re
import unicodedata
from collections.abc import Container, Iterable, Iterator
from datetime import date, datetime, time
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

MAX_LISTING_MEGABYTES = 10
MAX_ROWS, MAX_COLUMNS = 20_000, 1000
UNCALCULATED = "(a formula that was never calculated)"
_DELIMITERS = ",;\t|"
MISSING = {"", *"na n/a n.a. #n/a <na> nan nat null none . - -- – —".split(" ")}  # noqa: SIM905


class Row(NamedTuple):
    number: int  # as an editor or a spreadsheet shows it
    cells: list[str]

    def text(self, column: int | None, missing: Container[str] = MISSING) -> str:
        """Empty where the cell is absent, or a word for nothing."""
        text = self.cells[column] if column is not None and column < len(self.cells) else ""
        return "" if text.casefold() in missing else text


class Sheet(NamedTuple):
    """A worksheet, or one way of splitting a text file."""

    rows: list[Row]
    name: str = ""
    delimiter: str = ""
    fault: str = ""  # why the rows stop short
    hidden: bool = False


def split_text(text: str) -> list[Sheet]:
    return [_split(text, delimiter) for delimiter in _DELIMITERS]


def frame_sheet(frame: pd.DataFrame) -> Sheet:
    """Rows count from 1, below the header."""
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    return sheet_of(enumerate([frame.columns, *frame.head(MAX_ROWS).itertuples(index=False)]))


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


def sheet_of(rows: Iterable[tuple[int, Iterable[Any]]]) -> Sheet:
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

    sheet = sheet_of(rows())
    return sheet._replace(delimiter=delimiter, fault=next(iter(faults), sheet.fault))
