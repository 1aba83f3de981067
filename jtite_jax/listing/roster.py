"""A listing's patients as they were known at its as-of time."""

from collections.abc import Collection
from math import inf

import numpy as np

from jtite_jax.errors import InputError
from jtite_jax.listing.checks.left_out import account_for
from jtite_jax.listing.read import Listing
from jtite_jax.listing.records.record import Record
from jtite_jax.methods import describe
from jtite_jax.patients.cohorts import OPTIMISATION, CohortRules, form_cohorts
from jtite_jax.patients.follow_up import BACKFILL, TICK, Calendar, Patients
from jtite_jax.study.study import Study, later_stages, rules_of, windows_of
from jtite_jax.trial.rules.backfill import extra_places, extra_places_taken
from jtite_jax.trial.rules.smaller_cohorts import SmallerCohorts

MAX_SPAN_CYCLES = 1000  # times are exact up to about here
_TIMES = Patients._fields[Patients._fields.index("entry") :]


class Roster:
    """`records` and the arrays of `patients` run side by side, in cycles from the first start.

    With `lenient`, the responses that were left out count at the last time that they could.
    Those who are named as `randomised` are of that stage, whatever their labels say.
    """

    def __init__(
        self,
        study: Study,
        design: str,
        listing: Listing,
        lenient: bool = False,
        randomised: Collection[str] = (),
    ) -> None:
        self.study, self.listing = study, listing
        self.design, self.lenient, self.randomised = design, lenient, randomised
        self.later = later_stages(study)
        file = listing.origin["file"]
        self.windows, rules = windows_of(study, design, late=True), rules_of(study, design)
        self.rules = CohortRules.of(study.trial, rules, self.windows)
        self.smaller_cohorts = SmallerCohorts().is_used(describe(study, design))
        self.extra_places = extra_places(rules)
        self.origin = listing.records[0].start if listing.records else listing.as_of
        self.calendar = Calendar(self.origin, study.trial.cycle_days)
        self.cycles, self.days = self.calendar.cycles, self.calendar.days
        self.now = min(self.cycles(listing.as_of), MAX_SPAN_CYCLES + 2 * self.windows.whole_cycles)
        begun = [record for record in listing.records if record.start <= listing.as_of]
        if begun and self.cycles(begun[-1].start) > MAX_SPAN_CYCLES:
            raise InputError(
                f"{file}: {begun[0].patient} starts more than {MAX_SPAN_CYCLES:,} cycles before "
                f"{begun[-1].patient}; check the year, and trial.cycle_days"
            )
        self.events = account_for(listing, study, self.cycles)
        pardoned = {record.patient for record in begun if lenient and record.start < listing.as_of}
        self._counted = {
            (event.kind, event.patient): listing.as_of if event.day is None else event.day
            for event in self.events
            if event.cause is None
            or (event.kind == "activity" and event.patient in pardoned and not event.foreseen)
        }
        self.following = self._following(begun)
        self.records = [record for record in begun if record.patient not in self.following]
        self.patients = self._as_arrays(self.records)
        if self.records and not self.cohorts and study.trial.max_patients:
            labels = " or ".join(sorted({str(self.label(record)) for record in self.records}))
            alone = ". A stage without an escalation needs trial.max_patients = 0"
            raise InputError(
                f"{file}: every patient is {labels}; one must be in a cohort"
                + alone * (OPTIMISATION in labels)
            )

    def label(self, record: Record) -> str | None:
        if record.patient in self.randomised or not self.study.trial.max_patients:
            return OPTIMISATION
        return record.cohort

    def with_randomised(self, names: Collection[str]) -> "Roster":
        return Roster(self.study, self.design, self.listing, self.lenient, names)

    def on_the_day(self, day: float, without: Collection[str]) -> "Roster":
        """As it was then, and without these patients."""
        records = [record for record in self.listing.records if record.patient not in without]
        listing = self.listing._replace(as_of=day, records=records)
        return Roster(self.study, self.design, listing, self.lenient)

    @property
    def cohorts(self) -> list[np.ndarray]:
        """The places of each cohort's patients."""
        numbers = self.patients.cohort
        return [np.flatnonzero(numbers == n) for n in range(numbers.max(initial=BACKFILL) + 1)]

    @property
    def planned(self) -> int:
        """`max_patients`, and the backfill patients so far who do not count towards it."""
        taken = extra_places_taken(self.patients, self.extra_places)
        return self.study.trial.max_patients + int(taken)

    @property
    def as_counted(self) -> Patients:
        """With each late response at the end of its window."""
        after = self.patients.activity_after
        counted = np.where(after < inf, np.minimum(after, self.windows.activity), inf)
        return self.patients._replace(activity_after=counted)

    def as_listed(self) -> list[int]:
        """The places, in order of entry and then by name."""
        entry, dose, records = self.patients.entry, self.patients.dose, self.records
        return sorted(range(len(records)), key=lambda n: (entry[n], -dose[n], records[n].patient))

    def names(self, chosen: np.ndarray) -> list[str]:
        """Of the patients in a mask, which may run on over empty places."""
        return sorted(r.patient for r, is_in in zip(self.records, chosen, strict=False) if is_in)

    def show(self, cycles: float) -> str:
        return self.listing.clock.show(self.days(cycles))

    def _as_arrays(self, records: list[Record]) -> Patients:
        times = [self._as_known(record) for record in records]
        patients = Patients(
            enrolled=np.ones(len(records), bool),
            dose=np.array([self.study.grid.index(record.dose) for record in records], int),
            cohort=np.full(len(records), BACKFILL),
            **{name: np.array([known[name] for known in times], float) for name in _TIMES},
        )
        labels = [self.label(record) for record in records]
        return patients._replace(
            cohort=form_cohorts(patients, labels, self.rules, self.smaller_cohorts, self.later)
        )

    def _as_known(self, record: Record) -> dict[str, float]:
        """In one form, so that listings which say the same give the same patients."""
        entry, windows = self.cycles(record.start), self.windows

        def after(day: float | None) -> float:
            return inf if day is None or day > self.listing.as_of else self.cycles(day) - entry

        dlt = after(self._counted.get(("dlt", record.patient)))
        if dlt < inf:
            dlt = min(dlt, windows.toxicity)  # its last day may round a tick beyond
        responded = self._counted.get(("activity", record.patient))
        activity = after(None if responded is None else min(responded, self.listing.as_of))
        left, contact = after(record.left), after(record.last_contact)
        # A DLT's time that is censored at the end of its window says nothing of the time beyond.
        if (censored := after(record.dlt_censored)) < windows.toxicity:
            contact = min(contact, censored)
        ends_all = inf if windows.activity_after_dlt else dlt
        if dlt < inf:
            contact = max(contact, dlt) if windows.activity_after_dlt else inf
        if dlt == inf and not record.evaluable and left >= 1:
            # They count as never assessed; and the cohort waits, as "not evaluable" may mean "not yet".
            left, contact = 1 - TICK, 0
        elif contact < left < inf:  # nothing more will ever be known
            left = max(contact, min(activity, left) if activity < inf else 0)
        watched = min(windows.activity, ends_all)
        span = max(min(windows.toxicity, dlt), watched)
        end = min(self.now - entry, span, left)
        last_scan = min(self.now - entry, left, watched)
        if last_scan == windows.activity:
            last_scan = min(self.now - entry, windows.activity + windows.late)
        scanned = min(after(record.activity_censored), contact) if activity == inf else inf
        return {
            "entry": entry,
            "dlt_after": dlt,
            "activity_after": float(np.clip(activity, 0, last_scan)) if activity < inf else inf,
            "left_after": left if left < span else inf,
            "toxicity_known_for": contact if contact < end else inf,
            "activity_known_for": scanned if scanned < min(end, watched) else inf,
        }

    def _following(self, records: list[Record]) -> list[str]:
        """A cohort that opens at the as-of time itself is the outcome of the decision asked for."""
        patients = self._as_arrays(records)
        no_event = np.minimum(patients.dlt_after, patients.activity_after) == inf
        blank = (patients.entry == self.now) & no_event
        under_way = np.isin(patients.cohort, patients.cohort[~blank]) & patients.in_cohorts
        return [r.patient for r, is_new in zip(records, blank & ~under_way, strict=True) if is_new]
