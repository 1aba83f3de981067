"""What was not read: events that are certain, files, patients, and text, which is only quoted."""

import re
from collections.abc import Iterator

from jtite_jax.blocks import listed
from jtite_jax.listing.checks.leftovers import Cell, Leftover
from jtite_jax.listing.doubts import Caution
from jtite_jax.listing.mapping.mapping import Mapping
from jtite_jax.listing.mapping.topics import OF_DLTS, Topic
from jtite_jax.listing.records.events import Stray
from jtite_jax.listing.records.join import Records
from jtite_jax.listing.values import responses
from jtite_jax.listing.values.clock import Clock
from jtite_jax.listing.values.words import flag, key, mentions_a_dlt, spaced
from jtite_jax.study.listing import ListingSettings

_QUOTED = 200  # characters of a text
_FORMATTING = r"\b(red|orange|amber|yellow|pink|colou?r\w*|highlight\w*|shad\w+|bold)\b"
_FILES = "These were not read, and so not searched for DLTs: {}. If they hold none, name them"
_TREATED = (
    "These patients do not count, but seem to have been treated. {}. Give them a start in the "
    "patients' table, or name that column or table"
)
_TEXTS = (
    "Text and formatting are not interpreted, and no DLT is counted for these. {}. Enter what they "
    "mean in the listing; then name the text, its column or its table"
)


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
    files = [f"'{sheet.name:.60}' ({sheet.fault})" for sheet, *_ in mapping.searched if sheet.fault]
    known = set(map(key, mapping.study.listing.ignore))
    listed_patients = {
        *(record.patient for record in read.records),
        *map(mapping.patients.name, read.rows.filtered),
    }
    treated, quotes = dict[str, str](), dict[tuple[str, str], str]()
    for left in (left for left in rows if left.patient not in with_dlts):
        for cell in (cell for cell in left.cells if not cell.is_used):
            quote = f'"{cell.text[:_QUOTED]}" ({", ".join(filter(None, [left.place, cell.title[:60]]))})'
            if (
                left.patient
                and left.patient not in listed_patients
                and _is_treated(cell, read.clock, as_of)
            ):
                treated.setdefault(left.patient, f"{left.patient}: {quote}")
            if _is_to_be_quoted(cell, left.patient) and key(cell.text[:_QUOTED]) not in known:
                quotes.setdefault(
                    (left.patient, cell.text), f"{left.patient}: {quote}".removeprefix(": ")
                )
    for text, items in (
        (_FILES, files),
        (_TREATED, [*treated.values()]),
        (_TEXTS, [*quotes.values()]),
    ):
        if items:
            said = text.format(listed(items, 100, "; "))
            yield Caution(code="unread", text=f"{said} in the study's listing.ignore.")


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
