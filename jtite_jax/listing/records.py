"""Step 5: a row's values as one patient's record, if they agree with each other."""

from collections.abc import Iterable, Iterator
from math import inf
from typing import NamedTuple

from jtite_jax.listing.clock import Clock
from jtite_jax.listing.columns import EVENTS, TIMES, Layout
from jtite_jax.listing.rows import Problem
from jtite_jax.listing.values import BESIDE, ListingOptions, TypedRow
from jtite_jax.study.grid import Grid

ZERO_OPTIONS = (
    "set listing.zero_is_none = true in the study if 0 means none, or give --days-not-flags "
    "if it is a day"
)


class Record(NamedTuple):
    """Times are days on the listing's clock, or None."""

    patient: str
    dose: tuple[int, int]
    start: float
    dlt: float | None
    activity: float | None
    last_seen: float | None
    cohort: str | None
    last_contact: float | None
    dlt_censored: float | None
    activity_censored: float | None
    evaluable: bool


class Records(NamedTuple):
    records: list[Record]
    not_responses: list[str]  # patients with a time whose category does not count
    zero_days: list[str]  # patients whose event at 0 was taken as one, and may mean none
    problems: list[Problem]


def make_records(
    layout: Layout, rows: list[TypedRow], clock: Clock, options: ListingOptions
) -> Records:
    found = Records(records=[], not_responses=[], zero_days=[], problems=[])
    has_gaps = {event: any(event not in row.texts for row in rows) for event in EVENTS}
    for row in rows:
        causes = [*_contradictions(layout, row), *_disorder(layout, row, clock)]
        for event in () if clock.dated or options.days_not_flags else EVENTS:
            if row.values.get(event) == 0 and not _beside(row, event):
                found.zero_days.append(row.patient)
                if not has_gaps[event]:
                    causes.append(f"{event} is 0, which may mean none; {ZERO_OPTIONS}")
        found.problems.extend(Problem(row.number, row.patient, cause) for cause in causes)
        found.records.append(_record(layout, row))
        if "activity" in row.values and row.values.get("response") is False:
            found.not_responses.append(row.patient)
    return found


def in_order(records: Iterable[Record], grid: Grid) -> list[Record]:
    """Of entry, whatever the order of the rows."""
    return sorted(records, key=lambda record: _standing(record, grid))


def _beside(row: TypedRow, event: str) -> dict[str, bool]:
    """Whether it happened, by each column beside its time that says so."""
    return {field: row.values[field] for field in BESIDE[event] if field in row.values}


def _event_time(row: TypedRow, event: str) -> float | None:
    return row.values.get(event) if all(_beside(row, event).values()) else None


def _is_censored(layout: Layout, row: TypedRow, event: str) -> bool:
    """Its time is the end of what is known."""
    if event in layout.or_end:
        return False in _beside(row, event).values()
    return row.values.get(f"{event}_censored") is False


def _record(layout: Layout, row: TypedRow) -> Record:
    values = row.values
    censored = {event: values.get(event) for event in EVENTS if _is_censored(layout, row, event)}
    return Record(
        patient=row.patient,
        dose=(values["dose1"], values["dose2"]),
        start=values["start"],
        dlt=_event_time(row, "dlt"),
        activity=_event_time(row, "activity"),
        last_seen=values.get("last_seen"),
        cohort=values.get("cohort"),
        last_contact=values.get("last_contact"),
        dlt_censored=censored.get("dlt"),
        activity_censored=censored.get("activity"),
        evaluable=values.get("evaluable", True),
    )


def _standing(record: Record, grid: Grid) -> tuple[object, ...]:
    """Of those who start together the last counts as the newest: the first in column order.

    Then by what happened to them first, so that later events never reorder an earlier day's data,
    and a past meeting's fit is repeated to the last digit.
    """
    contacts = (day for day in (record.last_contact, record.dlt_censored) if day is not None)
    days = (
        record.dlt,
        record.activity,
        record.last_seen,
        min(contacts, default=None),
        record.activity_censored,
    )
    course = sorted((inf if day is None else day, kind) for kind, day in enumerate(days))
    return record.start, -grid.index(record.dose), record.evaluable, course, record.patient


def _contradictions(layout: Layout, row: TypedRow) -> Iterator[str]:
    for agent in "12":
        level, beside = row.values[f"dose{agent}"], row.values.get(f"level{agent}")
        if beside not in (None, level):
            yield (
                f"'{layout.title(f'dose{agent}')}' is level {level}, but "
                f"'{layout.title(f'level{agent}')}' is {beside}: they contradict each other"
            )
    for event in EVENTS:
        if cause := _event_fault(layout, row, event):
            yield cause


def _event_fault(layout: Layout, row: TypedRow, event: str) -> str | None:
    when, said = row.texts.get(event, ""), _beside(row, event)
    for field in BESIDE[event][event not in layout.or_end :]:  # else a flag may be left empty
        if when and field in layout.columns and field not in said:
            return f"'{layout.title(field)}' is empty, so it is open whether {when:.60} is an event"
    quoted = [f"'{layout.title(field)}' is '{row.texts[field]:.60}'" for field in said]
    if len(set(said.values())) > 1:
        return f"{' but '.join(quoted)}: they contradict each other"
    if any(said.values()) and not when:
        where = (
            f"'{layout.title(event)}' is empty"
            if event in layout.columns
            else f"no column has its time (listing.columns.{event})"
        )
        return f"{quoted[0]}, but {where}; the designs need to know when it happened"
    # A censored time is the end of follow-up, and a category's is its assessment; a flag has none.
    if when and said == {f"{event}_flag": False} and event not in layout.or_end:
        return f"{quoted[0]}, but its date is '{when:.60}': they contradict each other"
    return None


def _disorder(layout: Layout, row: TypedRow, clock: Clock) -> Iterator[str]:
    start, left = row.values["start"], row.values.get("last_seen", inf)
    for field in TIMES[1:]:
        is_event = field in EVENTS and _event_time(row, field) is not None
        is_assessment = field in EVENTS and not is_event and not _is_censored(layout, row, field)
        if field not in row.values or is_assessment:  # a baseline scan may precede the start
            continue
        day = row.values[field]
        if day < start:
            hint = f"; {ZERO_OPTIONS}" if day == 0 and not clock.dated else ""
            yield f"{field} ({clock.show(day)}) is before the start ({clock.show(start)}){hint}"
        elif is_event and day > left:
            yield f"{field} ({clock.show(day)}) is after last_seen; correct one of them"
