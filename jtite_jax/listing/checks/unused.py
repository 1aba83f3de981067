"""Unused columns that name DLTs, evaluability, censoring or leaving, and say more than the used ones."""

import re
from collections.abc import Iterator
from math import inf

from jtite_jax.blocks import listed
from jtite_jax.listing.checks.leftovers import Cell, Leftover
from jtite_jax.listing.doubts import Caution
from jtite_jax.listing.mapping.mapping import Mapping
from jtite_jax.listing.mapping.topics import DATA_CUT, OF_CENSORING, Topic
from jtite_jax.listing.records.join import Records
from jtite_jax.listing.records.record import Record
from jtite_jax.listing.values.clock import Clock, is_missing_code
from jtite_jax.listing.values.numbers import readings
from jtite_jax.listing.values.words import flag, mentions_a_dlt, says_no, spaced

_ENDS = (Topic.LEAVING, Topic.STOPPING, Topic.STATUS)
_ENOUGH = 0.75  # of the doses; the share that protocols usually ask of an evaluable patient
_OPEN = r"pending|incomplete|ongoing|not (yet|done|started)"
_COUNT = r"((n|no|number|patients) (of |with )?)?dlts?( n)?"
_STAYING = (
    r"(ongoing|on (study|treatment|trial)|active|continu\w+|alive|complete\w*|(in )?follow ?up)\b.*"
)
_GONE = (
    r"withdr|discon|\blost|\bdea(d|th)|died|deceased|off (study|treat|trial)|terminat|drop|replaced|"
    r"(not|non|in|un) ?evaluable|physician decision"
)


def unused_columns(
    rows: list[Leftover], with_dlts: set[str], mapping: Mapping, read: Records, as_of: float
) -> Iterator[Caution]:
    """`with_dlts` are the patients whose DLT is counted, or named as left out."""
    clock, trial = read.clock, mapping.study.trial
    of_patient: dict[str, list[Leftover]] = {}
    for row in rows:
        unused = [
            c for c in row.cells if not (c.is_used or (row.patient and c.topic == Topic.TEXT))
        ]
        of_patient.setdefault(row.patient, []).append(row._replace(cells=unused))
    main = [c for row in rows for c in row.cells if row.table is mapping.patients and not c.is_used]
    # Where some rows answer a question, an empty one may not be assessed yet.
    answers = {(Topic.DLT, False), (Topic.EVALUABLE, True)}
    answers -= {(Topic.DLT, False)} if "dlt_flag" in mapping.patients.columns else set()
    asked = {c.title for c in main if (c.topic, flag(c.text)) in answers}
    most_taken = {
        c.title: _number(c)
        for c in sorted((c for c in main if c.topic == Topic.INTAKE), key=_number)
    }
    cuts = [cut for row in of_patient.get("", ()) for cell in row.cells for cut in _data_cut(cell)]

    first_start = min((record.start for record in read.records), default=0)  # no cut is older
    news: dict[str, list[str]] = {}
    for record in (record for record in read.records if record.start <= as_of):
        name, own_rows = record.patient, of_patient.get(record.patient, [])
        cells = [cell for row in own_rows for cell in row.cells]
        said = [cell for cell in cells if _disputes_the_dlt(cell, record) and cell in main]
        last = record.start + trial.days(trial.follow_up)
        ends = as_of, last, record.left, record.last_contact, record.dlt_censored
        known = min(end for end in ends if end is not None)
        cycle_1 = record.start + trial.cycle_days
        if name not in with_dlts:
            said += filter(_may_be_a_dlt, cells)
        if name not in with_dlts and record.evaluable:
            said += _earlier_ends(own_rows, record, known, mapping, clock)
        if name not in with_dlts and record.evaluable and known >= cycle_1:
            said += (
                c
                for c in (*cells, *(cut for cut in cuts if clock.span(cut.text)[0] >= first_start))
                if _denies_assessment(c, record.start, cycle_1, as_of, most_taken, clock)
            )
            said += (
                Cell("", title, "") for title in sorted(asked - {cell.title for cell in cells})
            )
            given = {clock.span(c.text)[0]: c for c in cells if c.topic == Topic.GIVEN}
            if known - trial.cycle_days < min(given, default=inf) <= as_of:  # so it started later
                said.append(given[min(given)])
        for cell in said:
            text = f"'{cell.text:.40}'" if cell.text else "nothing"
            news.setdefault(cell.title, []).append(f"{text} for {name}")
    news |= _greater_totals(mapping, len(with_dlts))
    for title, examples in news.items():
        text = (
            f"'{title:.60}' was not used, and says what the used columns do not: "
            f"{listed(list(dict.fromkeys(examples)), 6)}. Enter that in the listing, or name it in the "
            "study's listing.columns or listing.ignore."
        )
        if title not in mapping.study.listing.ignore:
            yield Caution(code="unused_column", text=text)


