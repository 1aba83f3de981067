"""A patient listing, validated: all of its faults are reported at once, each with its row."""

import hashlib
import re
import unicodedata
from collections.abc import Callable, Iterator
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from jtite_jax.errors import InputError, printable, refuse, warn
from jtite_jax.files import read_bytes
from jtite_jax.listing.clock import Clock, read_as_of, settle
from jtite_jax.listing.columns import REQUIRED, TIMES, Layout, find_layout
from jtite_jax.listing.numbers import dose_level
from jtite_jax.listing.sheets import MAX_LISTING_MEGABYTES, Row, frame_sheet, read_sheets
from jtite_jax.study.grid import Grid
from jtite_jax.study.settings import MAX_PATIENTS

BACKFILL_LABEL = "backfill"
_MISSING = {
    "",
    "na",
    "n/a",
    "n.a.",
    "#n/a",
    "<na>",
    "nan",
    "nat",
    "null",
    "none",
    ".",
    "-",
    "--",
    "–",
    "—",
}
_NO, _YES = {"no", "n", "false"}, {"yes", "y", "true", "x"}


class ListingOptions(NamedTuple):
    """Each settles something that a file can leave open."""

    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    days_not_flags: bool = False


class Record(NamedTuple):
    """Times are days on the listing's clock, or None."""

    patient: str
    dose: tuple[int, int]
    start: float
    dlt: float | None
    activity: float | None
    last_seen: float | None
    cohort: str | None


class Listing(NamedTuple):
    records: list[Record]  # in order of entry
    clock: Clock
    as_of: float
    source: str
    file_sha256: str | None


def read_listing(
    patients: str | PathLike[str] | pd.DataFrame, grid: Grid, as_of: Any, options: ListingOptions
) -> Listing:
    clock, now = read_as_of(as_of, options.date_order, options.decimal)
    if isinstance(patients, pd.DataFrame):
        frame = patients if len(patients.columns) else pd.DataFrame(columns=REQUIRED)
        source, digest, sheets = "patients", None, [frame_sheet(frame)]
    elif isinstance(patients, str | PathLike):
        source, content = (
            str(patients),
            read_bytes(Path(patients).expanduser(), MAX_LISTING_MEGABYTES),
        )
        digest = hashlib.sha256(content).hexdigest()
        sheets = read_sheets(content, source, options.encoding, options.sheet)
    else:
        raise InputError("patients must be the path of a listing, or a pandas DataFrame")
    layout = find_layout(sheets, grid, source)
    rows = list(_patient_rows(layout, source))
    if len(rows) > MAX_PATIENTS:
        raise InputError(f"{source}: has {len(rows):,} patients; the limit is {MAX_PATIENTS:,}")
    times = [_cell(row, layout.columns.get(field)) for row in rows for field in TIMES]
    clock = settle(clock, now, times, " ".join(layout.header.cells), layout.sheet.delimiter)
    reader = _Reader(layout, rows, grid, clock, options)
    records = [reader.record(row) for row in rows]
    if reader.problems:
        raise refuse(source, reader.problems, most=MAX_PATIENTS)
    return Listing(sorted(records, key=lambda record: record.start), clock, now, source, digest)


def _cell(row: Row, column: int | None, missing: set[str] = _MISSING) -> str:
    text = row.cells[column] if column is not None and column < len(row.cells) else ""
    return "" if text.casefold() in missing else text


def _cohort_label(text: str) -> str:
    """1, 01 and 1.0 are one cohort."""
    return re.sub(r"^0*(\d+)([.,]0+)?$", r"\1", text.casefold())


def _patient_rows(layout: Layout, source: str) -> Iterator[Row]:
    data = [layout.columns[field] for field in REQUIRED[1:]]
    for row in layout.body:
        filled = [n for n in range(len(row.cells)) if _cell(row, n)]
        # A lone cell is a remark or a place kept for a patient, unless it has a row packed in it.
        packed = len(filled) == 1 and len(re.findall(r"[,;\t|]", row.cells[filled[0]])) >= 3
        if packed or any(n in data and (n or len(filled) > 1) for n in filled):
            yield row
        elif filled:
            text = row.cells[filled[0]]
            warn([f"{source}: row {row.number} ('{text:.40}') has no dose or time, and is skipped"])


