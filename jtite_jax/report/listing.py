"""A listing as it was understood."""

from collections.abc import Iterator
from math import inf

from jtite_jax.blocks import Block, Heading, Table, Text, counted, listed
from jtite_jax.fields import dose_name
from jtite_jax.listing import findings
from jtite_jax.listing.read import Origin, TableOrigin
from jtite_jax.listing.roster import Roster
from jtite_jax.patients.cohorts import STAGES
from jtite_jax.patients.follow_up import follow_up_ends, left_unevaluated

_NOUNS = {"dlt": "DLTs", "activity": "Responses"}


def origin_text(origin: Origin) -> Text:
    def used(field: str, title: str) -> str:
        text = field if title == field else f"{field} from '{title}'"
        return f"{text} as levels" if field in origin["levels"] else text

    columns = {field: title for field, title in origin["columns"].items() if field != "last_seen"}
    kind = "table" if origin["tables"] else "sheet"
    sheet = f", {kind} '{origin['sheet']}'" if origin["sheet"] else ""
    sentences = [
        f"Read from {origin['file']}{sheet}.",
        f"Columns used: {', '.join(used(*pair) for pair in columns.items())}.",
        f"Columns not used: {listed(origin['unused_columns'], 60) or 'none'}.",
        *(_table_text(role, table) for role, table in origin["tables"].items()),
        *(f"Inferred from the file: {guess}." for guess in origin["inferred"]),
    ]
    if names := listed(origin["not_responses"]):
        sentences.append(f"By their category, these patients' times are no responses: {names}.")
    if names := listed(origin["unused_sheets"]):
        sentences.append(f"{kind.capitalize()}s not used: {names}.")
    return Text(" ".join(sentences))


def _table_text(role: str, table: TableOrigin) -> str:
    name = f"table '{table['table']}'" if table["table"] else "the same table"
    where = f" where {table['where']}" if table["where"] else ""
    columns = ", ".join(f"{field} from '{title}'" for field, title in table["columns"].items())
    return (
        f"{_NOUNS.get(role, 'Doses')} from {name}{where}, in {table['rows_used']:,} of its "
        f"{table['rows']:,} rows: {columns}."
    )


def _events(roster: Roster) -> Iterator[list[str]]:
    listing, listed_events = roster.listing, len(roster.events) - len(roster.listing.strays)
    for place, event in enumerate(roster.events):
        yield [
            event.patient,
            "DLT" if event.kind == "dlt" else "response",
            "" if event.day is None else listing.clock.show(event.day),
            listing.places[event.kind, event.patient] if place < listed_events else "",
            f"no: {event.cause}" if event.cause else "yes",
        ]


def roster_blocks(roster: Roster) -> Iterator[Block]:
    listing, grid = roster.listing, roster.study.grid
    yield Heading(
        f"{counted(len(roster.records), 'patient')} as of {listing.clock.show(listing.as_of)}"
    )
    for caution in findings.cautions(roster):
        yield Text(f"Caution ({caution['code']}): {caution['text']}", "warning")
    for doubt in (
        reading.doubts[0] for reading in listing.second_readings if not reading.doubts[1:]
    ):
        weighed = f"A meeting also decides as if {doubt.instead}, and says if that matters."
        yield Text(
            f"Doubt: {doubt.text} {weighed} {doubt.settling(roster.study.listing)}", "warning"
        )
    header = ["patient", "cohort", "dose", "start", "DLT", "response", "follow-up"]
    doses = sorted({record.dose for record in roster.records})
    footer = " ".join(f"{dose_name(dose)} is {grid.describe(dose)}." for dose in doses)
    yield Table(header, list(_rows(roster)), labels=len(header), footer=footer)
    if events := sorted(_events(roster)):
        note = "Of a long table, each patient's earliest row that counts."
        footer = note if listing.origin["tables"] else ""
        yield Table(["patient", "event", "on", "from", "counted"], events, "Events", 5, footer)
    for kind, noun in _NOUNS.items():
        causes = [event.cause for event in roster.events if event.kind == kind]
        counting = causes.count(None)
        yield Text(
            f"{noun} in the file: {len(causes)}, of which {counting} counted and "
            f"{len(causes) - counting} left out."
        )
    for note in findings.notes(roster):
        yield Text(f"Note: {note}")
    yield origin_text(listing.origin)


def _rows(roster: Roster) -> Iterator[list[str]]:
    patients = roster.patients
    # Also one who is marked so, and still awaited.
    unevaluated = left_unevaluated(patients, inf, roster.windows)
    complete = follow_up_ends(patients, roster.windows) <= roster.now
    for place in roster.as_listed():
        record, entry, cohort = roster.records[place], patients.entry[place], patients.cohort[place]
        spans = ("dlt_after", "activity_after", "left_after", "toxicity_known_for")
        dlt, activity, left, contact = (
            roster.show(entry + span) if (span := getattr(patients, name)[place]) < inf else ""
            for name in spans
        )
        if dlt:
            status = "DLT in cycle 1" if patients.dlt_after[place] <= 1 else "later DLT"
        elif left:
            status = "not evaluable" if unevaluated[place] else f"left {left}"
        elif contact:
            status = f"known to {contact}"
        elif complete[place]:
            status = "complete"
        else:
            is_over = roster.now - entry >= roster.study.trial.follow_up
            status = "late scan awaited" if is_over else f"in cycle {int(roster.now - entry) + 1}"
        number = STAGES[-cohort] if cohort < 0 else str(cohort + 1)
        dose, start = dose_name(record.dose), roster.show(entry)
        yield [record.patient, number, dose, start, dlt, activity, status]
