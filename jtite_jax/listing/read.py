"""From a file or a DataFrame to validated records, with an account of what was used."""

import hashlib
import re
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias, TypedDict

import pandas as pd

from jtite_jax.blocks import listed
from jtite_jax.errors import InputError, refuse, warn
from jtite_jax.files import read_bytes
from jtite_jax.listing.clock import Clock, read_as_of, settle
from jtite_jax.listing.columns import REQUIRED, TIMES, Layout, doubtful_columns, find_layout
from jtite_jax.listing.formats import read_sheets
from jtite_jax.listing.records import ZERO_OPTIONS, ListingOptions, Reader, Record
from jtite_jax.listing.sheets import MAX_LISTING_MEGABYTES, Row, frame_sheet
from jtite_jax.study.settings import MAX_PATIENTS
from jtite_jax.study.study import Study

ListingSource: TypeAlias = str | PathLike[str] | pd.DataFrame


class Caution(TypedDict):
    code: str
    text: str


class Origin(TypedDict):
    file: str
    sha256: str | None  # of its bytes; None for a DataFrame
    sheet: str | None
    unused_sheets: list[str]
    columns: dict[str, str]  # each field's header
    unused_columns: list[str]
    not_responses: list[str]  # patients with a time whose category does not count
    levels: list[str]  # the fields that were read as levels


class Listing(NamedTuple):
    records: list[Record]  # in order of entry, whatever the order of the rows
    clock: Clock
    as_of: float
    origin: Origin
    cautions: list[Caution]


def read_listing(
    patients: ListingSource, study: Study, as_of: Any, options: ListingOptions, joint: bool = True
) -> Listing:
    """Only a `joint` design needs a column for activity."""
    clock, now = read_as_of(as_of, options.date_order, options.decimal)
    if isinstance(patients, pd.DataFrame):
        names = {field: field for field in REQUIRED} | study.listing.columns.model_dump(
            exclude_none=True
        )
        frame = patients if len(patients.columns) else pd.DataFrame(columns=list(names.values()))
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
    layout = find_layout(sheets, study, source, joint)
    rows = list(_patient_rows(layout, source))
    if len(rows) > MAX_PATIENTS:
        raise InputError(
            f"{source}: has {len(rows):,} rows of patients; the limit is {MAX_PATIENTS:,}"
        )
    times = [row.text(layout.columns.get(field)) for row in rows for field in TIMES]
    clock = settle(clock, now, times, " ".join(layout.header.cells), layout.sheet.delimiter)
    reader = Reader(layout, rows, study, clock, options)
    records = [record for row in rows if (record := reader.record(row))]
    if reader.problems:
        raise refuse(source, reader.problems, most=MAX_PATIENTS)
    # Of those who start together the last counts as the newest: the first in column order.
    records.sort(key=lambda r: (r.start, -study.grid.index(r.dose), _outcomes(r), r.patient))
    origin = Origin(
        file=source,
        sha256=digest,
        sheet=layout.sheet.name or None,
        unused_sheets=[
            s.name + " (hidden)" * s.hidden for s in sheets if s.name != layout.sheet.name
        ],
        columns={
            field: layout.title(field)
            for field in sorted(layout.columns, key=layout.columns.__getitem__)
        },
        unused_columns=list(layout.unused().values()),
        not_responses=sorted(reader.assessed),
        levels=reader.levels,
    )
    return Listing(
        records=records, clock=clock, as_of=now, origin=origin, cautions=list(_cautions(reader))
    )


def _outcomes(record: Record) -> list[float]:
    days = record.dlt, record.activity, record.last_seen
    return [float("inf") if day is None else day for day in days]


def _patient_rows(layout: Layout, source: str) -> Iterator[Row]:
    data = [n for field, n in layout.columns.items() if field not in ("patient", "cohort")]
    for row in layout.body:
        filled = [n for n in range(len(row.cells)) if row.text(n)]
        # A lone cell is a remark or a place kept for a patient, unless it has a row packed in it.
        packed = len(filled) == 1 and len(re.findall(r"[,;\t|]", row.cells[filled[0]])) >= 3
        if packed or any(n in data and (n or len(filled) > 1) for n in filled):
            yield row
        elif filled:
            text = row.cells[filled[0]]
            warn([f"{source}: row {row.number} ('{text:.40}') has no dose or time, and is skipped"])


def _cautions(reader: Reader) -> Iterator[Caution]:
    for title, what in doubtful_columns(reader.layout, reader.study):
        text = (
            f"The column '{title:.60}' was not used, and looks like {what}, which could change the data. "
            "Name it in the study's listing.columns, or in listing.ignore."
        )
        yield Caution(code="unused_column", text=text)
    if reader.zero_days:
        names = listed(sorted(set(reader.zero_days)))
        yield Caution(
            code="zero_day",
            text=f"An event at 0 was counted as one on day 0 for {names}; {ZERO_OPTIONS}.",
        )
