"""A database's tables in their roles."""

import re
from typing import Any, NamedTuple

from jtite_jax.errors import InputError, refuse
from jtite_jax.listing.cells.database import Database
from jtite_jax.listing.cells.sheet import Sheet
from jtite_jax.listing.doubts import Doubt
from jtite_jax.listing.mapping import headers, proposal
from jtite_jax.listing.mapping.long_tables import map_long_table
from jtite_jax.listing.mapping.patients import (
    EVENTS,
    REQUIRED,
    find_header,
    header_rows,
    map_patients,
    needed_fields,
    told_columns,
)
from jtite_jax.listing.mapping.qualifiers import with_qualifiers
from jtite_jax.listing.mapping.rivals import column_doubts
from jtite_jax.listing.mapping.table import Mapped, named
from jtite_jax.listing.mapping.topics import Searched, other_table, with_topics
from jtite_jax.study.listing import Columns, ListingSettings
from jtite_jax.study.study import Study

# The columns of the listings that we write, after the patient and the doses.
PLAIN_COLUMNS = ["start", "dlt", "activity", "left", "cohort"]
RECORDED_COLUMNS = [
    *("start", "dlt", "dlt_censored", "activity", "activity_censored"),
    *("last_seen", "last_contact", "evaluable", "cohort"),
]


class Mapping(NamedTuple):
    study: Study  # without its [listing] tables, if the file is one of ours and they do not fit it
    patients: Mapped
    long_tables: dict[str, Mapped]  # by role
    others: list[Sheet]
    doubts: list[Doubt]
    is_simulated: bool
    is_read_plainly: bool
    # What the headers say of the cells.
    date_order: str | None
    levels: list[str]  # the doses that they call levels
    unit_faults: list[str | None]  # for each agent, of the exposure's amounts
    asks_yes_or_no: bool  # of a DLT
    own_days: list[str]  # the long tables' times that usually count from each patient's start

    @property
    def or_end(self) -> list[str]:
        """The events whose time is else that of the end of follow-up."""
        return [event for event in EVENTS if getattr(self.study.listing.columns, f"{event}_or_end")]

    def searched(self) -> list[Searched]:
        """Every table that the study does not ignore, from the patients' on."""
        patients, study = self.patients, self.study
        long = (table for table in self.long_tables.values() if table.sheet is not patients.sheet)
        others = (s for s in self.others if not any(map(s.is_called, study.listing.ignore)))
        return [
            *(with_topics(table, patients, study) for table in (patients, *long)),
            *(other_table(sheet, patients, study) for sheet in others),
        ]

    def titles(self) -> dict[str, str]:
        """Of the patients' table, by the study's keys."""
        fields = sorted(self.patients.columns, key=self.patients.columns.__getitem__)
        return {f"{f}_or_end" if f in self.or_end else f: self.patients.title(f) for f in fields}

    def lines(self, doubts: list[Doubt]) -> str:
        """The study's [listing] with every column named, but for those in doubt."""
        table: dict[str, Any] = proposal.written(self.study.listing)
        doubted = {key.removeprefix("columns.") for doubt in doubts for key in doubt.as_read}
        columns = {
            f: t for f, t in self.titles().items() if f in Columns.model_fields and f not in doubted
        }
        if "left" in columns:
            table.get("columns", {}).pop("last_seen", None)
        table["columns"] = table.get("columns", {}) | columns
        return proposal.as_toml(table)


class NeedsJoining(InputError):
    """Tables, where the study does not say how to join them."""

    def __init__(self, database: Database, study: Study, joint: bool, causes: str = "") -> None:
        self.lines = proposal.propose(database, study, joint)
        advice = (
            f"{database.source}: has several tables, and the study does not say how to join them; "
            "check these lines, and make them its [listing]:"
        )
        super().__init__("\n".join(filter(None, [causes, advice, *self.lines.splitlines()])))


