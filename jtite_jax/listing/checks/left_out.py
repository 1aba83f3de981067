"""What became of each event in a listing: it counts, or it is left out for a named cause."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from jtite_jax.blocks import counted, listed
from jtite_jax.listing.doubts import Caution
from jtite_jax.listing.mapping.patients import EVENTS
from jtite_jax.listing.read import Listing
from jtite_jax.listing.records.record import Record
from jtite_jax.study.settings import Trial
from jtite_jax.study.study import Study

_NOUNS = {"dlt": "a DLT", "activity": "activity"}
_PAUSE = 2  # cycles beyond the window: the longest gap in enrolment that raises no doubt
_MOST_CAUSES = 12  # with a note of their own; each row of another sheet is one
_SAS_DAYS = 10_000  # no trial lasts so long; SAS counts days from 1960, and Excel from 1900


class Event(NamedTuple):
    kind: str  # "dlt" or "activity"
    patient: str
    day: float | None  # on the listing's clock; None if a stray one has no time
    cause: str | None  # why it is left out; None if it counts
    foreseen: bool = False  # it is only later than the as-of time, in a file that goes on


def account_for(listing: Listing, study: Study, cycles: Callable[[float], float]) -> list[Event]:
    """Every event of the file. `cycles` turns a day into the trial's time."""
    trial, late_days = study.trial, study.listing.late_days or 0
    events, (later, until) = [], _continuation(listing, trial)

    def foreseen(patient: str, day: float | None) -> bool:
        # A patient's own start is no evidence: both dates may have the same wrong year.
        goes_on = listing.is_simulated or bool(later - {patient})
        return day is not None and listing.as_of < day <= until and goes_on

    def cause(record: Record, kind: str, day: float) -> str | None:
        span, causes = cycles(day) - cycles(record.start), []
        if day > listing.as_of:
            causes.append("after the as-of time")
        window, late = (
            (trial.toxicity_window, 0) if kind == "dlt" else (trial.activity_window, late_days)
        )
        if span > window and day - record.start > trial.days(window) + late:
            grace = f" and {counted(late, 'day')} for late scans" if late else ""
            causes.append(f"beyond the {window:g}-cycle window{grace}")
        if causes or kind == "dlt":
            return " and ".join(causes) or None
        if record.dlt is not None and cause(record, "dlt", record.dlt) is None:
            seen = min(day, record.start + trial.days(window)) if span > window else day
            return "after their DLT" if seen > record.dlt and not trial.activity_after_dlt else None
        is_gone = span >= 1 and not record.evaluable
        return "after cycle 1 while marked as not evaluable" if is_gone else None

    for record in listing.records:
        for kind in EVENTS:
            if (day := getattr(record, kind)) is not None:
                why = cause(record, kind, day)
                events.append(Event(kind, record.patient, day, why, foreseen(record.patient, day)))
    for kind, patient, day, why in listing.strays:
        events.append(Event(kind, patient, day, why, foreseen(patient, day)))
    return events


def _continuation(listing: Listing, trial: Trial) -> tuple[set[str], float]:
    """Who starts more than a cycle after the as-of time, before any long pause; and when that ends.

    If others do, the decision is a past one. A response, a visit or a backfill patient soon after the
    as-of time shows only that the file is newer than the data cut.
    """
    pause = (trial.follow_up + _PAUSE) * trial.cycle_days
    later, until = set(), listing.as_of + pause
    for record in listing.records:
        if listing.as_of <= record.start <= until:
            later |= {record.patient} if record.start > listing.as_of + trial.cycle_days else set()
            until = record.start + pause
    return later, until


def left_out(events: list[Event], kind: str) -> dict[str, list[Event]]:
    """By cause."""
    causes: dict[str, list[Event]] = {}
    for event in sorted(events, key=lambda event: event.patient):
        if event.kind == kind and event.cause:
            causes.setdefault(event.cause, []).append(event)
    return causes


def notes(events: list[Event]) -> Iterator[str]:
    for kind, noun in _NOUNS.items():
        causes = list(left_out(events, kind).items())
        if rest := [event for _, group in causes[_MOST_CAUSES:] for event in group]:
            causes[_MOST_CAUSES:] = [("in further places", rest)]
        for cause, group in causes:
            names = listed([event.patient for event in group])
            yield f"Patients who have {noun} {cause}, which is left out: {names}."


def named(events: list[Event], kind: str, listing: Listing) -> str:
    """As in "P1 (day 90), P2 (day 93): beyond the 3-cycle window"."""

    def one(event: Event) -> str:
        when = "" if event.day is None else f" ({listing.clock.show(event.day)})"
        return event.patient + when

    causes = left_out(events, kind).items()
    return listed(
        [f"{listed(list(map(one, group)))}: {cause}" for cause, group in causes], joint="; "
    )


def cautions(events: list[Event], listing: Listing, trial: Trial) -> Iterator[Caution]:
    """For what must never be left out in silence, whatever the decision."""
    texts, records, show = [], listing.records, listing.clock.show
    if dlts := named([event for event in events if not event.foreseen], "dlt", listing):
        texts.append(
            f"The file has DLTs that are not counted. {dlts}. Check the dates and the listing "
            "before acting."
        )
    until = _continuation(listing, trial)[1]
    if records and records[0].start > listing.as_of:
        hint = ""
        if not listing.clock.dated and records[0].start > _SAS_DAYS:
            hint = " These look like SAS or Excel dates shown as numbers; export them as dates."
        texts.append(
            f"Every patient starts after the as-of time, {show(listing.as_of)}, and is left out: "
            f"{listed(sorted(r.patient for r in records))}. The first starts on "
            f"{show(records[0].start)}.{hint}"
        )
    elif far := [f"{r.patient} ({show(r.start)})" for r in records if r.start > until]:
        texts.append(
            f"Patients who start long after the as-of time and all before them are left out: "
            f"{listed(far)}. Check the year."
        )
    return (Caution(code="left_out", text=text) for text in texts)
