"""What was not read: events that are certain, files, patients, and text, which is only quoted."""

import re
from collections.abc import Iterator

from jtite_jax.blocks import listed
from jtite_jax.listing.checks.leftovers import QUOTED, Cell, Leftover
from jtite_jax.listing.doubts import Caution
from jtite_jax.listing.mapping.mapping import Mapping
from jtite_jax.listing.mapping.topics import OF_DLTS, OTHER_ENDPOINTS, Topic
from jtite_jax.listing.records.events import Stray
from jtite_jax.listing.records.join import Records
from jtite_jax.listing.values import responses
from jtite_jax.listing.values.clock import Clock
from jtite_jax.listing.values.words import flag, key, mentions_a_dlt, says_no, spaced, worded_flag
from jtite_jax.study.listing import ListingSettings

_FORMATTING = r"\b(red|orange|amber|yellow|pink|colou?r\w*|highlight\w*|shad\w+|bold)\b"
_SOME_DLTS = r"\b(one|two|three|[1-9]|another|new|further) dlts? (?!(\w+ )?(in|of) (\d|three|six))"
_NOT_EVALUABLE = r"\b(not|non|in|un) ?[eé]valuable|\b(be|was) replaced"
_NO_PATIENT = (
    r"\b(not|never) (treated|dosed)|^placebo|dummy|training|\btest (patient|subject|record)|duplicate|"
    r"transferred|in error|volunteer|same (pt|patient)|intra ?patient|\bdied|"
    r"actual\w* (first dos|start|given)"
)
_FILES = "These were not read, and so not searched for DLTs: {}. If they hold none, name them"
_TREATED = (
    "These patients do not count, but seem to have been treated. {}. Give them a start in the "
    "patients' table, or name that column or table"
)
_TEXTS = (
    "Text and formatting are not interpreted, and these patients count without a DLT. {}. Enter what "
    "it means in the listing; then write the patient and the text, as in '101: No DLT',"
)


def strays(rows: list[Leftover], mapping: Mapping, read: Records) -> list[Stray]:
    """Each patient's first of each kind, unless the patient's record has that event."""
    removed = {(id(mapping.patients), row.number): "listing.where" for row in read.rows.filtered}
    if "dlt" in read.long_rows:
        table, filtered = mapping.long_tables["dlt"], read.long_rows["dlt"].filtered
        removed |= {(id(table), row.number): "listing.dlt.where" for row in filtered}
    events = list(read.strays)
    for row in (row for row in rows if row.patient):
        by = removed.get((id(row.table), row.source.number))
        cause = f"in {row.place}, " + (
            f"which {by} removes" if by else "outside the listing's columns"
        )
        dlts = [cell for cell in row.cells if cell.topic in (Topic.DLT, Topic.DLT_CENSORING)]
        if _has_a_dlt(dlts, read.clock):
            day = None if row.table is mapping.patients else row.day(read.clock, dlts)
            events.append(
                Stray(
                    "dlt",
                    row.patient,
                    day,
                    cause if by else f"{cause}, under '{dlts[0].title:.60}'",
                )
            )
        scans = [c for c in row.cells if c.topic in (Topic.RESPONSE, Topic.VALUE) and not c.is_used]
        # In the table of scans, `where` has chosen among the categories.
        if row.table is not mapping.long_tables.get("activity") and _responds(
            scans, read.clock, mapping.study.listing
        ):
            events.append(Stray("activity", row.patient, row.day(read.clock, scans), cause))
    known = {("dlt", record.patient) for record in read.records if record.dlt is not None}
    known |= {
        ("activity", record.patient) for record in read.records if record.activity is not None
    }
    firsts: dict[tuple[str, str], Stray] = {}
    for event in (event for event in events if event[:2] not in known):
        firsts.setdefault(event[:2], event)
    return list(firsts.values())


def _has_a_dlt(cells: list[Cell], clock: Clock) -> bool:
    """By a yes; or by a time, if no cell beside it says no."""
    answers = {flag(cell.text) for cell in cells if cell.topic == Topic.DLT}
    answers |= {flag(cell.text) is False for cell in cells if cell.topic == Topic.DLT_CENSORING}
    return True in answers or (
        False not in answers and any(clock.day(c.text) is not None for c in cells)
    )


