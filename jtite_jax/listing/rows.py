"""Step 3: one row for each patient who was dosed, and what became of the other rows."""

import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

from jtite_jax.errors import printable
from jtite_jax.listing.columns import Layout, named
from jtite_jax.listing.dates import date_readings
from jtite_jax.listing.filters import Filter
from jtite_jax.listing.headers import BRACKETS
from jtite_jax.listing.numbers import looks_like_unit
from jtite_jax.listing.sheets import Row
from jtite_jax.listing.words import spaced
from jtite_jax.study.study import Study

# Narrow, so that neither the patient N-01 nor TOTAL-7 is taken for one.
_TOTALS = (
    r"(?i)((grand |sub-?)?totals?( (patients|subjects|dlts|events))?|sums?|summe|gesamt|overall|"
    r"all patients)? ?(\(?n ?= ?\d+\)?)?:?"
)
_UNITS = (
    r"dates?|days?|study days?|text|ids?|units?|numbers?|no|n|labels?|codes?|category|y n|yes no|"
    r"0 1|1 0|(dd?|mm+|mon|yy+)( ?(dd?|mm*|mon|yy+))+"
)


class Problem(NamedTuple):
    row: int
    patient: str
    cause: str
    table: str = ""  # as its title

    def __str__(self) -> str:
        who = f" ({self.patient:.40})" if self.patient else ""
        return f"{self.table and f'{self.table}, '}row {self.row}{who}: {self.cause}"


class Sorted(NamedTuple):
    """The rows below a header."""

    patients: list[Row]  # dosed or not
    filtered: list[Row]
    remarks: list[Row]  # of a single cell, or without a patient or any data
    summaries: dict[int, str]  # the rows of units and of totals, by their numbers
    problems: list[Problem]


def name_in(row: Row, column: int) -> str:
    return printable(unicodedata.normalize("NFC", row.text(column, ())))


class Names:
    """Patients, as other rows may spell them: in another case, or as a number without its zeros."""

    def __init__(self, names: Iterable[str]) -> None:
        self._exact = {name.casefold(): name for name in names if name}
        self._numbers: dict[int | None, list[str]] = {}
        for name in self._exact.values():
            self._numbers.setdefault(_number(name), []).append(name)
        self._numbers.pop(None, None)

    def find(self, name: str) -> str | None:
        alike = self._numbers.get(_number(name), [])
        return self._exact.get(name.casefold()) or (alike[0] if len(alike) == 1 else None)


def _number(name: str) -> int | None:
    """The same for 7, 007 and 7.0."""
    found = re.fullmatch(r"(\d{1,100})([.,]0+)?", name)
    return int(found[1]) if found else None


def patients_filter(layout: Layout, study: Study) -> Filter:
    where = study.listing.where or {}
    return Filter(where, {title: named(layout.header.cells, title)[0] for title in where})


def summary_kind(row: Row, patient: int, is_first: bool) -> str | None:
    """ "units" or "totals", if the row is that."""
    cells = [text for n in range(len(row.cells)) if (text := row.text(n))]
    if cells and re.fullmatch(_TOTALS, row.text(patient) or cells[0]):
        return "totals" if len(cells) > 1 and not any(map(date_readings, cells)) else None
    if not (is_first and cells and sum(map(bool, row.cells)) > 1):
        return None
    inner = (BRACKETS.sub(r"\1", cell) for cell in cells)
    is_units = all(looks_like_unit(own) or re.fullmatch(_UNITS, spaced(own)) for own in inner)
    return "units" if is_units else None


def sort_rows(layout: Layout, study: Study, repeating: bool) -> Sorted:
    """With `repeating`, a long table stands in these same rows, so a patient may have several."""
    found, keeps = Sorted([], [], [], {}, []), patients_filter(layout, study).keeps
    for row in layout.body:
        if kind := summary_kind(row, layout.columns["patient"], row is layout.body[0]):
            found.summaries[row.number] = kind
        elif not _holds_a_patient(layout, row):
            found.remarks.append(row)
        elif keeps(row) or overflows(layout, row):
            found.patients.append(row)
        else:
            found.filtered.append(row)
    return _merged(layout, found) if repeating else found


def overflows(layout: Layout, row: Row) -> bool:
    """Its cells have slid, so that none can be trusted."""
    return bool(layout.sheet.delimiter and any(row.cells[len(layout.header.cells) :]))


def is_whole(layout: Layout, row: Row) -> bool:
    """Its empty cells were left empty, and not lost to a wrong delimiter or to the end of the file."""
    is_short = 1 < len(row.cells) < len(layout.header.cells)
    is_cut = bool(layout.sheet.delimiter) and row.number == layout.body[-1].number and is_short
    has_name = bool(name_in(row, layout.columns["patient"]))
    return has_name and not (is_cut or overflows(layout, row) or is_packed(row))


def is_packed(row: Row) -> bool:
    """It has another delimiter than the rest, and so came as one cell."""
    cells = [cell for cell in row.cells if cell]
    return len(cells) == 1 and len(re.findall(r"[,;\t|]", cells[0])) >= 3


def _holds_a_patient(layout: Layout, row: Row) -> bool:
    filled, patient = [n for n in range(len(row.cells)) if row.text(n)], layout.columns["patient"]
    data = [n for field, n in layout.columns.items() if field not in ("patient", "cohort")]
    if len(filled) != 1:
        return patient in filled or any(n in data for n in filled)
    # A lone cell is mostly a remark. A name with a digit and no space is a patient's.
    is_name = filled[0] == patient and re.fullmatch(r"(?=\S*\d)\S{1,40}", row.cells[patient])
    return bool(is_packed(row) or is_name or (filled[0] in data and filled[0] > 0))


def _merged(layout: Layout, found: Sorted) -> Sorted:
    """Each patient's rows as one, which has the number of the first."""
    merged: dict[object, Row] = {}
    for row in found.patients:
        name = name_in(row, layout.columns["patient"])
        own = name.casefold() if name and not overflows(layout, row) else row.number
        padding = [""] * (len(layout.header.cells) - len(row.cells))
        first = merged.setdefault(own, Row(row.number, row.cells + padding))
        for field, column in layout.columns.items():
            before, text = first.text(column), row.text(column)
            if before and text and before.casefold() != text.casefold():
                cause = f"{field} is '{text:.60}' here, and '{before:.60}' in an earlier row"
                found.problems.append(Problem(row.number, name, cause))
            elif text:
                first.cells[column] = before or text
    return found._replace(patients=list(merged.values()))
