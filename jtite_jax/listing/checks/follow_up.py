"""Unused cells by which a patient was followed for less time than the record has it."""

import re
from collections.abc import Iterator
from math import inf

from jtite_jax.listing.checks import signs
from jtite_jax.listing.checks.leftovers import Cell, Leftover, Search, day_in
from jtite_jax.listing.mapping.topics import DATA_CUT, Topic
from jtite_jax.listing.records.record import Record
from jtite_jax.listing.values.numbers import readings
from jtite_jax.listing.values.words import says_no, spaced

_LAST_SEEN = (Topic.LAST_VISIT, Topic.CENSORING, Topic.DAYS_FOLLOWED)
_ENDS = (Topic.LEAVING, Topic.STOPPING, Topic.STATUS)
Dated = Iterator[tuple[Cell, float]]


def known_until(record: Record, search: Search) -> float:
    trial = search.mapping.study.trial
    planned = record.start + trial.days(trial.follow_up)
    ends = search.as_of, planned, record.left, record.last_contact, record.dlt_censored
    return min(end for end in ends if end is not None)


def shortening(
    record: Record, rows: list[Leftover], cuts: list[tuple[Cell, float]], search: Search
) -> Iterator[Cell]:
    """`rows` are the patient's, and `cuts` the file's `data_cuts`."""
    start, known = record.start, known_until(record, search)
    cycle = search.mapping.study.trial.cycle_days
    last_day = start + cycle - 1  # many protocols end cycle 1 on day 28
    for cell, day in (*_days(record, rows, search), *_worded_ends(record, rows, search), *cuts):
        if cell.topic in _ENDS:  # follow-up goes on after the treatment, but cycle 1 needs both
            is_short = start <= day < min(known, inf if cell.topic == Topic.LEAVING else last_day)
        elif known < start + cycle:
            is_short = False  # the record does not claim a whole cycle
        elif cell.topic == Topic.DLT_WINDOW:
            is_short = day > search.as_of
        else:
            is_short = day < last_day
        if is_short:
            yield cell


def data_cuts(search: Search) -> Dated:
    """As in a title: "Data extracted on 2 March 2026". One before the trial is of something else."""
    first_start = min((record.start for record in search.read.records), default=inf)
    dated = rf"(?i)({DATA_CUT})\D{{0,12}}?(\d\w*[-./ ]?\w{{1,9}}[-./ ]?\d+)"
    for cell in (cell for row in search.rows if not row.patient for cell in row.cells):
        for words, date in re.findall(dated, cell.text[:500]):
            if (day := search.clock.day(date)) is not None and day >= first_start:
                yield Cell(Topic.LAST_VISIT, words, date), day


def _days(record: Record, rows: list[Leftover], search: Search) -> Dated:
    for cell in (cell for row in rows for cell in row.unused):
        if cell.topic == Topic.DAYS_FOLLOWED:
            yield from ((cell, record.start + days) for days in readings(cell.text).values())
        elif cell.topic in _LAST_SEEN and (
            visit := re.fullmatch(r"c1 ?d(\d\d?)", spaced(cell.text))
        ):
            yield cell, record.start + int(visit[1])
        elif cell.topic in (*_LAST_SEEN, *_ENDS, Topic.DLT_WINDOW):
            yield from [] if (day := day_in(cell.text, search.clock)) is None else [(cell, day)]


def _worded_ends(record: Record, rows: list[Leftover], search: Search) -> Dated:
    """Such as "Withdrew". Their day is that of the dates beside them, or else the start."""
    on_treatment = (*_ENDS, Topic.DOSING, Topic.GIVEN)
    days = (day_in(c.text, search.clock) for r in rows for c in r.unused if c.topic in on_treatment)
    last = max((day for day in days if day is not None and day > record.start), default=None)
    for row in rows:
        is_main = row.table is search.mapping.patients
        for cell in (c for c in row.unused if c.topic in _ENDS):
            text, is_status = spaced(cell.text), cell.topic == Topic.STATUS
            is_a_reason = not (is_status or says_no(cell.text) or re.match(signs.STAYING, text))
            is_gone = re.search(signs.GONE, text) or (is_main and is_a_reason)
            may_be_gone = is_gone or (not is_main and re.match(signs.REASON_TO_STOP, text))
            if not may_be_gone or day_in(cell.text, search.clock) is not None:
                continue
            day = last if is_main else row.day(search.clock, [])
            if day is None and is_gone and record.left is None and (is_main or is_status):
                day = record.start
            if day is not None:
                yield cell._replace(topic=Topic.STOPPING), day
