"""The patients' table and the long ones become records, or one error for all their faults."""

from typing import NamedTuple

from jtite_jax.blocks import listed
from jtite_jax.errors import InputError, refuse
from jtite_jax.listing.doubts import Assumed, Caution, Doubt
from jtite_jax.listing.mapping.headers import TIMES
from jtite_jax.listing.mapping.mapping import Mapping
from jtite_jax.listing.mapping.patients import EVENTS
from jtite_jax.listing.records.events import Stray, with_dlts, with_responses
from jtite_jax.listing.records.exposure import exposed, with_exposure
from jtite_jax.listing.records.reader import ListingOptions, Reader
from jtite_jax.listing.records.record import (
    ZERO_OPTIONS,
    Record,
    in_order,
    record_of,
    with_gaps,
    zero_days,
)
from jtite_jax.listing.records.roll import call_the_roll
from jtite_jax.listing.records.rows import Rows, long_rows, patients_rows, refuse_swapped_dates
from jtite_jax.listing.records.typed import typed_rows
from jtite_jax.listing.values.clock import Clock, guesses, settle
from jtite_jax.trial.state import MAX_PATIENTS


class Records(NamedTuple):
    records: list[Record]  # in order of entry, whatever the order of the rows
    clock: Clock
    # What was used.
    places: dict[tuple[str, str], str]  # by kind and patient: where each event stands
    rows_used: dict[str, int]  # of each long table
    levels: list[str]  # the fields that were read as levels
    inferred: list[str]  # what cells left open, and the rest of the file settled
    # What was left.
    rows: Rows  # of the patients' table
    long_rows: dict[str, Rows]
    not_responses: list[str]  # patients with a time whose category does not count
    strays: list[Stray]
    doubts: list[Doubt]
    cautions: list[Caution]
    notes: list[str]


def make_records(
    mapping: Mapping,
    source: str,
    clock: Clock,
    as_of: float,
    options: ListingOptions,
    stand_ins: list[Record],
) -> Records:
    """`stand_ins` take the places of a few patients who cannot be read."""
    study, patients, tables = mapping.study, mapping.patients, mapping.long_tables
    reader = Reader(mapping, options, clock, as_of, Assumed(study.listing))
    rows, long = patients_rows(patients), {role: long_rows(tables[role], reader) for role in tables}
    reader.clock, inferred = _settled(rows, long, reader)
    exposure = tables.get("exposure")
    roll = call_the_roll(
        rows, exposed(exposure, long["exposure"].kept, study) if exposure else set(), source, reader
    )
    _note_rows(rows, long, reader)

    (typed, levels), missed, rows_used = typed_rows(roll.dosed, reader), set[str](), {}
    if exposure:
        typed, missed, rows_used["exposure"] = with_exposure(
            exposure, long["exposure"].kept, typed, roll, reader
        )
    records = [record_of(row, reader) for row in typed]
    zeros = sorted(set(zero_days(typed, reader)))
    places = {(kind, row.patient): patients.place(row.row) for kind in EVENTS for row in typed}
    strays = []
    for kind, with_events in zip(EVENTS, (with_dlts, with_responses), strict=True):
        if kind in tables:
            events = with_events(tables[kind], long[kind], records, roll, reader)
            records, rows_used[kind] = events.records, events.used
            places |= {(kind, name): tables[kind].place(row) for name, row in events.rows.items()}
            strays += events.strays
    faulty = {problem.patient for problem in reader.problems}
    standing = [record for record in stand_ins if record.patient in faulty]
    if faulty and not len(faulty) == len(standing) <= len(stand_ins) / 2:
        raise _refusal(source, reader)
    records = [
        _if_missed(r, reader) if r.patient in missed else r
        for r in with_gaps(records, typed, reader)
    ]
    with_a_dlt = {r.patient for r in records if r.dlt is not None and r.dlt <= as_of}
    if early := sorted(missed & with_a_dlt):
        text = f"Patients who never had their assigned dose, and whose DLT counts at it: {listed(early)}."
        reader.notes.append(text)
        if early[1:]:
            reader.slip(f"{text} A lower dose may be toxic.", f"DLTs of {listed(early)}")
    if mapping.own_days and not clock.dated and len({record.start for record in records}) > 1:
        text = f"{listed(mapping.own_days)} usually counts from each patient's own start"
        reader.slip(f"{text}, but was read as days from the start of the trial.", "days")
    zero_day = f"An event at 0 was counted as one on day 0 for {listed(zeros)}; {ZERO_OPTIONS}."
    return Records(
        records=in_order([*(r for r in records if r.patient not in faulty), *standing], study.grid),
        clock=reader.clock,
        places=places,
        rows_used=rows_used,
        levels=levels,
        inferred=inferred,
        rows=rows,
        long_rows=long,
        not_responses=sorted(
            r.patient for r in typed if "activity" in r.values and r.values.get("response") is False
        ),
        strays=strays,
        doubts=[*reader.assumed.doubts(), *reader.doubts.values()],
        cautions=[Caution(code="zero_day", text=zero_day)] if zeros else [],
        notes=reader.notes,
    )


def _if_missed(record: Record, reader: Reader) -> Record:
    """A patient who never had the dose. In cycle 1 it may yet come, and a DLT counts at it anyway."""
    end = record.start + reader.study.trial.cycle_days
    is_through = end <= min(reader.as_of, end if record.left is None else record.left)
    is_open = is_through and record.evaluable and record.dlt is None
    if is_open and reader.assumed.otherwise("missed_dose", record.patient):
        return record._replace(evaluable=False)
    return record


def _settled(rows: Rows, long: dict[str, Rows], reader: Reader) -> tuple[Clock, list[str]]:
    """One database has one way of writing dates, so every table's cells are evidence of it."""
    mapping, others = reader.mapping, list[str]()
    times = [mapping.patients.text(row, field)[:200] for row in rows.kept for field in TIMES]
    for role, table in mapping.long_tables.items():
        times += (table.text(row, "time")[:200] for row in long[role].kept)
        others += (table.text(row, "time")[:200] for row in long[role].filtered)
        refuse_swapped_dates(table, [(row, table.text(row, "time")) for row in table.body], reader)
    marks = {table.sheet.delimiter for table in (mapping.patients, *mapping.long_tables.values())}
    clock = settle(reader.clock, reader.as_of, times + others, mapping.date_order, ";" in marks)
    return clock, guesses(reader.clock, clock, dict.fromkeys(times))


def _note_rows(rows: Rows, long: dict[str, Rows], reader: Reader) -> None:
    reader.notes += (
        f"Row {number} holds {kind}, and is left out." for number, kind in rows.summaries.items()
    )
    for role, table in reader.mapping.long_tables.items():
        title = table.sheet.title or "table"
        if not table.body:
            reader.notes.append(f"The {title} has no rows.")
        elif table.where.wanted and not long[role].kept:
            reader.notes.append(
                f"No row of the {title} has {table.where}: {table.where.values(table.body)}."
            )


def _refusal(source: str, reader: Reader) -> InputError:
    patients, lines = reader.mapping.patients, []
    is_alone = not reader.mapping.long_tables and patients.sheet.in_workbook
    for table, row, patient, cause in sorted(
        reader.problems, key=lambda p: (p.table is not patients, p.table.sheet.name, p.row)
    ):
        place = f"row {row}" if is_alone else table.sheet.at(f"row {row}")
        lines.append(f"{place} ({patient:.40}): {cause}" if patient else f"{place}: {cause}")
    return refuse(source, list(dict.fromkeys(lines)), most=MAX_PATIENTS)