class _Reader:
    def __init__(
        self, layout: Layout, rows: list[Row], grid: Grid, clock: Clock, options: ListingOptions
    ) -> None:
        self.layout, self.grid, self.clock, self.options = layout, grid, clock, options
        self.problems: list[str] = []
        self.first_row: dict[str, int] = {}
        self.has_cohorts = any(self._text(row, "cohort") for row in rows)
        self.flagged = [field for field in ("dlt", "activity") if self._holds_flags(rows, field)]
        self._check_swapped_dates(rows)

    def record(self, row: Row) -> Record:
        def fault(cause: str) -> None:
            self.problems.append(f"row {row.number}" + f" ({name:.40})" * bool(name) + f": {cause}")

        def read(field: str, parse: Callable[..., Any], *more: Any, needed: bool = False) -> Any:
            text = self._text(row, field)
            try:
                if text and field not in self.flagged:
                    return parse(text[:200], *more)
                if needed:
                    fault(f"{field} has no value")
            except ValueError as error:
                fault(f"{field} '{text:.60}' {error}")
            return None

        name = printable(
            unicodedata.normalize("NFC", _cell(row, self.layout.columns["patient"], {""}))
        )
        if not name or len(name) > 100:
            fault("patient must be a name or number of 1 to 100 characters")
        elif (first := self.first_row.setdefault(name.casefold(), row.number)) != row.number:
            fault(f"the patient is repeated from row {first}")
        if self.layout.sheet.delimiter and any(row.cells[len(self.layout.header.cells) :]):
            fault("has more cells than the header; quote any cell that holds the delimiter")
        agents = {"dose1": self.grid.agent1, "dose2": self.grid.agent2}
        levels = [
            read(f, dose_level, a, self.options.decimal, needed=True) for f, a in agents.items()
        ]
        start, *events = (read(field, self._days, needed=field == "start") for field in TIMES)
        for field, day in zip(TIMES[1:], events, strict=True):
            if None not in (day, start) and day < start:
                fault(
                    f"{field} ({self.clock.show(day)}) is before the start ({self.clock.show(start)})"
                )
            elif None not in (day, events[-1]) and day > events[-1]:
                fault(f"{field} ({self.clock.show(day)}) is after last_seen; correct one of them")
        for field, column in self.layout.flags.items():
            flag, when = _cell(row, column), self._text(row, field)
            if (
                flag
                and flag != when
                and flag.casefold() not in ({"1", *_YES} if when else {"0", *_NO})
            ):
                fault(f"{field} is '{flag:.60}', but its date is '{when:.60}'")
        cohort = read("cohort", _cohort_label, needed=self.has_cohorts)
        return Record(name, (levels[0], levels[1]), start, events[0], events[1], events[2], cohort)

    def _text(self, row: Row, field: str) -> str:
        missing = _MISSING | _NO if field in TIMES[1:] else _MISSING
        return _cell(row, self.layout.columns.get(field), missing)

    def _days(self, text: str) -> float:
        if text.casefold() in _YES:
            raise ValueError("is a flag where a time belongs; give when it happened")
        return self.clock.days(text)

    def _holds_flags(self, rows: list[Row], field: str) -> bool:
        texts = {row.number: text for row in rows if (text := self._text(row, field))}
        if not texts or not all(re.fullmatch(r"[01]([.,]0+)?", text) for text in texts.values()):
            return False
        if self.options.days_not_flags and not self.clock.dated:
            return False
        self.problems.append(
            f"row {min(texts)}: column {field} holds only 0 and 1, like a flag, where a time "
            "belongs; give when each event happened and leave the rest empty"
            + ", or give --days-not-flags if these are days"
            * (not self.clock.dated)
        )
        return True

    def _check_swapped_dates(self, rows: list[Row]) -> None:
        """Excel in another locale turns 03/04 into the wrong date, and leaves 23/04 as text."""
        cells = [(row.number, self._text(row, field)) for row in rows for field in TIMES]
        typed = [(n, m) for n, text in cells if (m := re.match(r"\d{4}-(\d\d)-(\d\d)", text))]
        left = [m for _, text in cells if (m := re.match(r"(\d\d?)[/.-](\d\d?)[/.-]\d{4}", text))]
        swappable = (
            [n for n, m in typed if m[1] != m[2]] if all(int(m[2]) <= 12 for _, m in typed) else []
        )
        stuck = left and all(max(int(m[1]), int(m[2])) > 12 for m in left)
        if self.layout.sheet.name and swappable and stuck:
            self.problems.append(
                f"row {swappable[0]}: dates up to the 12th are date cells and later ones are text, "
                "so the spreadsheet may have swapped days and months; retype them as 2026-01-31"
            )
