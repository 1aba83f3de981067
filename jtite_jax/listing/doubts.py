"""Where a listing's columns could be read, but the reading may be wrong."""

from collections.abc import Iterator
from difflib import get_close_matches
from typing import TypedDict

from jtite_jax.blocks import listed
from jtite_jax.listing import headers, responses, words
from jtite_jax.listing.columns import Layout, ignored
from jtite_jax.listing.database import is_ignored
from jtite_jax.listing.records import ZERO_OPTIONS, Records
from jtite_jax.listing.sheets import Sheet
from jtite_jax.study.study import Study

_OPTIONAL = ("last_seen", "last_contact", "cohort", "evaluable")


class Caution(TypedDict):
    code: str
    text: str


def doubts(layout: Layout, others: list[Sheet], found: Records, study: Study) -> Iterator[Caution]:
    skipped = ignored(layout.header.cells, study) | layout.replaced
    for column, title in layout.unused().items():
        if column not in skipped and (what := _looks_like(layout, column, title, study)):
            text = (
                f"The column '{title:.60}' was not used, and looks like {what}, which could change "
                "the data. Name it in the study's listing.columns, or in listing.ignore."
            )
            yield Caution(code="unused_column", text=text)
    for sheet in others:
        if sheet.fault and not is_ignored(sheet, study.listing):
            text = (
                f"The {sheet.title} could not be searched for DLTs to its end "
                f"({sheet.fault}). Remove it, or name it in the study's listing.ignore."
            )
            yield Caution(code="left_out", text=text)
    if found.zero_days:
        names = listed(sorted(set(found.zero_days)))
        text = f"An event at 0 was counted as one on day 0 for {names}; {ZERO_OPTIONS}."
        yield Caution(code="zero_day", text=text)
    for field in layout.columns:
        if what := headers.suggests_otherwise(field, layout.title(field), study.grid):
            text = (
                f"The column '{layout.title(field):.60}' was read as {field}, but its header "
                f"suggests {what}. Check the study's listing.columns."
            )
            yield Caution(code="doubtful_reading", text=text)


def _looks_like(layout: Layout, column: int, title: str, study: Study) -> str | None:
    """What an unused column seems to hold, if that could change the data."""
    values = layout.values(column)
    if not values or headers.is_bookkeeping(title):
        return None
    if what := headers.looks_like(title):
        return what
    if set(map(words.flag, values)) == {True, False} or None not in map(words.worded_flag, values):
        return "a flag"
    if all(responses.is_category(text, study.listing) for text in values):
        return "a response"
    if any(map(words.says_backfill, values)):
        return "a mark of backfill"
    absent = [field for field in _OPTIONAL if field not in layout.columns]
    return next((f"'{f}'" for f in get_close_matches(words.key(title), absent, 1, 0.75)), None)
