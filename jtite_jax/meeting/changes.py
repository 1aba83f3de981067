"""Today's listing and study beside those of a recorded meeting: what is new, and what was changed."""

from collections.abc import Iterator, Sequence
from typing import Any

from jtite_jax.blocks import counted, listed
from jtite_jax.fields import dose_name, plain
from jtite_jax.listing.doubts import Caution
from jtite_jax.listing.roster import Roster
from jtite_jax.meeting.record import MeetingRecord, RecordedPatient, deciding_study, known_patients
from jtite_jax.study.calibration import dotted
from jtite_jax.study.study import Study, parse_toml, rules_of, validate

_EVENTS = {"dlt": "DLT", "activity": "response", "last_seen": "withdrawal"}
_MOST = 100  # changes that one caution spells out


def news(last: MeetingRecord, roster: Roster) -> list[str]:
    """In sentences."""
    show, now = roster.listing.clock.show, known_patients(roster)
    doses = {record.patient: dose_name(record.dose) for record in roster.records}
    new = {"patient": [f"{name} ({doses[name]})" for name in now if name not in last.patients]}
    for field, noun in _EVENTS.items():
        new[noun] = [
            f"{name} ({show(day)})"
            for name, patient in now.items()
            if (day := getattr(patient, field)) is not None
            and getattr(last.patients.get(name), field, None) is None
        ]
    parts = [
        f"{counted(len(names), f'new {noun}')}: {listed(names, 30)}."
        for noun, names in new.items()
        if names
    ]
    opening = f"The last recorded meeting, as of {last.as_of}, said: {last.decision}."
    return [opening, *(parts or ["No patient or event is new since."])]


def changes(
    meetings: Sequence[MeetingRecord], roster: Roster, design: str, code: str | None
) -> Iterator[Caution]:
    """Against the last meeting before today, and any of today, so that running again hides nothing."""
    before = [meeting for meeting in meetings if meeting.day < roster.listing.as_of]
    told: set[str] = set()
    for meeting in reversed(meetings[max(len(before) - 1, 0) :]):
        differences = [
            *_of_patients(meeting, roster),
            *_of_the_study(meeting, roster.study, design),
        ]
        if meeting.code and code and meeting.code != code:
            differences.append("the design's code is edited, or JAX is upgraded")
        if fresh := [text for text in differences if text not in told]:
            told.update(fresh)
            text = (
                f"The past differs from the record of the meeting of {meeting.as_of}. "
                f"{listed(fresh, _MOST, '; ')}. This answer rests on today's listing and study; see "
                "that each change is meant."
            )
            yield Caution(code="record_changed", text=text)


def _of_patients(meeting: MeetingRecord, roster: Roster) -> Iterator[str]:
    show, study = roster.listing.clock.show, roster.study
    now = {
        patient.patient: RecordedPatient.of(patient, study, float("inf"))
        for patient in roster.listing.records
    }

    def amounts(patient: RecordedPatient) -> str:
        return " + ".join(f"{amount:g}" for amount in patient.amounts[: len(study.grid.agents)])

    for name, then in meeting.patients.items():
        if (patient := now.get(name)) is None:
            dlt = "" if then.dlt is None else f", with a DLT on {show(then.dlt)}"
            yield f"{name} (at {amounts(then)} from {show(then.start)}{dlt}) is missing"
            continue
        if patient.amounts != then.amounts:
            yield f"{name}: the dose was {amounts(then)}, and is now {amounts(patient)}"
        if not _is_the_same(then.start, patient.start, roster):
            yield f"{name}: the start was {show(then.start)}, and is now {show(patient.start)}"
        if patient.cohort != then.cohort:
            yield f"{name}: the cohort was {then.cohort or 'none'}, and is now {patient.cohort or 'none'}"
        was_through = then.start + study.trial.cycle_days <= meeting.day
        if was_through and patient.evaluable != then.evaluable:
            before, after = (
                "evaluable" if state.evaluable else "not evaluable" for state in (then, patient)
            )
            yield f"{name}: was {before}, and is now {after}"
        yield from (f"{name}: {text}" for text in _of_events(then, patient, meeting.day, roster))
    for name, patient in now.items():
        if name not in meeting.patients and patient.start < meeting.day:
            yield f"{name} was not listed, and now has a start on {show(patient.start)}"


def _of_events(
    then: RecordedPatient, now: RecordedPatient, day: float, roster: Roster
) -> Iterator[str]:
    show = roster.listing.clock.show
    for field, noun in _EVENTS.items():
        before, after = getattr(then, field), getattr(now, field)
        # That meeting took the patient to be free of it up to here.
        censored = getattr(then, f"{field}_censored", None)
        known_until = min(end for end in (day, then.last_contact, censored) if end is not None)
        if before is None:
            if after is not None and after < known_until:
                yield f"had no {noun}, and now has one on {show(after)}"
        elif after is None:
            yield f"had a {noun} on {show(before)}, and now has none"
        elif not _is_the_same(before, after, roster):
            yield f"the {noun} was on {show(before)}, and is now on {show(after)}"


def _is_the_same(before: float, after: float, roster: Roster) -> bool:
    """An as-of date without a time of day drops that of every date."""
    is_dropped = roster.listing.clock.dated and 0 in (before % 1, after % 1)
    return before // 1 == after // 1 if is_dropped else abs(before - after) < 1e-6


def _of_the_study(meeting: MeetingRecord, study: Study, design: str) -> Iterator[str]:
    if meeting.design != design:
        yield f"the design was {meeting.design}, and is now {design}"
    then = _settings(meeting.study, design, f"the meeting of {meeting.as_of}: study")
    now = _settings(deciding_study(study, design), design, "study")
    for key in now | then:
        if then.get(key) != now.get(key):
            before, after = (f"{side.get(key, 'not set')!s:.200}" for side in (then, now))
            yield f"the study is amended: {key} was {before}, and is now {after}"


def _settings(text: str, called: str, source: str) -> dict[str, Any]:
    """Of a study with one design, with the rules that hold for it, wherever they are written."""
    study = validate(parse_toml(text), source)  # which fills in the keys of later releases
    tables = study.to_dict()
    [(name, design)] = tables["designs"].items()
    rules = plain(rules_of(study, name))
    return dotted(
        tables | {"accrual": {}, "rules": rules, "designs": {called: design | {"rules": {}}}}
    )