def _responds(cells: list[Cell], clock: Clock, settings: ListingSettings) -> bool:
    """By a category if the row has one, and else by a yes or a time."""
    words = (cell.text.partition("(")[0] for cell in cells)  # as of "PR (-53%)"
    if categories := [text for text in words if responses.is_category(text, settings)]:
        return any(responses.counts(text, settings) for text in categories)
    texts = [cell.text for cell in cells if cell.topic == Topic.RESPONSE]
    return False not in map(flag, texts) and any(flag(t) or clock.day(t) is not None for t in texts)


def unread(
    rows: list[Leftover], with_dlts: set[str], mapping: Mapping, read: Records, as_of: float
) -> Iterator[Caution]:
    """`with_dlts` are the patients whose DLT is counted, or named as left out."""
    faults = {
        row.table.sheet.name: "its rows name patients, and it has no header row"
        for row in rows
        if row.patient and not row.table.header.cells and _is_a_record(row, read.clock)
    }
    faults |= {sheet.name: sheet.fault for sheet, *_ in mapping.searched if sheet.fault}
    files = [f"'{name:.60}' ({fault})" for name, fault in faults.items()]
    counting = {r.patient for r in read.records if r.evaluable and r.left is None}
    known = set(map(key, mapping.study.listing.ignore))
    listed_patients = {
        *(record.patient for record in read.records),
        *map(mapping.patients.name, read.rows.filtered),
    }
    treated, quotes = dict[str, str](), dict[tuple[str, str], str]()
    for row in (row for row in rows if row.patient not in with_dlts):
        for cell in (cell for cell in row.cells if not cell.is_used):
            if (
                row.patient
                and row.patient not in listed_patients
                and _is_treated(cell, read.clock, as_of)
            ):
                treated.setdefault(row.patient, row.quote(cell))
            is_disputed = row.patient in counting and _disputes_the_patient(row, cell, mapping)
            is_telling = is_disputed or _is_to_be_quoted(cell, row.patient)
            if is_telling and known.isdisjoint(
                key(who + cell.text[:QUOTED]) for who in ("", row.patient)
            ):
                quotes.setdefault((row.patient, cell.text), row.quote(cell))
    for text, items in (
        (_FILES, files),
        (_TREATED, [*treated.values()]),
        (_TEXTS, [*quotes.values()]),
    ):
        if items:
            said = text.format(listed(items, 100, "; "))
            yield Caution(code="unread", text=f"{said} in the study's listing.ignore.")


def _is_a_record(row: Leftover, clock: Clock) -> bool:
    """It has a time and a yes, which could be those of a DLT."""
    times = (clock.day(text) for text in row.source.cells if flag(text) is None)
    return any(map(worded_flag, row.source.cells)) and any(day is not None for day in times)


def _disputes_the_patient(row: Leftover, cell: Cell, mapping: Mapping) -> bool:
    """It may say that the patient should not count."""
    signs = f"{_NOT_EVALUABLE}|{_NO_PATIENT}" if row.table is mapping.patients else _NOT_EVALUABLE
    return bool(
        cell.topic in (Topic.TEXT, Topic.STATUS)
        and re.search(signs, spaced(cell.text))
        and not re.search(OTHER_ENDPOINTS, spaced(f"{cell.title} {cell.text}"))
        and not responses.is_category(cell.text, mapping.study.listing)
    )


def _is_treated(cell: Cell, clock: Clock, as_of: float) -> bool:
    if cell.topic in (Topic.DOSING, Topic.GIVEN):
        return (day := clock.day(cell.text)) is not None and day < as_of
    signs = {Topic.STATUS: "on treat|dosed|treated", Topic.FORM: r"c(ycle )?1 ?d(ay )?([2-9]|\d\d)"}
    return any(cell.topic == t and re.match(sign, spaced(cell.text)) for t, sign in signs.items())


def _is_to_be_quoted(cell: Cell, patient: str) -> bool:
    """Of text about nobody, only a count or a key to the formatting is, and no title or legend."""
    is_an_answer = cell.topic == Topic.DLT or (cell.topic in OF_DLTS and says_no(cell.text))
    is_a_mention = mentions_a_dlt(cell.text) and not is_an_answer
    if patient:
        return is_a_mention or cell.topic == Topic.NOTE
    # A count starts its sentence, unlike the number in "cycle 1 DLT".
    signs = f"{_FORMATTING}|^{_SOME_DLTS}"
    return is_a_mention and re.search(signs, spaced(cell.text) + " ") is not None
