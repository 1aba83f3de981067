"""Unused columns that name DLTs, evaluability, censoring or leaving, and say more than the used ones."""

import re
from collections.abc import Iterator

from jtite_jax.blocks import listed
from jtite_jax.listing.checks.leftovers import Cell, Leftover
from jtite_jax.listing.doubts import Caution
from jtite_jax.listing.mapping.mapping import Mapping
from jtite_jax.listing.mapping.topics import Topic
from jtite_jax.listing.records.join import Records
from jtite_jax.listing.records.record import Record
from jtite_jax.listing.values.clock import Clock, is_missing_code
from jtite_jax.listing.values.numbers import readings
from jtite_jax.listing.values.words import flag, says_no, spaced
from jtite_jax.study.settings import Trial

_ENDS = (Topic.LEAVING, Topic.STOPPING, Topic.STATUS, Topic.LAST_VISIT, Topic.CENSORING)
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
    cells: dict[str, list[tuple[Cell, Leftover]]] = {}
    for row in rows:
        cells.setdefault(row.patient, []).extend(
            (cell, row) for cell in row.cells if not cell.is_used
        )
    # Where some rows answer a question, an empty one may not be assessed yet.
    asked = {
        cell.title
        for pairs in cells.values()
        for cell, row in pairs
        if row.table is mapping.patients and flag(cell.text) is not None
        if (cell.topic, flag(cell.text)) in ((Topic.DLT, False), (Topic.EVALUABLE, True))
    }
    news: dict[str, list[str]] = {}
    for record in (record for record in read.records if record.start <= as_of):
        pairs, known = cells.get(record.patient, []), _known_until(record, as_of, trial)
        said = [
            cell
            for cell, row in pairs
            if row.table is mapping.patients and _disputes_the_dlt(cell, record)
        ]
        if record.patient not in with_dlts:
            is_assessed = record.evaluable and known >= record.start + trial.cycle_days
            said += (cell for cell, _ in pairs if _speaks_against(cell, is_assessed))
            said += _earlier_ends(pairs, record, known, mapping, clock)
            for title in sorted(asked - {cell.title for cell, _ in pairs}) if is_assessed else ():
                news.setdefault(title, []).append(f"nothing for {record.patient}")
        for cell in said:
            news.setdefault(cell.title, []).append(f"'{cell.text:.40}' for {record.patient}")
    for title, examples in news.items():
        text = (
            f"The column '{title:.60}' was not used, and says what the used ones do not: "
            f"{listed(list(dict.fromkeys(examples)), 6)}. Name it in the study's listing.columns, or "
            "in listing.ignore."
        )
        yield Caution(code="unused_column", text=text)


def _known_until(record: Record, as_of: float, trial: Trial) -> float:
    """The last day on which the patient counts as free of a DLT."""
    ends = record.left, record.last_contact, record.dlt_censored
    return min(
        as_of, record.start + trial.days(trial.follow_up), *(end for end in ends if end is not None)
    )


def _disputes_the_dlt(cell: Cell, record: Record) -> bool:
    """Censoring that the DLT's column does not bear out."""
    is_censoring = (
        cell.topic in (Topic.CENSORING, Topic.DLT_CENSORING) and flag(cell.text) is not None
    )
    return is_censoring and flag(cell.text) == (record.dlt is not None)


def _speaks_against(cell: Cell, is_assessed: bool) -> bool:
    """A patient who counts as free of DLTs."""
    if cell.topic == Topic.DLT:
        return not (says_no(cell.text) or readings(cell.text) or is_missing_code(cell.text))
    is_open = says_no(cell.text) or spaced(cell.text) in (
        "pending",
        "incomplete",
        "ongoing",
        "not done",
    )
    against = {
        Topic.DLT_REVIEW: is_open,
        Topic.EVALUABLE: is_open or (not flag(cell.text) and re.search(_GONE, spaced(cell.text))),
        Topic.NOT_EVALUABLE: not says_no(cell.text),
    }
    return is_assessed and bool(against.get(Topic(cell.topic)))


def _earlier_ends(
    pairs: list[tuple[Cell, Leftover]], record: Record, known: float, mapping: Mapping, clock: Clock
) -> Iterator[Cell]:
    """The cells by which follow-up ended before the day `known`."""
    cycle_1 = min(known, record.start + mapping.study.trial.cycle_days)
    days = {cell: clock.day(cell.text) if flag(cell.text) is None else None for cell, _ in pairs}
    ends = [
        day
        for cell, day in days.items()
        if day is not None and cell.topic in (*_ENDS, Topic.LAST_DOSE)
    ]
    for cell, row in (pair for pair in pairs if pair[0].topic in _ENDS and record.evaluable):
        day, text = days[cell], spaced(cell.text)
        if day is None:
            is_main = row.table is mapping.patients
            is_reason = (
                cell.topic in (Topic.LEAVING, Topic.STOPPING) and is_main and not says_no(cell.text)
            )
            if not (re.search(_GONE, text) or (is_reason and not re.fullmatch(_STAYING, text))):
                continue
            day = max(ends, default=None) if is_main else row.day(clock, [])
            if day is None and record.left is None and (is_main or cell.topic == Topic.STATUS):
                yield cell
        # Follow-up goes on after the treatment, and a last visit is seldom today's.
        is_leaving = cell.topic == Topic.LEAVING and days[cell] is not None
        is_ongoing = (
            cell.topic in (Topic.LAST_VISIT, Topic.CENSORING)
            and known < record.start + mapping.study.trial.cycle_days
        )
        if (
            day is not None
            and record.start <= day < (known if is_leaving else cycle_1)
            and not is_ongoing
        ):
            yield cell