def _greater_totals(mapping: Mapping, known: int) -> Iterator[tuple[str, list[str]]]:
    """A summary by cohort may be newer than the patients' rows."""
    for table in (table for table in mapping.searched if "patient" not in table.columns):
        rows = [
            row for row in table.body if not re.search(r"(?i)total|\ball\b", " ".join(row.cells))
        ]
        for n in (n for n in table.topics if re.fullmatch(_COUNT, spaced(table.heading(n)))):
            total = sum(int(text) for row in rows if re.fullmatch(r"\d\d?", text := row.text(n)))
            if total > known:
                yield table.heading(n), [f"a total of {total} in the {table.sheet.title}"]


def _number(cell: Cell) -> float:
    return min(readings(cell.text.removesuffix("%").strip()).values(), default=-1)


def _data_cut(cell: Cell) -> Iterator[Cell]:
    """As in a title: "Data extracted on 2 March 2026"."""
    for words, date in re.findall(
        rf"(?i)({DATA_CUT})\D{{0,12}}?(\d\w*[-./ ]?\w{{1,9}}[-./ ]?\d+)", cell.text[:500]
    ):
        yield Cell(Topic.LAST_VISIT, words, date)


def _disputes_the_dlt(cell: Cell, record: Record) -> bool:
    return cell.topic in OF_CENSORING and flag(cell.text) == (record.dlt is not None)


def _may_be_a_dlt(cell: Cell) -> bool:
    return cell.topic == Topic.DLT and not (
        says_no(cell.text) or readings(cell.text) or is_missing_code(cell.text)
    )


def _denies_assessment(
    cell: Cell,
    start: float,
    cycle_1: float,
    as_of: float,
    most_taken: dict[str, float],
    clock: Clock,
) -> bool:
    """Of a patient who counts as evaluable, and through cycle 1 without a DLT."""
    text, day = spaced(cell.text), clock.day(cell.text) if flag(cell.text) is None else None
    is_open = (says_no(cell.text) and not mentions_a_dlt(text)) or bool(re.fullmatch(_OPEN, text))
    match cell.topic:
        case Topic.DLT_REVIEW | Topic.EVALUABLE:
            return is_open or re.search(_GONE, text) is not None
        case Topic.DLT_WINDOW:
            return is_open or (day is not None and day > as_of)
        case Topic.NOT_EVALUABLE:
            return not says_no(cell.text)
        case Topic.LAST_VISIT | Topic.CENSORING:
            if visit := re.fullmatch(r"c1 ?d(\d\d?)", text):
                day = start + int(visit[1])
            return day is not None and day < cycle_1 - 1  # many protocols end it on day 28
        case Topic.CONSENT:  # then the start is mistyped
            return day is not None and day >= start + 1
        case Topic.DAYS_FOLLOWED:
            return 0 <= _number(cell) < cycle_1 - start - 1
        case Topic.INTAKE:
            return 0 <= _number(cell) < _ENOUGH * most_taken.get(cell.title, 0)
    return False


def _earlier_ends(
    rows: list[Leftover], record: Record, known: float, mapping: Mapping, clock: Clock
) -> Iterator[Cell]:
    """The cells by which the patient left before the day `known`, or stopped treatment in cycle 1."""
    cycle_1 = min(known, record.start + mapping.study.trial.cycle_days - 1)
    dated = (
        cell
        for row in rows
        for cell in row.cells
        if cell.topic in (*_ENDS, Topic.DOSING, Topic.GIVEN)
    )
    days = {
        cell: day
        for cell in dated
        if flag(cell.text) is None and (day := clock.day(cell.text)) is not None
    }
    last = max((day for day in days.values() if day > record.start), default=None)
    for row in rows:
        is_main = row.table is mapping.patients
        for cell in (cell for cell in row.cells if cell.topic in _ENDS):
            text = spaced(cell.text)
            is_a_reason = is_main and cell.topic != Topic.STATUS and not says_no(cell.text)
            if cell in days:
                day, end = days.get(cell), known if cell.topic == Topic.LEAVING else cycle_1
            elif re.search(_GONE, text) or (is_a_reason and not re.fullmatch(_STAYING, text)):
                # Words take their day from the dates beside them.
                day, end = last if is_main else row.day(clock, []), cycle_1
            elif not is_main and re.match("progress|disease progress|adverse event", text):
                day, end = row.day(clock, []) or inf, cycle_1
            else:
                continue
            is_open = record.left is None and (is_main or cell.topic == Topic.STATUS)
            if is_open if day is None else record.start <= day < end:
                yield cell
