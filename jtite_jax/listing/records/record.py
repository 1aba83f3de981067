"""A row's values as one patient's record, if they agree with each other."""

from collections.abc import Iterable, Iterator
from math import inf
from typing import NamedTuple

from jtite_jax.listing.mapping.headers import TIMES
from jtite_jax.listing.mapping.patients import EVENTS
from jtite_jax.listing.records.reader import Reader
from jtite_jax.listing.records.typed import TypedRow
from jtite_jax.listing.values import words
from jtite_jax.patients.cohorts import BACKFILL_LABEL, ESCALATION, OPTIMISATION, OUTSIDE
from jtite_jax.study.grid import Grid

ZERO_OPTIONS = (
    "set listing.zero_is_none = true in the study if 0 means none, or give --days-not-flags "
    "if it is a day"
)
# The columns that may stand beside an event's time, and say whether it is one.
_BESIDE = {
    "dlt": ("dlt_flag", "dlt_censored"),
    "activity": ("activity_flag", "activity_censored", "response"),
}


class Record(NamedTuple):
    """Times are days on the listing's clock, or None."""

    patient: str
    dose: tuple[int, int]
    start: float
    dlt: float | None
    activity: float | None
    left: float | None
    cohort: str | None
    last_contact: float | None
    dlt_censored: float | None
    activity_censored: float | None
    evaluable: bool


def record_of(row: TypedRow, reader: Reader) -> Record:
    values = row.values
    if "imputed" in row.texts and _event_time(row, "dlt") is not None:
        values["dlt"] = imputed_day(row.patient, values["dlt"], values["start"], reader)
    for cause in (*_contradictions(row, reader), *_disorder(row, reader)):
        reader.fault(reader.mapping.patients, row.row, cause)
    censored = {event: values.get(event) for event in EVENTS if _is_censored(row, event, reader)}
    return Record(
        patient=row.patient,
        dose=(values.get("dose1", 1), values.get("dose2", 1)),
        start=values["start"],
        dlt=_event_time(row, "dlt"),
        activity=_event_time(row, "activity"),
        left=values.get("left"),
        cohort=values["stage"] if values.get("stage") in OUTSIDE else values.get("cohort"),
        last_contact=values.get("last_contact"),
        dlt_censored=censored.get("dlt"),
        activity_censored=censored.get("activity"),
        evaluable=values.get("evaluable", True),
    )


def imputed_day(patient: str, day: float, start: float, reader: Reader) -> float:
    """Of a DLT."""
    trial = reader.study.trial
    last = max(start, min(start + trial.days(trial.toxicity_window), reader.as_of))
    if not start <= day <= last and reader.assumed.otherwise("imputed_dlt_date", patient):
        return min(max(day, start), last)
    return day


def with_gaps(records: list[Record], rows: list[TypedRow], reader: Reader) -> Iterator[Record]:
    """An empty cell need not be good news. `rows` are those of the records."""
    assumed, has_evaluable = reader.assumed, any("evaluable" in row.texts for row in rows)
    denials = [_denies_a_dlt(row, reader) for row in rows]
    # Where nobody says no, an empty cell may be the way to say it.
    is_asked = any(denials) or (
        reader.mapping.asks_yes_or_no and all(r.dlt is None for r in records)
    )
    has_contact = any(record.last_contact is not None for record in records)
    has_end = any(record.dlt_censored is not None for record in records)
    for record, row, is_denied in zip(records, rows, denials, strict=True):
        name, unknown = record.patient, record._replace(last_contact=record.start)
        if record.dlt is None and record.start <= reader.as_of:
            lacks_end = (has_contact and record.last_contact is None) or (
                has_end and record.dlt_censored is None
            )
            if is_asked and not is_denied and record.evaluable:
                record = unknown if assumed.otherwise("empty_dlt_flag", name) else record
            if lacks_end and record.left is None:
                record = unknown if assumed.otherwise("empty_last_contact", name) else record
            if has_evaluable and "evaluable" not in row.texts:
                record = record._replace(evaluable=not assumed.otherwise("empty_evaluable", name))
        yield record


def _denies_a_dlt(row: TypedRow, reader: Reader) -> bool:
    cells = (row.row.text(reader.mapping.patients.columns.get(f), ()) for f in ("dlt", "dlt_flag"))
    return _event_time(row, "dlt") is None and (
        False in _beside(row, "dlt").values() or any(map(words.says_no, cells))
    )


def zero_days(rows: list[TypedRow], reader: Reader) -> Iterator[str]:
    """The patients whose event at 0 is taken as one. Where no cell is empty, 0 may well mean none."""
    for event in () if reader.clock.dated or reader.options.days_not_flags else EVENTS:
        has_gaps = any(event not in row.texts for row in rows)
        for row in (row for row in rows if row.values.get(event) == 0 and not _beside(row, event)):
            if not has_gaps:
                cause = f"{event} is 0, which may mean none; {ZERO_OPTIONS}"
                reader.fault(reader.mapping.patients, row.row, cause)
            yield row.patient


