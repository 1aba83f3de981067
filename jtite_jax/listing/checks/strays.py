"""Events that are certain, in cells that no record rests on."""

from jtite_jax.listing.checks.leftovers import Cell, Leftover, Search
from jtite_jax.listing.mapping.patients import EVENTS
from jtite_jax.listing.mapping.topics import Topic
from jtite_jax.listing.records.events import Stray
from jtite_jax.listing.values import responses
from jtite_jax.listing.values.words import flag


def strays(search: Search) -> list[Stray]:
    """Each patient's first of each kind, unless the patient's record has that event."""
    mapping, read = search.mapping, search.read
    removed = {(id(mapping.patients), row.number): "listing.where" for row in read.rows.filtered}
    if table := mapping.long_tables.get("dlt"):
        filtered = read.long_rows["dlt"].filtered
        removed |= {(id(table), row.number): "listing.dlt.where" for row in filtered}
    events = list(read.strays)
    for row in (row for row in search.rows if row.patient):
        events += _in_row(row, removed.get((id(row.table), row.source.number)), search)
    known = {(e, r.patient) for r in read.records for e in EVENTS if getattr(r, e) is not None}
    firsts: dict[tuple[str, str], Stray] = {}
    for event in (event for event in events if event[:2] not in known):
        firsts.setdefault(event[:2], event)
    return list(firsts.values())


def _in_row(row: Leftover, removed_by: str | None, search: Search) -> list[Stray]:
    mapping, clock, events = search.mapping, search.clock, []
    cause = f"which {removed_by} removes" if removed_by else "outside the listing's columns"
    dlts = [cell for cell in row.cells if cell.topic in (Topic.DLT, Topic.DLT_CENSORING)]
    if _has_a_dlt(dlts, search):
        day = None if row.table is mapping.patients else row.day(clock, dlts)
        under = "" if removed_by else f", under '{dlts[0].title:.60}'"
        events.append(Stray("dlt", row.patient, day, f"in {row.place}, {cause}{under}"))
    scans = [cell for cell in row.unused if cell.topic in (Topic.RESPONSE, Topic.VALUE)]
    # In the table of scans, `where` has chosen among the categories.
    if row.table is not mapping.long_tables.get("activity") and _responds(scans, search):
        day = row.day(clock, scans)
        events.append(Stray("activity", row.patient, day, f"in {row.place}, {cause}"))
    return events


def _has_a_dlt(cells: list[Cell], search: Search) -> bool:
    """By a yes; or by a time, if no cell beside it says no."""
    answers = {flag(cell.text) for cell in cells if cell.topic == Topic.DLT}
    answers |= {flag(cell.text) is False for cell in cells if cell.topic == Topic.DLT_CENSORING}
    is_dated = any(search.clock.day(cell.text) is not None for cell in cells)
    return True in answers or (is_dated and False not in answers)


def _responds(cells: list[Cell], search: Search) -> bool:
    """By a category if the row has one, and else by a yes or a time."""
    settings = search.mapping.study.listing
    words = (cell.text.partition("(")[0] for cell in cells)  # as of "PR (-53%)"
    if categories := [text for text in words if responses.is_category(text, settings)]:
        return any(responses.counts(text, settings) for text in categories)
    texts = [cell.text for cell in cells if cell.topic == Topic.RESPONSE]
    is_said = any(flag(text) or search.clock.day(text) is not None for text in texts)
    return is_said and False not in map(flag, texts)
