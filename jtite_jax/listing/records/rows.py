"""Which rows of a table hold data, and whose they are."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from jtite_jax.listing.cells.sheet import UNCALCULATED, Row
from jtite_jax.listing.mapping.headers import BRACKETS, FORMATS
from jtite_jax.listing.mapping.table import Mapped
from jtite_jax.listing.records.reader import IS_UNCALCULATED, Reader
from jtite_jax.listing.values.dates import date_readings
from jtite_jax.listing.values.numbers import looks_like_unit
from jtite_jax.listing.values.words import plain, spaced, worded_flag

OVERFLOWS = "has more cells than the header; quote any cell that holds the delimiter"
# Narrow, so that neither the patient N-01 nor TOTAL-7 is taken for one.
_TOTALS = (
    r"(?i)((grand |sub-?)?totals?( (patients|subjects|dlts|events))?|sums?|summe|gesamt|overall|"
    r"all patients)? ?(\(?n ?= ?\d+\)?)?:?"
)


class Names:
    """Patients, as other rows may spell them: in another case, or as a number without its zeros."""

    def __init__(self, names: Iterable[str]) -> None:
        self._exact = {name.casefold(): name for name in names if name}
        self._alike: dict[str, list[str]] = {}
        for name in self._exact.values():
            self._alike.setdefault(plain(name), []).append(name)

    def find(self, name: str) -> str | None:
        alike = self._alike.get(plain(name), [])
        return self._exact.get(name.casefold()) or (alike[0] if len(alike) == 1 else None)


class Rows(NamedTuple):
    """Those below a header."""

    kept: list[Row]
    filtered: list[Row]  # by `where`
    remarks: list[Row]  # of a single cell, or without a patient or any data
    summaries: dict[int, str]  # the rows of names, units or totals, by their numbers


def patients_rows(table: Mapped) -> Rows:
    rows = Rows([], [], [], {})
    for row in table.body:
        if kind := _summary_kind(table, row):
            rows.summaries[row.number] = kind
        elif not _holds_a_patient(table, row):
            rows.remarks.append(row)
        elif not table.where.fails(row) or overflows(table, row):
            rows.kept.append(row)
        else:
            rows.filtered.append(row)
    return rows


def long_rows(table: Mapped, reader: Reader) -> Rows:
    """A row whose cells may have slid is a fault, since it may be one that counts."""
    rows, patients = Rows([], [], [], {}), reader.mapping.patients
    names = Names(map(patients.name, patients.body))
    values = [n for field, n in table.columns.items() if field != "patient"]
    # Among the patients' own rows, those without any of its values are about something else.
    needs_a_value = table.sheet is patients.sheet and not table.where.wanted
    needed = (
        n for field, n in table.columns.items() if field not in ("unit", "frequency", "imputed")
    )
    broken = _short_rows(table, max(*needed, *table.spoken_for, 0))
    for row in table.body:
        texts = list(filter(None, map(row.text, range(len(row.cells)))))
        if not texts or _summary_kind(table, row):
            continue
        if _is_packed(row):
            reader.fault(table, row, "has another delimiter than the header")
        elif len(texts) == 1 and " " in texts[0] and not names.find(texts[0]):
            rows.remarks.append(row)
        elif overflows(table, row):
            reader.fault(table, row, OVERFLOWS)
        elif row.number in broken:
            cause = (
                "has fewer cells than the header; is a delimiter missing, or the file cut short?"
            )
            reader.fault(table, row, cause)
        elif formula := uncalculated(table, row, table.spoken_for):
            reader.fault(table, row, formula)
        elif table.where.fails(row) or (needs_a_value and not any(map(row.text, values))):
            rows.filtered.append(row)
        else:
            rows.kept.append(row)
    return rows


def merged(table: Mapped, rows: list[Row], reader: Reader) -> list[Row]:
    """Each patient's rows as one, which has the number of the first."""
    firsts: dict[object, Row] = {}
    for row in rows:
        name = table.name(row).casefold() if not overflows(table, row) else ""
        padding = [""] * (len(table.header.cells) - len(row.cells))
        first = firsts.setdefault(name or row.number, Row(row.number, row.cells + padding))
        for field, column in table.columns.items():
            before, text = first.text(column), row.text(column)
            if before and text and before.casefold() != text.casefold():
                cause = f"{field} is '{text:.60}' here, and '{before:.60}' in an earlier row"
                reader.fault(table, row, cause)
            elif text:
                first.cells[column] = before or text
    return list(firsts.values())