def map_columns(database: Database, study: Study, joint: bool, sheet: str | None) -> Mapping:
    """Only a `joint` design needs a column for activity."""
    only = database.sheets[0]
    cells = only.rows[0].cells if only.rows and not only.name else []
    titles = [title.casefold() for title in cells if title and title.casefold() not in REQUIRED[:3]]
    extra = {"left" if title == "last_seen" else title for title in titles} ^ set(PLAIN_COLUMNS)
    is_recorded, is_simulated = titles == RECORDED_COLUMNS, extra == {"decided"}
    is_plain = not is_recorded and _does_not_fit(study.listing, cells, extra)
    if is_recorded or is_plain:
        kept = ListingSettings(assume=study.listing.assume, checked=study.listing.checked)
        study = study.model_copy(update={"listing": kept})

    table = _patients_table(database, study, joint, sheet)
    sheets = {
        role: _sheet_of(role, table.sheet, database, study) for role in study.listing.long_tables
    }
    within = [study.listing.long_tables[role] for role in sheets if sheets[role] is table.sheet]
    patients, fields = map_patients(
        table, study, database.source, needed_fields(study, joint), within
    )
    doubts = list(column_doubts(patients, fields, study, is_recorded or is_simulated))
    long_tables = {}
    for role, long in sheets.items():
        long_tables[role], doubted = map_long_table(role, long, patients, database, study)
        doubts += doubted
    used = [patients, *long_tables.values()]
    exposure = long_tables.get("exposure")
    dlt = "dlt_flag" if "dlt_flag" in patients.columns else "dlt"
    return Mapping(
        study=study,
        patients=patients,
        long_tables=long_tables,
        others=[s for s in database.sheets if all(s.name != table.sheet.name for table in used)],
        doubts=doubts,
        is_simulated=is_simulated,
        is_read_plainly=is_plain,
        date_order=headers.date_order_in([cell for table in used for cell in table.header.cells]),
        levels=[
            field
            for field in ("dose1", "dose2", "level1", "level2")
            if field in patients.columns and headers.names_levels(patients.title(field), study.grid)
        ],
        unit_faults=[
            headers.unit_fault(field, exposure.title("amount"), study.grid) if exposure else None
            for field in ("dose1", "dose2")
        ],
        asks_yes_or_no=dlt in patients.columns
        and bool(re.search(r"(?i)y(es)?\W?no?\b", patients.title(dlt))),
        own_days=[
            t.title("time")
            for t in long_tables.values()
            if re.fullmatch(r"(?i)[a-z]{1,6}dy", t.title("time"))
        ],
    )


def _does_not_fit(settings: ListingSettings, cells: list[str], extra: set[str]) -> bool:
    """Whether this is a plain listing of ours, and the study describes a database that it cannot be."""
    if len(set(settings.named_tables.values())) > 1:  # so a column more is no sign of that database
        return extra.isdisjoint(PLAIN_COLUMNS)
    titles = [*filter(None, dict(settings.columns).values()), *(settings.where or ())]
    is_foreign = bool(settings.long_tables) or not all(named(cells, title) for title in titles)
    return is_foreign and extra <= {"decided"}


def _patients_table(database: Database, study: Study, joint: bool, wanted: str | None) -> Mapped:
    settings, source, needed = study.listing, database.source, needed_fields(study, joint)
    # The only table may have any name. A file that is no table does not count as another.
    tables = [sheet for sheet in database.sheets if sheet.is_table]
    is_alone, is_open = len(tables) == 1, False
    if wanted and (not is_alone or tables[0].in_workbook):
        offered = [database.table(wanted, "--sheet")]
    elif settings.table and (not is_alone or len(set(settings.named_tables.values())) > 1):
        offered = [database.table(settings.table, "listing.table")]
    else:
        offered, is_open = [sheet for sheet in tables if not sheet.hidden], not is_alone
    if is_open and settings.long_tables:
        cause = "has several tables; name the patients' as the study's listing.table"
        raise refuse(source, [f"{cause}: {', '.join(sheet.name for sheet in tables)}"])
    if is_open and not all(sheet.in_workbook and not sheet.aliases for sheet in tables):
        raise NeedsJoining(database, study, joint)

    titles = [*told_columns(study).values(), *(settings.where or ())]
    offered = [with_qualifiers(sheet, database, titles) for sheet in offered]
    if all(row.fields < len(needed) for row in header_rows(offered, study, needed)):
        hidden = [sheet for sheet in tables if sheet.hidden and not wanted]
        for row in header_rows(hidden, study, needed):
            if row.fields == len(needed):
                raise refuse(source, [f"the hidden {row.sheet.title} is read only with --sheet"])
        if is_open and len(proposal.with_patients(database, study)) > 1:
            try:
                map_patients(find_header(offered, study, source, needed), study, source, needed, [])
            except InputError as error:
                raise NeedsJoining(database, study, joint, str(error)) from None
    return find_header(offered, study, source, needed)


def _sheet_of(role: str, patients: Sheet, database: Database, study: Study) -> Sheet:
    name = study.listing.long_tables[role].table
    if name is None or name == study.listing.table:
        return patients
    sheet = database.table(name, f"listing.{role}.table")
    return patients if sheet.name == patients.name else sheet
