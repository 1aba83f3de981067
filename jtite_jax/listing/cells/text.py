"""A text file with delimiters."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice

from jtite_jax.listing.cells.sheet import HEADER_WITHIN, MAX_ROWS, Sheet, oversize, sheet_of

DELIMITERS = ",;\t|"


def read_text(text: str) -> Sheet:
    text = text.rstrip("\n").removesuffix("\nEOF")  # with which Medidata Rave ends a whole file
    if fault := oversize(sum(1 for _ in islice(re.finditer(r"\w.*", text), MAX_ROWS + 2)) - 1):
        return Sheet([], fault=fault)
    delimiter = _delimiter(text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    faults = []

    def rows() -> Iterator[tuple[int, list[str]]]:
        number = 1
        try:
            for cells in reader:
                # An unclosed quote would swallow the patients below it.
                spans = cells if reader.line_num > number else []
                later = (line for cell in spans for line in cell.split("\n")[1:])
                if any(line.count(delimiter) >= max(len(cells) - 1, 5) for line in later):
                    faults.append(f"row {number}: a quotation mark opens a cell and is not closed")
                yield number, cells
                number = reader.line_num + 1
        except csv.Error as error:
            faults.append(f"row {number}: {error}")

    sheet = sheet_of(rows())
    return sheet._replace(delimiter=delimiter, fault=next(iter(faults), sheet.fault))


def _delimiter(text: str) -> str:
    """That of the widest rows of cells without another. A title misleads csv.Sniffer and CleverCSV."""
    lines = (line[0] for line in islice(re.finditer(r"(?m)^[^\w\n]*\w.*", text), HEADER_WITHIN))
    unquoted = [re.sub(r'"[^"]*"', "", line) for line in lines]

    def clean_cells(mark: str) -> int:
        rows = (line.split(mark) for line in unquoted if mark in line)
        return sum(sum(map(set(DELIMITERS).isdisjoint, cells)) ** 2 for cells in rows)

    return max(DELIMITERS, key=clean_cells)