def uncalculated(table: Mapped, row: Row, columns: Iterable[int]) -> str | None:
    formulas = (table.heading(n) for n in columns if row.text(n) == UNCALCULATED)
    return next((f"'{title}' {IS_UNCALCULATED}" for title in formulas), None)


def overflows(table: Mapped, row: Row) -> bool:
    """Its cells have slid, so that none can be trusted."""
    return bool(table.sheet.delimiter and any(row.cells[len(table.header.cells) :]))


def is_whole(table: Mapped, row: Row) -> bool:
    """Its empty cells were left empty, and not lost to a wrong delimiter or to the end of the file."""
    is_short = 1 < len(row.cells) < len(table.header.cells)
    is_cut = bool(table.sheet.delimiter) and row.number == table.body[-1].number and is_short
    return bool(table.name(row)) and not (is_cut or overflows(table, row) or _is_packed(row))


def _is_packed(row: Row) -> bool:
    """It has another delimiter than the rest, and so came as one cell."""
    cells = [cell for cell in row.cells if cell]
    return len(cells) == 1 and len(re.findall(r"[,;\t|]", cells[0])) >= 3


def _summary_kind(table: Mapped, row: Row) -> str | None:
    cells = [text for n in range(len(row.cells)) if (text := row.text(n))]
    if cells and re.fullmatch(_TOTALS, table.text(row, "patient") or cells[0]):
        return "totals" if len(cells) > 1 and not any(map(date_readings, cells)) else None
    if not (row is table.body[0] and cells and sum(map(bool, row.cells)) > 1):
        return None
    names = (re.fullmatch(r"[A-Za-z]\w+", text) and worded_flag(text) is None for text in cells)
    if len(cells) == len(table.header.cells) and all(names) and table.name(row).isalpha():
        return "variables' names"  # below their labels, as in Viedoc
    inner = (BRACKETS.sub(r"\1", cell) for cell in cells)
    is_units = all(looks_like_unit(text) or re.fullmatch(FORMATS, spaced(text)) for text in inner)
    return "units" if is_units else None


def _holds_a_patient(table: Mapped, row: Row) -> bool:
    filled, patient = [n for n in range(len(row.cells)) if row.text(n)], table.columns["patient"]
    data = [n for field, n in table.columns.items() if field not in ("patient", "cohort", "stage")]
    if len(filled) != 1:
        # A dose alone is a slot that nobody has taken.
        doses = [n for field, n in table.columns.items() if field in ("dose1", "dose2", "arm")]
        return patient in filled or any(n in data and n not in doses for n in filled)
    # A lone cell is mostly a remark. A name with a digit and no space is a patient's.
    is_name = filled[0] == patient and re.fullmatch(r"(?=\S*\d)\S{1,40}", row.cells[patient])
    return bool(_is_packed(row) or is_name or (filled[0] in data and filled[0] > 0))


def _short_rows(table: Mapped, last_used: int) -> set[int]:
    """Those that end before a used column, unless the file's writer only drops empty cells at the end."""
    short = [row for row in table.body if table.sheet.delimiter and len(row.cells) <= last_used]
    keeps_empty_cells = any(not row.cells[-1] for row in table.body if len(row.cells) > last_used)
    is_cut = short == table.body[-1:] and len(table.body) > 1
    return {
        row.number for row in short if keeps_empty_cells or is_cut or worded_flag(row.cells[-1])
    }


def refuse_swapped_dates(table: Mapped, cells: list[tuple[Row, str]], reader: Reader) -> None:
    """Excel in another locale turns 03/04 into the wrong date, and leaves 23/04 as text."""
    typed = [(row, m) for row, text in cells if (m := re.match(r"\d{4}-(\d\d)-(\d\d)", text))]
    left = [m for _, text in cells if (m := re.match(r"(\d\d?)[/.-](\d\d?)[/.-]\d{4}", text))]
    swappable = [row for row, m in typed if m[1] != m[2]]
    all_early = all(int(m[2]) <= 12 for _, m in typed)
    stuck = left and all(max(int(m[1]), int(m[2])) > 12 for m in left)
    if table.sheet.in_workbook and swappable and all_early and stuck:
        cause = (
            "dates up to the 12th are date cells and later ones are text, so the spreadsheet may have "
            "swapped days and months; retype them as 2026-01-31"
        )
        reader.fault(table, swappable[0], cause)
