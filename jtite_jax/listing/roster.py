"""Step 5: a listing's patients as they were known at its as-of time, with notes on all that is odd."""

from collections.abc import Iterator
from math import inf

import numpy as np

from jtite_jax.blocks import listed
from jtite_jax.errors import InputError
from jtite_jax.listing import account
from jtite_jax.listing.read import Listing
from jtite_jax.listing.records import Record
from jtite_jax.patients.cohorts import CohortRules, form_cohorts
from jtite_jax.patients.follow_up import BACKFILL, TICK, Patients
from jtite_jax.study.fields import dose_name
from jtite_jax.study.study import Study, rules_of

MAX_SPAN_CYCLES = 1000  # times are exact up to about here
_TIMES = Patients._fields[Patients._fields.index("entry") :]


class Roster:
    """`records` and the arrays of `patients` run side by side, in cycles from the first start.

    With `lenient`, the responses that were left out count at the last time that they could.
    """

    def __init__(self, study: Study, design: str, listing: Listing, lenient: bool = False) -> None:
        self.study, self.listing = study, listing
        file, own = listing.origin["file"], rules_of(study, design)
        self.rules = CohortRules(
            size=study.trial.cohort_size,
            cycles=study.trial.cycles,
            toxicity_limit=own.toxicity_limit,
            pause_cohort=own.guards("pause_cohort"),
            replace_leavers=own.guards("replace_leavers"),
        )
        self.origin = listing.records[0].start if listing.records else listing.as_of
        self.now = min(self.cycles(listing.as_of), MAX_SPAN_CYCLES + 2 * study.trial.cycles)
        begun = [record for record in listing.records if record.start <= listing.as_of]
        if begun and self.cycles(begun[-1].start) > MAX_SPAN_CYCLES:
            raise InputError(
                f"{file}: {begun[0].patient} starts more than {MAX_SPAN_CYCLES:,} cycles before "
                f"{begun[-1].patient}; check the year, and trial.cycle_days"
            )
        self.events = account.account_for(listing, study.trial, self.cycles)
        self.cautions = [*listing.cautions, *account.cautions(self.events, listing, study.trial)]
        pardoned = {record.patient for record in begun if lenient and record.start < listing.as_of}
        self._counted = {
            (event.kind, event.patient): listing.as_of if event.day is None else event.day
            for event in self.events
            if event.cause is None
            or (event.kind == "activity" and event.patient in pardoned and not event.foreseen)
        }
        following = self._following(begun)
        self.records = [record for record in begun if record.patient not in following]
        self.patients = self._as_arrays(self.records)
        if self.records and not self.cohorts:
            raise InputError(f"{file}: every patient is backfill; one must be in a cohort")
        self.notes = list(self._notes(listing.records[len(begun) :], following))

    @property
    def cohorts(self) -> list[np.ndarray]:
        """The places of each cohort's patients."""
        numbers = self.patients.cohort
        return [np.flatnonzero(numbers == n) for n in range(numbers.max(initial=BACKFILL) + 1)]

    def as_listed(self) -> list[int]:
        """The places, in order of entry and then by name."""
        entry, dose, records = self.patients.entry, self.patients.dose, self.records
        return sorted(range(len(records)), key=lambda n: (entry[n], -dose[n], records[n].patient))

    def names(self, chosen: np.ndarray) -> list[str]:
        """Of the patients in a mask, which may run on over empty places."""
        return sorted(r.patient for r, own in zip(self.records, chosen, strict=False) if own)

    def cycles(self, days: float) -> float:
        return round((days - self.origin) / self.study.trial.cycle_days / TICK) * TICK

    def days(self, cycles: float) -> float:
        return round(self.origin + float(cycles) * self.study.trial.cycle_days, 2)

    def show(self, cycles: float) -> str:
        return self.listing.clock.show(self.days(cycles))

    def _as_arrays(self, records: list[Record]) -> Patients:
        times = [self._as_known(record) for record in records]
        patients = Patients(
            enrolled=np.ones(len(records), bool),
            dose=np.array([self.study.grid.index(record.dose) for record in records], int),
            cohort=np.full(len(records), BACKFILL),
            **{name: np.array([own[name] for own in times], float) for name in _TIMES},
        )
        labels = [record.cohort for record in records]
        return patients._replace(cohort=form_cohorts(patients, labels, self.rules))

    def _as_known(self, record: Record) -> dict[str, float]:
        """In one form, so that listings which say the same give the same patients."""
        entry, window = self.cycles(record.start), self.study.trial.cycles

        def after(day: float | None) -> float:
            return inf if day is None or day > self.listing.as_of else self.cycles(day) - entry

        dlt = after(self._counted.get(("dlt", record.patient)))
        responded = self._counted.get(("activity", record.patient))
        activity = after(None if responded is None else min(responded, self.listing.as_of))
        left, contact = after(record.last_seen), after(record.last_contact)
        if dlt < inf:
            contact = inf
        elif not record.evaluable and left >= 1:
            # Nothing speaks for the dose; and the cohort waits, as "not evaluable" may mean "not yet".
            left, contact = 1 - TICK, 0
        elif contact < left < inf:  # nothing more will ever be known
            left = max(contact, min(activity, left) if activity < inf else 0)
        end = min(self.now - entry, window, left, dlt)
        scanned = min(after(record.activity_censored), contact) if activity == inf else inf
        return {
            "entry": entry,
            "dlt_after": dlt,
            "activity_after": float(np.clip(activity, 0, end)) if activity < inf else inf,
            "left_after": left if left < min(window, dlt) else inf,
            "toxicity_known_for": contact if contact < end else inf,
            "activity_known_for": scanned if scanned < end else inf,
        }

    def _following(self, records: list[Record]) -> list[str]:
        """A cohort that opens at the as-of time itself is the outcome of the decision asked for."""
        patients = self._as_arrays(records)
        no_event = np.minimum(patients.dlt_after, patients.activity_after) == inf
        blank = (patients.entry == self.now) & no_event
        under_way = np.isin(patients.cohort, patients.cohort[~blank]) & (
            patients.cohort != BACKFILL
        )
        return [r.patient for r, own in zip(records, blank & ~under_way, strict=True) if own]

    def _notes(self, later: list[Record], following: list[str]) -> Iterator[str]:
        grid, patients, records = self.study.grid, self.patients, self.records
        not_evaluable = np.array([not record.evaluable for record in records], bool)
        has_dlt, has_left = patients.dlt_after < inf, patients.left_after < inf
        unknown = {record.patient for record in later}

        def about(what: str, names: list[str]) -> list[str]:
            return [f"Patients who {what}: {listed(sorted(names))}."] if names else []

        yield from about("start after the as-of time, and are left out", list(unknown))
        yield from account.notes([e for e in self.events if e.patient not in unknown])
        # Some listings give everyone on the trial the cut-off date here.
        yield from about(
            "count as having left at the as-of time (empty last_seen if they have not)",
            [record.patient for record in records if record.last_seen == self.listing.as_of],
        )
        yield from about(
            "are not evaluable, and count as having left before the end of cycle 1",
            self.names(not_evaluable & ~has_dlt),
        )
        yield from about(
            "are marked as not evaluable, but whose DLT counts", self.names(not_evaluable & has_dlt)
        )
        yield from about(
            "start at the as-of time itself, and so count as following this decision", following
        )
        if len(records) > (planned := self.study.trial.max_patients):
            yield f"{len(records)} patients are more than the {planned} planned; all count."
        yield from about(
            "had a barred dose, and count all the same", self.names(~grid.is_open[patients.dose])
        )
        yield from about(
            "count only up to their last contact, and stay in follow-up",
            self.names(np.isfinite(np.asarray(patients.toxicity_known_for)) & ~has_left),
        )
        yield from about("left before the end of their follow-up", self.names(has_left))
        yield from self._cohort_notes()

    def _cohort_notes(self) -> Iterator[str]:
        cohorts, labels = [[self.records[n] for n in own] for own in self.cohorts], set()
        for cohort in cohorts:
            first, newest = cohort[0], cohort[-1]
            if first.cohort is not None and first.cohort in labels:
                yield (
                    f"The label {first.cohort} comes back with {first.patient} after its cohort "
                    "was complete, so it opens a new cohort."
                )
            labels.add(first.cohort)
            if len({record.dose for record in cohort}) > 1:
                yield (
                    f"Cohort {first.cohort} has several doses; that of its newest patient, "
                    f"{dose_name(newest.dose)}, counts as its dose."
                )
        together = [dose_name(c[-1].dose) for c in cohorts if c[0].start == cohorts[-1][0].start]
        if len(set(together)) > 1:
            yield (
                f"The latest cohorts, at {listed(together[::-1])}, start together; the first in "
                f"column order, {together[-1]}, counts as the current dose."
            )
