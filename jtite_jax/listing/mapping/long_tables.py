"""The columns of a table with any number of rows for each patient."""

import re
from collections.abc import Iterator
from itertools import product

from jtite_jax.blocks import listed
from jtite_jax.errors import refuse, suggestion
from jtite_jax.listing.cells.database import Database
from jtite_jax.listing.cells.sheet import HEADER_WITHIN, Sheet
from jtite_jax.listing.doubts import Doubt, slip
from jtite_jax.listing.mapping import headers
from jtite_jax.listing.mapping.qualifiers import qualifiers_of, with_column, with_qualifiers
from jtite_jax.listing.mapping.table import Mapped, named, naming_faults, refuse_header
from jtite_jax.listing.mapping.topics import Topic, patient_columns, topic_of
from jtite_jax.listing.values.words import key
from jtite_jax.study.listing import ListingSettings, LongTable
from jtite_jax.study.study import Study

# Columns beside an amount that say what it means.
_BESIDE = {
    "unit": r"e[xc]dosu|(dose|dosing)?units?",
    "frequency": r"e[xc]dosfrq|(dose|dosing)?(frequency|schedule)",
}
# Standard columns that void a row unless they have this value.
_VOIDING = {
    "dlt": {},
    "activity": {r"anl\d\dfl": "Y", "recordactive": "1"},
    "exposure": {"e[xc]occur": "Y", "ecmood": "PERFORMED", "recordactive": "1"},
}


def titles_of(settings: LongTable) -> dict[str, str]:
    fields = ("time", "response", "drug", "amount")
    return {field: title for field in fields if (title := getattr(settings, field, None))}


def imputation_column(cells: list[str], time: str) -> dict[str, int]:
    """ADaM marks an imputed ASTDT or ASTDTM in ASTDTF."""
    columns = named(cells, re.sub(r"(?i)dtm?$", "DT", time) + "F")
    return {"imputed": columns[0]} if columns else {}


def map_long_table(
    role: str, sheet: Sheet, patients: Mapped, database: Database, study: Study
) -> tuple[Mapped, list[Doubt]]:
    settings, doubts = study.listing.long_tables[role], list[Doubt]()
    titles = [(f"{role}.{field}", title) for field, title in titles_of(settings).items()]
    titles += ((f"{role}.where", title) for title in settings.where or ())
    if sheet.name == patients.sheet.name:
        sheet, header = patients.sheet, patients.header
    elif sheet.rows:
        sheet = with_qualifiers(sheet, database, (title for _, title in titles))
        for title in (settings.where or ()) if role == "dlt" else ():
            # A qualifier need not exist until the first DLT.
            if not named(sheet.rows[0].cells, title) and qualifiers_of(sheet, database) is not None:
                sheet = with_column(sheet, title, {})
                text = (
                    f"Neither the {sheet.title} nor its qualifiers have {title}, so no DLT counts."
                )
                doubts += slip(text, f"qualifier {title}", study.listing)
        header = max(
            sheet.rows[:HEADER_WITHIN],
            key=lambda row: sum(bool(named(row.cells, title)) for _, title in titles),
        )
    else:
        raise refuse(database.source, [sheet.at(sheet.fault or "has no header row")])

    cells = header.cells
    patient = named(cells, settings.patient or patients.title("patient"))
    patient = patient or ([] if settings.patient else patient_columns(cells, study)[:1])
    faults = [*naming_faults(cells, titles), *_faults(cells, patient, role, study)]
    refuse_header(sheet, header, faults, database.source)

    columns = {"patient": patient[0]}
    columns |= {field: named(cells, title)[0] for field, title in titles_of(settings).items()}
    if role == "dlt":
        columns |= imputation_column(cells, settings.time)
    for field, signs in _BESIDE.items() if role == "exposure" else ():
        if beside := [n for n, cell in enumerate(cells) if re.fullmatch(signs, key(cell))]:
            columns[field] = beside[0]
    table = Mapped.under(sheet, header)._replace(columns=columns).filtered_by(settings.where)
    return table, [*doubts, *_filter_doubts(role, table, study.listing)]


def _filter_doubts(role: str, table: Mapped, settings: ListingSettings) -> Iterator[Doubt]:
    """Its `where` may keep too few rows, or too many."""
    where, line = dict(table.where.wanted), f"{role}.where"
    for title in where if role != "exposure" else ():
        if near := table.where.near_misses(table.body, title, topic_of(title) == Topic.DLT):
            values = listed([f"'{value:.60}'" for value in near])
            text = f"listing.{line} leaves out the rows where {title} is {values}."
            second = {line: where | {title: (*where[title], *near)}}
            for doubt in slip(text, f"{role} {title}", settings):
                yield doubt._replace(
                    instead="they count", second=second, is_a_guess=role == "activity"
                )
    for title, (signs, value) in product(table.header.cells, _VOIDING[role].items()):
        if re.fullmatch(signs, key(title)) and not named([*where, *settings.ignore], title):
            text = f"listing.{line} does not ask for {title} = {value}, so the other rows count."
            second = {line: where | {title: (value,)}}
            yield Doubt(text, {"ignore": [title]}, "they are left out", second)


def _faults(cells: list[str], patient: list[int], role: str, study: Study) -> Iterator[str]:
    if len(patient) != 1:
        yield (
            f"has {'several columns' if patient else 'no column'} for the patient; name it as the "
            f"study's listing.{role}.patient: {suggestion('patient', cells)}"
        )
    time = study.listing.long_tables[role].time
    if fault := headers.unit_fault("start", time, study.grid):
        yield f"column '{time}' {fault}"
