"""Step 5 for a long table of DLTs or of scans: each patient's earliest row that counts."""

from collections.abc import Iterator
from math import inf
from typing import NamedTuple

from jtite_jax.listing import responses, words
from jtite_jax.listing.clock import Clock
from jtite_jax.listing.leftovers import Stray
from jtite_jax.listing.long_tables import Opened
from jtite_jax.listing.records import Record
from jtite_jax.listing.rows import Names
from jtite_jax.listing.sheets import Row
from jtite_jax.study.study import Study

_NOUNS = {"dlt": "a DLT", "activity": "a response"}


class Roll(NamedTuple):
    """Everyone in the patients' table."""

    names: Names
    filtered: set[str]
    undosed: set[str]

    def patient_of(self, table: Opened, row: Row, what: str) -> str | None:
        """None where that is a fault."""
        name = self.names.find(table.name(row))
        if name is None:
            who = "who is not in the patients' table" if table.name(row) else "who is not named"
            table.fault(row, f"has {what} of a patient {who}")
        elif name in self.undosed:
            table.fault(row, f"has {what}, but the patient has no start")
            return None
        return name


class FirstEvents(NamedTuple):
    records: list[Record]  # with the event
    places: dict[str, str]  # by patient: the table and row that it came from
    strays: list[Stray]  # of patients whom the filter removed
    rows: int  # that count, with the repeats


def first_events(
    table: Opened, records: list[Record], roll: Roll, study: Study, clock: Clock
) -> FirstEvents:
    kind, firsts, counting = table.role, dict[str, tuple[float, Row]](), 0
    for row in table.kept:
        if not _counts(table, row, study):
            continue
        counting += 1
        name, day = roll.patient_of(table, row, _NOUNS[kind]), table.day(row, clock)
        if name and day is not None and day < firsts.get(name, (inf,))[0]:
            firsts[name] = day, row
    for record in records:
        if record.patient in firsts:
            _check_order(table, record, *firsts[record.patient], clock)
    return FirstEvents(
        records=[
            _with(record, kind, firsts[record.patient][0]) if record.patient in firsts else record
            for record in records
        ],
        places={name: table.place(row) for name, (_, row) in firsts.items()},
        strays=[
            Stray(
                kind, name, day, f"in {table.place(row)}, while listing.where removes the patient"
            )
            for name, (day, row) in firsts.items()
            if name in roll.filtered
        ],
        rows=counting,
    )


def unmatched_responses(table: Opened, roll: Roll, study: Study, clock: Clock) -> Iterator[Stray]:
    """A filter of scans that keeps no row at all may be misspelt, so its responses are accounted for."""
    quiet = table._replace(problems=[])  # a row that is left out has no faults
    for row in table.filtered if table.role == "activity" and not table.kept else ():
        name = roll.names.find(table.name(row))
        if name and table.text(row, "time") and _counts(quiet, row, study):
            cause = f"in {table.place(row)}, which listing.activity.where removes"
            yield Stray("activity", name, quiet.day(row, clock), cause)


def _with(record: Record, kind: str, day: float) -> Record:
    return record._replace(dlt=day) if kind == "dlt" else record._replace(activity=day)


def _counts(table: Opened, row: Row, study: Study) -> bool:
    if "response" not in table.layout.columns:
        return True
    if not (text := table.text(row, "response")):
        return False
    if (flag := words.flag(text)) is not None and not responses.is_listed(text, study.listing):
        return flag
    try:
        return responses.is_response(text[:200], study.listing)
    except ValueError as error:
        table.fault(row, f"{table.layout.title('response')} '{text:.60}' {error}")
        return False


def _check_order(table: Opened, record: Record, day: float, row: Row, clock: Clock) -> None:
    what = f"{_NOUNS[table.role]} on {clock.show(day)}"
    if day < record.start:
        table.fault(row, f"has {what}, before the start ({clock.show(record.start)})")
    elif record.last_seen is not None and day > record.last_seen:
        table.fault(
            row,
            f"has {what}, after last_seen ({clock.show(record.last_seen)}); correct one of them",
        )
