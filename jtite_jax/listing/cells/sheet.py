"""A table as rows of text."""

import re
import unicodedata
from collections.abc import Container, Iterable
from datetime import date, datetime, time
from itertools import islice
from string import ascii_lowercase
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jtite_jax.listing.values.words import key

MAX_LISTING_MEGABYTES = 50
MAX_ROWS, MAX_COLUMNS, MAX_CELLS = 100_000, 1000, 5_000_000  # of one table
HEADER_WITHIN = 100  # rows that are not empty
STRUCK = "(struck through)"  # as a note on its cell
UNCALCULATED = "(a formula that was never calculated)"
MISSING = {"", *"na n/a n.a. #n/a <na> nan nat null none . / - -- – —".split(" ")}  # noqa: SIM905
MISSING |= {"not applicable"}
MISSING |= {f".{letter}" for letter in ascii_lowercase + "_"}  # SAS's special missing values


class Row(NamedTuple):
    number: int  # as an editor or a spreadsheet shows it
    cells: list[str]

    def text(self, column: int | None, missing: Container[str] = MISSING) -> str:
        """Empty where the cell is absent, or a word for nothing."""
        text = self.cells[column] if column is not None and column < len(self.cells) else ""
        return "" if text.casefold() in missing else text


class Sheet(NamedTuple):
    """A table: a worksheet, a data set or a text file."""

    rows: list[Row]
    name: str = ""
    delimiter: str = ""
    fault: str = ""  # why the rows stop short
    hidden: bool = False
    in_workbook: bool = False
    has_qualifiers: bool = False  # as further columns
    is_table: bool = True  # and not just some file of the folder
    aliases: tuple[str, ...] = ()  # such as its file's name
    labels: tuple[str, ...] = ()  # of a data set's variables
    # Each of these starts with a row's number and a column.
    notes: tuple[tuple[int, int, str], ...] = ()  # on its cells
    merged: tuple[tuple[int, int, int], ...] = ()  # down to this row
    boxes: tuple[Row, ...] = ()  # text that floats over the cells

    def is_called(self, name: str) -> bool:
        return (key(name) or name) in [
            key(alias) or alias for alias in (self.name, *self.aliases) if alias
        ]

    @property
    def title(self) -> str:
        """For a message; empty for the only table of a file."""
        return self.name and f"{'sheet' if self.in_workbook else 'table'} '{self.name:.60}'"

    def at(self, what: str) -> str:
        """A row or a fault, after the title if there is one."""
        joint = ", " if what.startswith("row") else ": "
        return self.title + joint + what if self.title else what


def oversize(rows: int, columns: int = 1) -> str:
    """The fault of a table that is too large to be read at all, or nothing."""
    if rows > MAX_ROWS:
        return f"has more rows than the limit of {MAX_ROWS:,}"
    if columns > MAX_COLUMNS:
        return f"has more columns than the limit of {MAX_COLUMNS:,}"
    return f"has more cells than the limit of {MAX_CELLS:,}" if rows * columns > MAX_CELLS else ""


def frame_sheet(frame: pd.DataFrame) -> Sheet:
    """Rows count from 1, below the header."""
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    if fault := oversize(*frame.shape):
        return Sheet([], fault=fault)
    return sheet_of(enumerate([frame.columns, *frame.itertuples(index=False)]))


def as_text(value: Any) -> str:
    """Typed cells take one plain spelling, so that a single parser serves every source."""
    if type(value) is str and value.isascii() and "'" not in value and "=" not in value:
        return value.strip()  # as most cells of a large table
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
    text = "".join(c for c in str(value) if unicodedata.category(c) not in ("Cf", "Cs")).strip()
    # Spreadsheets mark a cell as text in these two ways.
    return re.sub(r"""^="(.*)"$|^'(.*)""", lambda m: m[1] or m[2] or "", text).strip()


def sheet_of(rows: Iterable[tuple[int, Iterable[Any]]]) -> Sheet:
    kept: list[Row] = []
    total = 0
    for number, values in rows:
        cells = [as_text(value) for value in islice(values, MAX_COLUMNS + 1)]
        if any(cells):
            total += len(cells)
            if len(kept) > MAX_ROWS or len(cells) > MAX_COLUMNS or total > MAX_CELLS + MAX_COLUMNS:
                limit = f"{MAX_ROWS:,} rows, {MAX_COLUMNS:,} columns and {MAX_CELLS:,} cells"
                return Sheet(kept, fault=f"row {number}: beyond the limit of {limit}")
            kept.append(Row(number, cells))
    return Sheet(kept)
