"""What was not read: files, events that are certain, and text, which is quoted and not interpreted."""

from collections.abc import Iterator

from jtite_jax.blocks import listed
from jtite_jax.listing.checks.leftovers import OF_DLTS, Cell, Leftover
from jtite_jax.listing.doubts import Caution
from jtite_jax.listing.mapping.mapping import Mapping
from jtite_jax.listing.mapping.topics import Topic
from jtite_jax.listing.records.events import Stray
from jtite_jax.listing.records.join import Records
from jtite_jax.listing.values import responses
from jtite_jax.listing.values.clock import Clock
from jtite_jax.listing.values.words import flag, key, mentions_a_dlt
from jtite_jax.study.listing import ListingSettings

_QUOTED = 200  # characters of a text


def strays(rows: list[Leftover], mapping: Mapping, read: Records) -> list[Stray]:
    """Each patient's first of each kind, unless the patient's record has that event."""
    events = list(read.strays)
    for row in rows:
        cause = f"{row.place}, {row.why}"
        dlts = [cell for cell in row.cells if cell.topic in (Topic.DLT, Topic.DLT_CENSORING)]
        if _has_a_dlt(dlts, read.clock):
            day = row.day(read.clock, dlts) if row.table is not mapping.patients else None
            events.append(Stray("dlt", row.patient, day, cause))
        # In the table of scans, `where` has chosen among the categories.
        is_chosen = row.table is mapping.long_tables.get("activity")
        scans = [
            c
            for c in row.cells
            if c.topic in (Topic.RESPONSE, Topic.VALUE) and not (c.is_used or is_chosen)
        ]
        if _responds(scans, read.clock, mapping.study.listing):
            events.append(Stray("activity", row.patient, row.day(read.clock, scans), cause))
    known = {
        (kind, r.patient)
        for r in read.records
        for kind in ("dlt", "activity")
        if getattr(r, kind) is not None
    }
    firsts = {event[:2]: event for event in reversed(events) if event[:2] not in known}
    return list(firsts.values())[::-1]


def _has_a_dlt(cells: list[Cell], clock: Clock) -> bool:
    """By a yes; or by a time, if no cell beside it says no."""
    answers = {flag(cell.text) for cell in cells if cell.topic == Topic.DLT}
    answers |= {flag(cell.text) is False for cell in cells if cell.topic == Topic.DLT_CENSORING}
    has_a_time = any(clock.day(cell.text) is not None for cell in cells)
    return True in answers or (False not in answers and has_a_time)


def _responds(cells: list[Cell], clock: Clock, settings: ListingSettings) -> bool:
    """By a category if the row has one, and else by a yes or a time."""
    if categories := [cell.text for cell in cells if responses.is_category(cell.text, settings)]:
        return any(responses.counts(text, settings) for text in categories)
    texts = [cell.text for cell in cells if cell.topic == Topic.RESPONSE]
    return False not in map(flag, texts) and any(flag(t) or clock.day(t) is not None for t in texts)


def unread(rows: list[Leftover], with_dlts: set[str], mapping: Mapping) -> Iterator[Caution]:
    """`with_dlts` are the patients whose DLT is counted, or named as left out."""
    ignored = mapping.study.listing.ignore
    sheets = (
        table.sheet for table in mapping.others if not any(map(table.sheet.is_called, ignored))
    )
    if files := [f"'{sheet.name:.60}' ({sheet.fault})" for sheet in sheets if sheet.fault]:
        text = (
            f"Not read, and so not searched for DLTs: {listed(files, joint='; ')}. If they hold none, "
            "name them in the study's listing.ignore."
        )
        yield Caution(code="unread", text=text)
    known, quotes = set(map(key, ignored)), dict[tuple[str, str], str]()
    for row in (row for row in rows if row.patient not in with_dlts):
        for cell in row.cells:
            is_prose = not cell.is_used and cell.topic not in (*OF_DLTS, Topic.FORM)
            is_about_it = cell.topic == Topic.DLT_NOTE or (is_prose and mentions_a_dlt(cell.text))
            if is_about_it and key(cell.text[:_QUOTED]) not in known:
                place = ", ".join(filter(None, [row.place, cell.title[:60]]))
                quotes.setdefault(
                    (row.patient, cell.text), f'{row.patient}: "{cell.text[:_QUOTED]}" ({place})'
                )
    if quotes:
        text = (
            f"Text is not interpreted, and this speaks of a DLT of a patient with none counted. "
            f"{listed(list(quotes.values()), 100, '; ')}. Enter any DLT in the listing; then name the "
            "text, its column or its table in the study's listing.ignore."
        )
        yield Caution(code="unread", text=text)
