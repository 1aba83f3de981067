"""From a database's tables to patient records, with what was used and what was left."""

from typing import Any, NamedTuple, TypedDict

import pandas as pd

from jtite_jax.errors import InputError, refuse
from jtite_jax.listing import proposal, remarks
from jtite_jax.listing.clock import Clock, read_as_of
from jtite_jax.listing.columns import REQUIRED, Layout, named, needed_fields
from jtite_jax.listing.database import Database, ListingSource, is_ignored, read_database
from jtite_jax.listing.doubts import Caution
from jtite_jax.listing.header_row import candidates, find_layout
from jtite_jax.listing.join import Join
from jtite_jax.listing.leftovers import Stray
from jtite_jax.listing.long_tables import Opened, open_table, titles_of
from jtite_jax.listing.records import Record
from jtite_jax.listing.sheets import Sheet
from jtite_jax.listing.values import ListingOptions
from jtite_jax.study.listing import ListingSettings
from jtite_jax.study.study import Study

# The columns of the listings that we write, after the patient and the doses.
PLAIN_COLUMNS = ["start", "dlt", "activity", "last_seen", "cohort"]
RECORDED_COLUMNS = [
    *("start", "dlt", "dlt_censored", "activity", "activity_censored"),
    *("last_seen", "last_contact", "evaluable", "cohort"),
]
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


class Listing(NamedTuple):
    records: list[Record]  # in order of entry, whatever the order of the rows
    places: dict[tuple[str, str], str]  # by kind and patient: where each of their events stands
    strays: list[Stray]
    clock: Clock
    as_of: float
    origin: Origin
    notes: list[str]
    cautions: list[Caution]


class NeedsJoining(InputError):
    """Tables, where the study does not say how to join them."""

    def __init__(self, source: str, lines: str, causes: str = "") -> None:
        self.lines = lines
        advice = (
            f"{source}: has several tables, and the study does not say how to join them; check these "
            "lines, and add them to it:"
        )
        super().__init__("\n".join(filter(None, [causes, advice, *lines.splitlines()])))


def read_listing(
    patients: ListingSource, study: Study, as_of: Any, options: ListingOptions, joint: bool = True
) -> Listing:
    """Only a `joint` design needs a column for activity."""
    given, now = read_as_of(as_of, options.date_order, options.decimal)
    if isinstance(patients, pd.DataFrame) and not len(patients.columns):
        patients, study = pd.DataFrame(columns=REQUIRED), _with_our_columns(study)
    database = read_database(patients, study.listing, options.encoding, options.sheet)
    headers = [own.rows[0].cells for own in database.sheets if own.rows and not own.name]
    is_recorded = RECORDED_COLUMNS in map(_after_the_doses, headers)
    is_plain = not is_recorded and any(_is_a_plain_one_of_ours(h, study.listing) for h in headers)
    if is_recorded or is_plain:
        study = _with_our_columns(study)
    layout = _patients_table(database, study, joint, options.sheet)
    tables = [
        open_table(role, _long_table(database, layout, study, role), layout, study, database.source)
        for role in study.listing.long_tables
    ]
    others = database.others(layout.sheet, *(table.layout.sheet for table in tables))
    join = Join(database.source, layout, tables, study, given, now, options)
    columns = sorted(layout.columns, key=layout.columns.__getitem__)
    origin = Origin(
        file=database.source,
        sha256=database.sha256,
        sheet=layout.sheet.name or None,
        unused_sheets=[f"{s.name} (hidden)" if s.hidden else s.name for s in others],
        columns={f"{f}_or_end" if f in layout.or_end else f: layout.title(f) for f in columns},
        unused_columns=list(layout.unused().values()),
        not_responses=sorted(join.found.not_responses),
        levels=join.levels,
        inferred=join.inferred,
        tables={table.role: _table_origin(table, join.rows_used[table.role]) for table in tables},
    )
    return Listing(
        records=join.records,
        places=join.places,
        strays=list(remarks.strays(join, [s for s in others if not is_ignored(s, study.listing)])),
        clock=join.clock,
        as_of=now,
        origin=origin,
        notes=[*[_READ_PLAINLY] * is_plain, *remarks.notes(join)],
        cautions=list(remarks.cautions(join, others)),
    )


def _after_the_doses(cells: list[str]) -> list[str]:
    return [title.casefold() for title in cells if title and title.casefold() not in REQUIRED[:3]]


def _is_a_plain_one_of_ours(cells: list[str], settings: ListingSettings) -> bool:
    """Where the study describes a database that it cannot be."""
    others = set(_after_the_doses(cells)) ^ set(PLAIN_COLUMNS)
    if len(set(settings.named_tables.values())) > 1:  # so a column more is no sign of that database
        return others.isdisjoint(PLAIN_COLUMNS)
    titles = [*filter(None, dict(settings.columns).values()), *(settings.where or ())]
    is_foreign = bool(settings.long_tables) or not all(named(cells, title) for title in titles)
    return is_foreign and others <= {"decided"}  # which an exported trial has


def _with_our_columns(study: Study) -> Study:
    return study.model_copy(update={"listing": ListingSettings()})


def _patients_table(database: Database, study: Study, joint: bool, wanted: str | None) -> Layout:
    settings, source, sheets = study.listing, database.source, database.sheets
    is_alone = len(database.names) == 1  # then its file may have any name
    if wanted and not is_alone:
        offered = database.table(wanted, "--sheet")
    elif settings.table and (not is_alone or len(set(settings.named_tables.values())) > 1):
        offered = database.table(settings.table, "listing.table")
    else:
        offered = [sheet for sheet in sheets if not sheet.hidden or sheet.name == wanted]
    hidden = [
        sheet.name for sheet in sheets if sheet.hidden and all(sheet is not s for s in offered)
    ]
    is_open = not (is_alone or wanted or settings.table)
    if is_open and settings.long_tables:
        raise refuse(
            source,
            [
                "has several tables; name the patients' as the study's listing.table: "
                + ", ".join(database.names)
            ],
        )
    if is_open and not database.is_one_workbook:
        raise NeedsJoining(source, proposal.propose(database, study, joint))
    reserved = tuple(
        title
        for role, own in settings.long_tables.items()
        if _is_the_patients_own(database, offered[0], study, role)
        for title in titles_of(own).values()
    )
    try:
        return find_layout(offered, study, source, joint, hidden, reserved)
    except InputError as error:
        needed = needed_fields(study, joint)
        has_listing = any(own.fields == len(needed) for own in candidates(sheets, study, needed))
        if is_open and not has_listing and proposal.has_long_tables(database, study):
            raise NeedsJoining(
                source, proposal.propose(database, study, joint), str(error)
            ) from None
        raise


def _is_the_patients_own(database: Database, patients: Sheet, study: Study, role: str) -> bool:
    name = study.listing.long_tables[role].table
    if name is None or (name == study.listing.table and len(database.names) == 1):
        return True
    return database.table(name, f"listing.{role}.table")[0].name == patients.name


def _long_table(database: Database, patients: Layout, study: Study, role: str) -> list[Sheet]:
    if _is_the_patients_own(database, patients.sheet, study, role):
        return [patients.sheet]
    return database.table(str(study.listing.long_tables[role].table), f"listing.{role}.table")


def _table_origin(table: Opened, used: int) -> TableOrigin:
    layout = table.layout
    return TableOrigin(
        table=layout.sheet.name or None,
        where=str(table.filter) or None,
        columns={field: layout.title(field) for field in layout.columns},
        rows=len(layout.body),
        rows_used=used,
    )
