"""From a file or a DataFrame to patient records, with what was used and what was left."""

import hashlib
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias, TypedDict

import pandas as pd

from jtite_jax.errors import InputError, refuse, warn
from jtite_jax.files import read_bytes
from jtite_jax.listing.clock import Clock, guesses, read_as_of, settle
from jtite_jax.listing.columns import REQUIRED, TIMES, Layout, find_layout
from jtite_jax.listing.doubts import Caution, doubts
from jtite_jax.listing.formats import read_sheets
from jtite_jax.listing.leftovers import Stray, strays
from jtite_jax.listing.records import Record, make_records
from jtite_jax.listing.sheets import MAX_LISTING_MEGABYTES, Row, Sheet, frame_sheet
from jtite_jax.listing.values import ListingOptions, read_values
from jtite_jax.study.settings import MAX_PATIENTS
from jtite_jax.study.study import Study

ListingSource: TypeAlias = str | PathLike[str] | pd.DataFrame


class Origin(TypedDict):
    """How the file was understood."""

    file: str
    sha256: str | None  # of its bytes; None for a DataFrame
    sheet: str | None
    unused_sheets: list[str]
    columns: dict[str, str]  # each field's header
    unused_columns: list[str]
    not_responses: list[str]  # patients with a time whose category does not count
    levels: list[str]  # the fields that were read as levels
    inferred: list[str]  # what cells left open, and the rest of the file settled


class Listing(NamedTuple):
    records: list[Record]  # in order of entry, whatever the order of the rows
    strays: list[Stray]
    clock: Clock
    as_of: float
    origin: Origin
    cautions: list[Caution]


def read_listing(
    patients: ListingSource, study: Study, as_of: Any, options: ListingOptions, joint: bool = True
) -> Listing:
    """Only a `joint` design needs a column for activity."""
    given, now = read_as_of(as_of, options.date_order, options.decimal)
    source, digest, sheets = _cells(patients, study, options)

    layout = find_layout(sheets, study, source, joint, options.sheet)
    rows = _patient_rows(layout, source)
    others = [sheet for sheet in sheets if sheet.name != layout.sheet.name]

    times = [row.text(layout.columns.get(field)) for row in rows for field in TIMES]
    clock = settle(given, now, times, " ".join(layout.header.cells), layout.sheet.delimiter)
    values = read_values(layout, rows, study, clock, options)

    found = make_records(layout, values.rows, study.grid, clock, options)
    if problems := sorted([*values.problems, *found.problems], key=lambda problem: problem.row):
        raise refuse(source, list(map(str, problems)), most=MAX_PATIENTS)

    origin = Origin(
        file=source,
        sha256=digest,
        sheet=layout.sheet.name or None,
        unused_sheets=[f"{s.name} (hidden)" if s.hidden else s.name for s in others],
        columns={
            f: layout.title(f) for f in sorted(layout.columns, key=layout.columns.__getitem__)
        },
        unused_columns=list(layout.unused().values()),
        not_responses=sorted(found.not_responses),
        levels=values.levels,
        inferred=guesses(given, clock, times),
    )
    return Listing(
        records=found.records,
        strays=list(strays(layout, others, found.records, study, clock)),
        clock=clock,
        as_of=now,
        origin=origin,
        cautions=list(doubts(layout, others, found, study)),
    )


def _cells(
    patients: ListingSource, study: Study, options: ListingOptions
) -> tuple[str, str | None, list[Sheet]]:
    """The source's name, the hash of its bytes, and its sheets."""
    if isinstance(patients, pd.DataFrame):
        told = study.listing.columns.model_dump(exclude_none=True)
        names = {field: field for field in REQUIRED} | told
        frame = patients if len(patients.columns) else pd.DataFrame(columns=list(names.values()))
        return "patients", None, [frame_sheet(frame)]
    if not isinstance(patients, str | PathLike):
        raise InputError("patients must be the path of a listing, or a pandas DataFrame")
    source, content = str(patients), read_bytes(Path(patients).expanduser(), MAX_LISTING_MEGABYTES)
    sheets = read_sheets(content, source, options.encoding, options.sheet)
    return source, hashlib.sha256(content).hexdigest(), sheets


def _patient_rows(layout: Layout, source: str) -> list[Row]:
    rows = []
    for row in layout.body:
        if layout.holds_a_patient(row):
            rows.append(row)
        elif text := next(filter(None, map(row.text, range(len(row.cells)))), None):
            warn([f"{source}: row {row.number} ('{text:.40}') has no dose or time, and is skipped"])
    if len(rows) > MAX_PATIENTS:
        raise InputError(
            f"{source}: has {len(rows):,} rows of patients; the limit is {MAX_PATIENTS:,}"
        )
    return rows
