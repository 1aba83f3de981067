"""The four steps in turn, and the second and third again for each doubt."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple, TypedDict

import pandas as pd

from jtite_jax.errors import InputError, warn
from jtite_jax.listing.cells.database import Database, ListingSource, read_cells
from jtite_jax.listing.checks.disputes import disputes
from jtite_jax.listing.checks.leftovers import search_leftovers
from jtite_jax.listing.checks.remarks import Remark, remarks
from jtite_jax.listing.checks.strays import strays
from jtite_jax.listing.checks.unread import unread
from jtite_jax.listing.checks.unused import unused_columns
from jtite_jax.listing.checks.witnesses import testimony
from jtite_jax.listing.doubts import Caution, Doubt, Lines, second_lines, with_lines
from jtite_jax.listing.mapping.mapping import Mapping, map_columns
from jtite_jax.listing.mapping.patients import REQUIRED
from jtite_jax.listing.records.events import Stray
from jtite_jax.listing.records.join import Records, make_records
from jtite_jax.listing.records.reader import ListingOptions
from jtite_jax.listing.records.record import Record
from jtite_jax.listing.values.clock import Clock, read_as_of
from jtite_jax.study.listing import ListingSettings
from jtite_jax.study.study import Study

_READ_PLAINLY = "This is a plain listing, so the study's [listing] table was not used."


class TableOrigin(TypedDict):
    table: str | None  # None: the file's only one
    where: str | None
    columns: dict[str, str]
    rows: int
    rows_used: int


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
    tables: dict[str, TableOrigin]  # the long ones, by what they give


class SecondReading(NamedTuple):
    doubts: list[Doubt]  # one, or all together
    records: list[Record] | None  # None if the file cannot be read that way


class Listing(NamedTuple):
    records: list[Record]  # in order of entry, whatever the order of the rows
    places: dict[tuple[str, str], str]  # by kind and patient: where each of their events stands
    strays: list[Stray]
    clock: Clock
    as_of: float
    is_simulated: bool
    origin: Origin
    lines: str  # the mapping, as the study's [listing]
    notes: list[str]
    remarks: list[Remark]
    cautions: list[Caution]
    doubts: list[Doubt]  # those whose second reading cannot be worked out
    second_readings: list[SecondReading]  # of the others, if they give other records


def read_listing(
    patients: ListingSource, study: Study, as_of: Any, options: ListingOptions, joint: bool = True
) -> Listing:
    """Only a `joint` design needs a column for activity."""
    clock, now = read_as_of(as_of, options.date_order, options.decimal)
    if isinstance(patients, pd.DataFrame) and not len(patients.columns):
        patients = pd.DataFrame(columns=REQUIRED)
        study = study.model_copy(update={"listing": ListingSettings()})
    database = read_cells(patients, study.listing.ignore, options.encoding)

    def read_with(lines: Lines, stand_ins: list[Record]) -> tuple[Mapping, Records]:
        told = study.model_copy(update={"listing": with_lines(study.listing, lines)})
        mapping = map_columns(database, told, joint, options.sheet)
        return mapping, make_records(mapping, database.source, clock, now, options, stand_ins)

    mapping, read = read_with({}, [])
    warn(
        f"{database.source}: {mapping.patients.place(row)} ('{text:.40}') holds no patient, and is skipped"
        for row in read.rows.remarks
        if (text := next(filter(None, map(row.text, range(len(row.cells)))), None))
    )
    search = search_leftovers(mapping, read, now)
    events, heard = strays(search), testimony(search)
    with_dlts = {record.patient for record in read.records if record.dlt is not None}
    with_dlts |= {event.patient for event in events if event.kind == "dlt"}

    def read_again(doubts: list[Doubt], stand_ins: list[Record]) -> list[Record]:
        """With the second reading of these, and of any doubt that only comes up then."""
        again = (
            read_with(second_lines(doubts), stand_ins)[1] if any(d.second for d in doubts) else read
        )
        known = [doubt.second for doubt in read.doubts]
        new = [doubt for doubt in again.doubts if doubt.second and doubt.second not in known]
        records = (read_with(second_lines(doubts + new), stand_ins)[1] if new else again).records
        for changes in (doubt.changes for doubt in doubts):
            records = [record._replace(**changes.get(record.patient, {})) for record in records]
        return records

    doubts = [*mapping.doubts, *read.doubts, *disputes(heard, search)]
    readings = _second_readings(doubts, read.records, read_again)
    return Listing(
        records=read.records,
        places=read.places,
        strays=events,
        clock=read.clock,
        as_of=now,
        is_simulated=mapping.is_simulated,
        origin=_origin(database, mapping, read),
        lines=mapping.lines([doubt for reading in readings for doubt in reading.doubts]),
        notes=[_READ_PLAINLY, *read.notes] if mapping.is_read_plainly else read.notes,
        remarks=remarks(search),
        cautions=[
            *unread(search, heard, with_dlts),
            *unused_columns(search, with_dlts),
            *read.cautions,
        ],
        doubts=[reading.doubts[0] for reading in readings if reading.records is None],
        second_readings=[reading for reading in readings if reading.records is not None],
    )


def _second_readings(
    doubts: list[Doubt],
    records: list[Record],
    read_again: Callable[[list[Doubt], list[Record]], list[Record]],
) -> list[SecondReading]:
    """Of each doubt that could matter; and last, of several together."""
    readings = []
    for doubt in doubts:
        second, stand_ins = None, records if doubt.is_a_guess else []
        with suppress(InputError):
            second = read_again([doubt], stand_ins) if doubt.second or doubt.changes else None
        if second != records and not (second is None and doubt.is_a_guess):
            readings.append(SecondReading([doubt], second))
    workable = [reading.doubts[0] for reading in readings if reading.records is not None]
    # Two doubts of one column exclude each other, and what cannot be read together is no reading.
    for together in (workable, [doubt for doubt in workable if not doubt.is_a_guess]):
        with suppress(InputError):
            if len(together) > 1:
                return [*readings, SecondReading(together, read_again(together, []))]
    return readings


def _origin(database: Database, mapping: Mapping, read: Records) -> Origin:
    patients, titles = mapping.patients, mapping.titles()
    used = [table.sheet for table in (patients, *mapping.long_tables.values())]
    supplements = [f"supp{sheet.name}" for sheet in used if sheet.has_qualifiers]
    unused = [sheet for sheet in mapping.others if not any(map(sheet.is_called, supplements))]
    if "left" in titles:
        titles["last_seen"] = titles["left"]  # its earlier name
    return Origin(
        file=database.source,
        sha256=database.sha256,
        sheet=patients.sheet.name or None,
        unused_sheets=[sheet.name + " (hidden)" * sheet.hidden for sheet in unused],
        columns=titles,
        unused_columns=list(map(patients.heading, patients.unused())),
        not_responses=read.not_responses,
        levels=read.levels,
        inferred=read.inferred,
        tables={
            role: TableOrigin(
                table=table.sheet.name or None,
                where=str(table.where) or None,
                columns={field: table.title(field) for field in table.columns},
                rows=len(table.body),
                rows_used=read.rows_used[role],
            )
            for role, table in mapping.long_tables.items()
        },
    )