def in_order(records: Iterable[Record], grid: Grid) -> list[Record]:
    """Of entry, whatever the order of the rows."""
    return sorted(records, key=lambda record: _standing(record, grid))


def _standing(record: Record, grid: Grid) -> tuple[object, ...]:
    """Of those who start together the last counts as the newest: the first in column order.

    Then by what happened to them first, so that later events never reorder an earlier day's data,
    and a past meeting's fit is repeated to the last digit.
    """
    contact = min(
        (day for day in (record.last_contact, record.dlt_censored) if day is not None), default=None
    )
    days = record.dlt, record.activity, record.left, contact, record.activity_censored
    course = sorted((inf if day is None else day, kind) for kind, day in enumerate(days))
    return record.start, -grid.index(record.dose), record.evaluable, course, record.patient


def _beside(row: TypedRow, event: str) -> dict[str, bool]:
    """Whether it happened, by each column beside its time that says so."""
    return {field: row.values[field] for field in _BESIDE[event] if field in row.values}


def _event_time(row: TypedRow, event: str) -> float | None:
    return row.values.get(event) if all(_beside(row, event).values()) else None


def _is_censored(row: TypedRow, event: str, reader: Reader) -> bool:
    """Its time is the end of what is known."""
    if event in reader.mapping.or_end:
        return False in _beside(row, event).values()
    return row.values.get(f"{event}_censored") is False


def _contradictions(row: TypedRow, reader: Reader) -> Iterator[str]:
    title = reader.mapping.patients.title
    for agent in "12":
        level, beside = row.values.get(f"dose{agent}"), row.values.get(f"level{agent}")
        if beside not in (None, level):
            yield (
                f"'{title(f'dose{agent}')}' is level {level}, but '{title(f'level{agent}')}' is "
                f"{beside}: they contradict each other"
            )
    stage, label = row.values.get("stage"), row.values.get("cohort")
    if not reader.study.trial.max_patients and {stage, label} & {ESCALATION, BACKFILL_LABEL}:
        yield "is marked as a patient of the escalation, but trial.max_patients is 0"
    # Backfill and topping up are parts of the escalation.
    is_part = stage not in OUTSIDE and label != OPTIMISATION
    if stage and label in OUTSIDE and label != stage and not is_part:
        yield (
            f"'{title('stage')}' says {stage}, but '{title('cohort')}' says {label}: they "
            "contradict each other"
        )
    yield from filter(None, (_event_fault(row, event, reader) for event in EVENTS))


def _event_fault(row: TypedRow, event: str, reader: Reader) -> str | None:
    table, is_or_end = reader.mapping.patients, event in reader.mapping.or_end
    when, said = row.texts.get(event, ""), _beside(row, event)
    for field in _BESIDE[event][not is_or_end :]:  # else a flag may be left empty
        if when and field in table.columns and field not in said:
            return f"'{table.title(field)}' is empty, so it is open whether {when:.60} is an event"
    quoted = [f"'{table.title(field)}' is '{row.texts[field]:.60}'" for field in said]
    if len(set(said.values())) > 1:
        return f"{' but '.join(quoted)}: they contradict each other"
    if any(said.values()) and not when:
        where = f"no column has its time (listing.columns.{event})"
        where = f"'{table.title(event)}' is empty" if event in table.columns else where
        return f"{quoted[0]}, but {where}; the designs need to know when it happened"
    # A censored time is the end of follow-up, and a category's is its assessment; a flag has none.
    if when and said == {f"{event}_flag": False} and not is_or_end:
        return f"{quoted[0]}, but its date is '{when:.60}': they contradict each other"
    return None


def _disorder(row: TypedRow, reader: Reader) -> Iterator[str]:
    for field in (field for field in TIMES[1:] if field in row.values):
        is_event = field in EVENTS and _event_time(row, field) is not None
        # The scan of a category that does not count may be the baseline.
        if is_event or field not in EVENTS or _is_censored(row, field, reader):
            left = row.values.get("left") if is_event else None
            if cause := out_of_order(row.values[field], row.values["start"], left, reader):
                yield f"{field} ({reader.clock.show(row.values[field])}) is {cause}"


def out_of_order(day: float, start: float, left: float | None, reader: Reader) -> str | None:
    if day < start:
        hint = f"; {ZERO_OPTIONS}" if day == 0 and not reader.clock.dated else ""
        return f"before the start ({reader.clock.show(start)}){hint}"
    if left is not None and day > left:
        title = reader.mapping.patients.title("left")
        return (
            f"after the patient left ({reader.clock.show(left)}, in '{title}'); correct one of them"
        )
    return None
