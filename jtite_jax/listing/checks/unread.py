"""What was not read: events that are certain, files, patients, and text, which is only quoted."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from jtite_jax.blocks import listed
from jtite_jax.listing.checks.leftovers import Cell, Leftover
from jtite_jax.listing.doubts import Caution
from jtite_jax.listing.mapping.mapping import Mapping
from jtite_jax.listing.mapping.topics import OF_DLTS, OTHER_ENDPOINTS, Topic
from jtite_jax.listing.records.events import Stray
from jtite_jax.listing.records.join import Records
from jtite_jax.listing.values import responses
from jtite_jax.listing.values.clock import Clock
from jtite_jax.listing.values.words import flag, key, mentions_a_dlt, spaced, worded_flag
from jtite_jax.study.listing import ListingSettings

_QUOTED = 200  # characters of a text
_FORMATTING = r"\b(red|orange|amber|yellow|pink|colou?r\w*|highlight\w*|shad\w+|bold)\b"
_NOT_EVALUABLE = r"\b(not|non|in|un) ?evaluable|\b(be|was) replaced"
_NO_PATIENT = (
    r"\b(not|never) (treated|dosed)|placebo|dummy|training|\btest (patient|subject|record)|duplicate|"
    r"transferred|in error|volunteer"
)
_PERSONAL = r"name|initials|address|contact|phone|mail"
_FILES = "These were not read, and so not searched for DLTs: {}. If they hold none, name them"
_TREATED = (
    "These patients do not count, but seem to have been treated. {}. Give them a start in the "
    "patients' table, or name that column or table"
)
_TEXTS = (
    "Text and formatting are not interpreted, and these patients count without a DLT. {}. Enter what "
    "it means in the listing; then name the text, its column or its table"
)


class Remark(NamedTuple):
    patients: set[str]  # of whom it is said
    quote: str


def strays(rows: list[Leftover], mapping: Mapping, read: Records) -> list[Stray]:
    """Each patient's first of each kind, unless the patient's record has that event."""
    removed = {(id(mapping.patients), row.number): "listing.where" for row in read.rows.filtered}
    for row in read.long_rows["dlt"].filtered if "dlt" in read.long_rows else ():
        removed[id(mapping.long_tables["dlt"]), row.number] = "listing.dlt.where"
    events = list(read.strays)
    for left in (left for left in rows if left.patient):
        by = removed.get((id(left.table), left.row.number))
        cause = f"in {left.place}, " + (
            f"which {by} removes" if by else "outside the listing's columns"
        )
        dlts = [cell for cell in left.cells if cell.topic in (Topic.DLT, Topic.DLT_CENSORING)]
        if _has_a_dlt(dlts, read.clock):
            day = None if left.table is mapping.patients else left.day(read.clock, dlts)
            events.append(Stray("dlt", left.patient, day, cause))
        scans = [
            c for c in left.cells if c.topic in (Topic.RESPONSE, Topic.VALUE) and not c.is_used
        ]
        # In the table of scans, `where` has chosen among the categories.
        if left.table is not mapping.long_tables.get("activity") and _responds(
            scans, read.clock, mapping.study.listing
        ):
            events.append(Stray("activity", left.patient, left.day(read.clock, scans), cause))
    known = {("dlt", record.patient) for record in read.records if record.dlt is not None}
    known |= {
        ("activity", record.patient) for record in read.records if record.activity is not None
    }
    return list({event[:2]: event for event in events[::-1] if event[:2] not in known}.values())[
        ::-1
    ]


def _has_a_dlt(cells: list[Cell], clock: Clock) -> bool:
    """By a yes; or by a time, if no cell beside it says no."""
    answers = {flag(cell.text) for cell in cells if cell.topic == Topic.DLT}
    answers |= {flag(cell.text) is False for cell in cells if cell.topic == Topic.DLT_CENSORING}
    return True in answers or (
        False not in answers and any(clock.day(c.text) is not None for c in cells)
    )


def _responds(cells: list[Cell], clock: Clock, settings: ListingSettings) -> bool:
    """By a category if the row has one, and else by a yes or a time."""
    if categories := [cell.text for cell in cells if responses.is_category(cell.text, settings)]:
        return any(responses.counts(text, settings) for text in categories)
    texts = [cell.text for cell in cells if cell.topic == Topic.RESPONSE]
    return False not in map(flag, texts) and any(flag(t) or clock.day(t) is not None for t in texts)


def unread(
    rows: list[Leftover], with_dlts: set[str], mapping: Mapping, read: Records, as_of: float
) -> Iterator[Caution]:
    """`with_dlts` are the patients whose DLT is counted, or named as left out."""
    faults = {
        left.table.sheet.name: "its rows name patients, and it has no header row"
        for left in rows
        if left.patient and not left.table.header.cells and _is_a_record(left, read.clock)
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
    for left in (left for left in rows if left.patient not in with_dlts):
        for cell in (cell for cell in left.cells if not cell.is_used):
            if (
                left.patient
                and left.patient not in listed_patients
                and _is_treated(cell, read.clock, as_of)
            ):
                treated.setdefault(left.patient, _quoted(left, cell))
            is_disputed = left.patient in counting and _disputes_the_patient(left, cell, mapping)
            is_telling = is_disputed or _is_to_be_quoted(cell, left.patient)
            if is_telling and key(cell.text[:_QUOTED]) not in known:
                quotes.setdefault((left.patient, cell.text), _quoted(left, cell))
    for text, items in (
        (_FILES, files),
        (_TREATED, [*treated.values()]),
        (_TEXTS, [*quotes.values()]),
    ):
        if items:
            said = text.format(listed(items, 100, "; "))
            yield Caution(code="unread", text=f"{said} in the study's listing.ignore.")


def remarks(rows: list[Leftover]) -> list[Remark]:
    """All other prose. No list of words finds what matters in it, so a person must."""
    found: dict[str, Remark] = {}
    for left in (left for left in rows if left.patient):
        for cell in (cell for cell in left.cells if not cell.is_used):
            if cell.text in found:
                found[cell.text].patients.add(left.patient)
            elif _is_prose(cell.text) and not re.search(_PERSONAL, spaced(cell.title)):
                found[cell.text] = Remark({left.patient}, _quoted(left, cell))
    return list(found.values())


def _is_prose(text: str) -> bool:
    has_words = text.count(" ") > 1 and re.search(r"[^\W\d]{2}\W+[^\W\d]{2}", text) is not None
    return has_words and not mentions_a_dlt(text)


def _quoted(left: Leftover, cell: Cell) -> str:
    place = ", ".join(filter(None, [left.place, cell.title[:60]]))
    return f'{left.patient}: "{cell.text[:_QUOTED]}" ({place})'.removeprefix(": ")


def _is_a_record(left: Leftover, clock: Clock) -> bool:
    """It has a time and a yes, which could be those of a DLT."""
    times = (clock.day(text) for text in left.row.cells if flag(text) is None)
    return any(map(worded_flag, left.row.cells)) and any(day is not None for day in times)


def _disputes_the_patient(left: Leftover, cell: Cell, mapping: Mapping) -> bool:
    """It may say that the patient should not count."""
    signs = f"{_NOT_EVALUABLE}|{_NO_PATIENT}" if left.table is mapping.patients else _NOT_EVALUABLE
    return bool(
        cell.topic in (Topic.TEXT, Topic.STATUS)
        and re.search(signs, spaced(cell.text))
        and not re.search(OTHER_ENDPOINTS, spaced(f"{cell.title} {cell.text}"))
        and not responses.is_category(cell.text, mapping.study.listing)
    )


def _is_treated(cell: Cell, clock: Clock, as_of: float) -> bool:
    if cell.topic == Topic.DOSING:
        return (day := clock.day(cell.text)) is not None and day < as_of
    return (
        cell.topic == Topic.STATUS
        and re.match("on treat|dosed|treated", spaced(cell.text)) is not None
    )


def _is_to_be_quoted(cell: Cell, patient: str) -> bool:
    """Of text about nobody, only a key to the formatting is: a legend that spells DLT out is not."""
    is_a_mention = cell.topic not in OF_DLTS and mentions_a_dlt(cell.text)
    if patient:
        return is_a_mention or cell.topic == Topic.NOTE
    return is_a_mention and re.search(_FORMATTING, spaced(cell.text)) is not None
