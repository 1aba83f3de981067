"""What was not read: files, patients, and text, which is only quoted."""

import re
from collections.abc import Iterator
from math import inf

from jtite_jax.blocks import listed
from jtite_jax.listing.checks import signs
from jtite_jax.listing.checks.leftovers import QUOTED, Cell, Leftover, Search, day_in
from jtite_jax.listing.checks.witnesses import Testimony
from jtite_jax.listing.doubts import Caution
from jtite_jax.listing.mapping.topics import OF_DLTS, OTHER_ENDPOINTS, Topic
from jtite_jax.listing.values import responses
from jtite_jax.listing.values.words import key, mentions_a_dlt, says_no, spaced, worded_flag

_FILES = "These were not read, and so not searched for DLTs: {}. If they hold none, name them"
_TREATED = (
    "These patients do not count, but seem to have been treated. {}. Give them a start in the "
    "patients' table, or name that column or table"
)
_TEXTS = (
    "Text and formatting are not interpreted, and these patients count without a DLT. {}. Enter what "
    "it means in the listing; then write the patient and the text, as in '101: No DLT',"
)


def unread(search: Search, heard: Testimony, with_dlts: set[str]) -> Iterator[Caution]:
    """`with_dlts` are the patients whose DLT is counted, or named as left out."""
    rows = [row for row in search.rows if row.patient not in with_dlts]
    found = _files(search), _treated(rows, heard, search), _texts(rows, search)
    for text, items in zip((_FILES, _TREATED, _TEXTS), found, strict=True):
        if items:
            said = text.format(listed(items, 100, "; "))
            yield Caution(code="unread", text=f"{said} in the study's listing.ignore.")


def _files(search: Search) -> list[str]:
    faults = {
        row.table.sheet.name: "its rows name patients, and it has no header row"
        for row in search.rows
        if row.patient
        and not row.table.header.cells
        and any(map(worded_flag, row.source.cells))  # with a time, it could be that of a DLT
        and any(day_in(text, search.clock) is not None for text in row.source.cells)
    }
    faults |= {t.sheet.name: t.sheet.fault for t, *_ in search.tables if t.sheet.fault}
    return [f"'{name:.60}' ({fault})" for name, fault in faults.items()]


def _treated(rows: list[Leftover], heard: Testimony, search: Search) -> list[str]:
    """One quote for each patient who does not count, unless `where` removes them with their start."""
    patients, filtered = search.mapping.patients, search.read.rows.filtered
    known = {"", *(record.patient for record in search.read.records)}
    has_starts = "start" in patients.columns
    known |= {patients.name(r) for r in filtered if patients.text(r, "start") or not has_starts}

    def is_treated(cell: Cell) -> bool:
        if cell.topic in (Topic.DOSING, Topic.GIVEN):
            day = None if cell.is_used else search.clock.day(cell.text)
            return bool(worded_flag(cell.text)) or (day is not None and day < search.as_of)
        is_asked = cell.topic in (Topic.STATUS, Topic.FORM) and not cell.is_used
        return is_asked and re.match(signs.TREATED, spaced(cell.text)) is not None

    quotes: dict[str, str] = {}
    for row in (row for row in rows if row.patient not in known):
        for cell in filter(is_treated, row.cells):
            quotes.setdefault(row.patient, row.quote(cell))
    for name, day, witness in heard.first_doses(search.mapping.study.grid.agents):
        if name not in known and -inf < day < search.as_of:
            quotes.setdefault(name, f"{name:.40}: {search.clock.show(day)} ({witness})")
    return list(quotes.values())


def _texts(rows: list[Leftover], search: Search) -> list[str]:
    counting = {r.patient for r in search.read.records if r.evaluable and r.left is None}
    ignored = set(map(key, search.mapping.study.listing.ignore))
    quotes: dict[tuple[str, str], str] = {}
    for row in rows:
        for cell in row.unused:
            is_disputed = row.patient in counting and _disputes_the_patient(row, cell, search)
            names = (key(who + cell.text[:QUOTED]) for who in ("", row.patient))
            if (is_disputed or _bears_on_dlts(cell, row.patient)) and ignored.isdisjoint(names):
                quotes.setdefault((row.patient, cell.text), row.quote(cell))
    return list(quotes.values())


def _disputes_the_patient(row: Leftover, cell: Cell, search: Search) -> bool:
    """It may say that the patient should not count."""
    text, is_main = spaced(cell.text), row.table is search.mapping.patients
    return bool(
        cell.topic in (Topic.TEXT, Topic.STATUS)
        and (
            re.search(signs.NOT_EVALUABLE, text) or (is_main and re.search(signs.NO_PATIENT, text))
        )
        and not re.search(OTHER_ENDPOINTS, spaced(f"{cell.title} {cell.text}"))
        and not responses.is_category(cell.text, search.mapping.study.listing)
    )


def _bears_on_dlts(cell: Cell, patient: str) -> bool:
    is_an_answer = cell.topic == Topic.DLT or (cell.topic in OF_DLTS and says_no(cell.text))
    is_a_mention = mentions_a_dlt(cell.text) and not is_an_answer
    if patient:
        return is_a_mention or cell.topic == Topic.NOTE
    return is_a_mention and re.search(signs.KEY_OR_COUNT, spaced(cell.text)) is not None
