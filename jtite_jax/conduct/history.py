"""From a listing to the engine's state: who counts, in which cohort, and what was settled before."""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from jtite_jax.errors import InputError
from jtite_jax.listing.read import BACKFILL_LABEL, Listing, Record
from jtite_jax.study.fields import dose_name
from jtite_jax.study.study import Study
from jtite_jax.trial import rules
from jtite_jax.trial.rules import Protocol, array32
from jtite_jax.trial.state import BACKFILL, TICK, Patients, TrialState, decision_point

MAX_SPAN_CYCLES = 1000  # times are exact up to about here

_excluded, _decision_point = jax.jit(rules.excluded), jax.jit(decision_point)


class History:
    """The trial as known at the listing's as-of time. Times are cycles from the first start."""

    def __init__(self, study: Study, listing: Listing) -> None:
        self.study, self.listing = study, listing
        self.notes: list[str] = []
        self.origin = listing.records[0].start if listing.records else listing.as_of
        self.now = min(self.cycles(listing.as_of), MAX_SPAN_CYCLES + 2 * study.trial.cycles)
        begun = [record for record in listing.records if record.start <= listing.as_of]
        self._note("start after the as-of time, and are left out", listing.records[len(begun) :])
        if begun and self.cycles(begun[-1].start) > MAX_SPAN_CYCLES:
            raise InputError(
                f"{listing.source}: {begun[0].patient} starts more than {MAX_SPAN_CYCLES:,} cycles "
                f"before {begun[-1].patient}; check the year, and trial.cycle_days"
            )
        self.records, self.cohorts = self._before_this_decision(self._as_known(begun))
        self.latest_cohort = max(self.cohorts, default=BACKFILL)
        self.places = max(study.trial.max_patients, len(self.records))
        self.patients = self._patients()
        self._note_oddities()

    def cycles(self, days: float) -> float:
        return round((days - self.origin) / self.study.trial.cycle_days / TICK) * TICK

    def show(self, cycles: float) -> str:
        return self.listing.clock.show(round(self.origin + cycles * self.study.trial.cycle_days, 2))

    def decision_times(self, cohort: int, until: float) -> Iterator[float]:
        """A cohort's decision point, and the ends of the waits that could have followed it."""
        point = float(_decision_point(self.patients, cohort))
        following = [r for r, c in zip(self.records, self.cohorts, strict=True) if c == cohort + 1]
        resumed = self.cycles(following[0].start) if following else until
        for waits in range(self.study.trial.cycles + 1):
            if point + waits <= (min(until, resumed) if waits else until):
                yield point + waits

    def state(self, protocol: Protocol, now: float, cohort: int) -> TrialState:
        """At `now`, before any later cohort, with the exclusions of all decision points so far."""
        patients = self.patients
        present = (patients.entry < now) | ((patients.entry == now) & (patients.cohort != BACKFILL))
        present = patients.enrolled & (patients.cohort <= cohort) & (present | (now == self.now))
        patients = patients._replace(
            enrolled=present, cohort=np.where(present, patients.cohort, BACKFILL)
        )
        values: Any = patients, np.float32(now), np.zeros(protocol.doses, bool), np.False_
        state = TrialState(*values)
        for earlier in range(cohort + 1):
            for time in self.decision_times(earlier, now):
                then = state._replace(now=array32(time))
                state = state._replace(excluded=_excluded(protocol, then))
        return jax.device_get(state)

    def _note(self, what: str, records: list[Record]) -> None:
        if records:
            names = [record.patient for record in records]
            more = f" and {len(names) - 12} more" if len(names) > 12 else ""
            self.notes.append(f"Patients who {what}: {', '.join(names[:12])}{more}.")

    def _as_known(self, records: list[Record]) -> list[Record]:
        as_of, window = self.listing.as_of, self.study.trial.cycles

        def beyond(record: Record, day: float) -> bool:
            return self.cycles(day) - self.cycles(record.start) > window

        reasons = {
            "after the as-of time": lambda record, day: day > as_of,
            f"beyond the {window}-cycle window": beyond,
            "after their DLT": lambda record, day: record.dlt is not None and day > record.dlt,
        }
        for reason, applies in reasons.items():
            for field, event in (("dlt", "a DLT"), ("activity", "activity")):
                late = [
                    r for r in records if (d := getattr(r, field)) is not None and applies(r, d)
                ]
                self._note(f"have {event} {reason}, which is left out", late)
                cleared: Any = {field: None}
                records = [r._replace(**cleared) if r in late else r for r in records]
        # Some listings give everyone on the trial the cut-off date here.
        today = [r for r in records if r.last_seen == as_of]
        self._note(
            "count as having left at the as-of time (empty last_seen if they have not)", today
        )
        return [
            r._replace(last_seen=None) if r.last_seen is not None and r.last_seen > as_of else r
            for r in records
        ]

    def _before_this_decision(self, records: list[Record]) -> tuple[list[Record], list[int]]:
        """A cohort that opens at the as-of time itself is the outcome of the decision asked for."""
        cohorts = _number_cohorts(records, self.study.trial.cohort_size)
        pairs = list(zip(records, cohorts, strict=True))

        def blank(record: Record) -> bool:
            return self.cycles(record.start) == self.now and record.dlt is record.activity is None

        under_way = max((cohort for r, cohort in pairs if not blank(r)), default=BACKFILL)
        later = [r for r, cohort in pairs if blank(r) and not BACKFILL < cohort <= under_way]
        self._note("start at the as-of time itself, and so count as following this decision", later)
        kept = [(r, cohort) for r, cohort in pairs if r not in later]
        return [r for r, _ in kept], [cohort for _, cohort in kept]

    def _patients(self) -> Any:
        def column(values: list[Any], spare: Any) -> Any:
            return array32(values + [spare] * (self.places - len(values)))

        def after(field: str) -> Any:
            days = [(getattr(record, field), record.start) for record in self.records]
            spans = [np.inf if d is None else self.cycles(d) - self.cycles(s) for d, s in days]
            return column(spans, np.inf)

        return Patients(
            column([True] * len(self.records), False),
            column([self.study.grid.index(record.dose) for record in self.records], 0),
            column(self.cohorts, BACKFILL),
            column([self.cycles(record.start) for record in self.records], 0.0),
            *map(after, ("dlt", "activity", "last_seen")),
        )

    def _note_oddities(self) -> None:
        planned = self.study.trial.max_patients
        if len(self.records) > planned:
            self.notes.append(
                f"{len(self.records)} patients are more than the {planned} planned; all count."
            )
        if self.records and self.latest_cohort == BACKFILL:
            raise InputError(
                f"{self.listing.source}: every patient is backfill; one must be in a cohort"
            )
        members: dict[int, list[Record]] = {}
        for record, cohort in zip(self.records, self.cohorts, strict=True):
            members.setdefault(cohort, []).append(record)
        for cohort, records in members.items():
            if cohort != BACKFILL and len({record.dose for record in records}) > 1:
                self.notes.append(
                    f"Cohort {records[0].cohort} has several doses; that of its newest patient, "
                    f"{dose_name(records[-1].dose)}, counts as its dose."
                )


def _number_cohorts(records: list[Record], size: int) -> list[int]:
    """From 0 in order of entry: by label, or else as runs on one dose of up to `size` patients."""
    labels: dict[str, int] = {BACKFILL_LABEL: BACKFILL}
    numbers: list[int] = []
    for place, record in enumerate(records):
        if record.cohort is not None:
            numbers.append(labels.setdefault(record.cohort, len(labels) - 1))
        elif place == 0:
            numbers.append(0)
        else:
            opens = record.dose != records[place - 1].dose or numbers.count(numbers[-1]) == size
            numbers.append(numbers[-1] + opens)
    return numbers
