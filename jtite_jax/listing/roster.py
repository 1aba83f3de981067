"""The patients of a listing as they were known at its as-of time, with notes on all that is odd."""

from math import inf

from jtite_jax.blocks import listed
from jtite_jax.errors import InputError
from jtite_jax.listing.cohorts import Patient, form_cohorts
from jtite_jax.listing.read import Listing
from jtite_jax.listing.records import Record
from jtite_jax.study.cohorts import CohortRules
from jtite_jax.study.fields import dose_name
from jtite_jax.study.study import Study, rules_of
from jtite_jax.study.timing import BACKFILL, TICK

MAX_SPAN_CYCLES = 1000  # times are exact up to about here


class Roster:
    """Times are cycles from the first start. `numbers` holds each patient's cohort."""

    def __init__(self, study: Study, design: str, listing: Listing) -> None:
        self.study, self.listing = study, listing
        self.notes: list[str] = []
        self.origin = listing.records[0].start if listing.records else listing.as_of
        self.now = min(self.cycles(listing.as_of), MAX_SPAN_CYCLES + 2 * study.trial.cycles)
        begun = [record for record in listing.records if record.start <= listing.as_of]
        self._note(
            "start after the as-of time, and are left out",
            [r.patient for r in listing.records[len(begun) :]],
        )
        if begun and self.cycles(begun[-1].start) > MAX_SPAN_CYCLES:
            raise InputError(
                f"{listing.origin['file']}: {begun[0].patient} starts more than {MAX_SPAN_CYCLES:,} cycles "
                f"before {begun[-1].patient}; check the year, and trial.cycle_days"
            )
        own = rules_of(study, design)
        rules = CohortRules(
            size=study.trial.cohort_size,
            toxicity_limit=own.toxicity_limit,
            pause_cohort=own.guards("pause_cohort"),
            replace_leavers=own.guards("replace_leavers"),
        )
        records = self._without_late_events(begun)
        self._note_follow_up(records)
        self.patients = self._before_this_decision([self._as_known(r) for r in records], rules)
        self.numbers = form_cohorts(self.patients, rules)
        self.cohorts: list[list[Patient]] = [
            [] for _ in range(max(self.numbers, default=BACKFILL) + 1)
        ]
        for patient, number in zip(self.patients, self.numbers, strict=True):
            if number != BACKFILL:
                self.cohorts[number].append(patient)
        if self.patients and not self.cohorts:
            raise InputError(
                f"{listing.origin['file']}: every patient is backfill; one must be in a cohort"
            )
        self._note_oddities()

    def as_listed(self) -> list[tuple[Patient, int]]:
        """Each patient with the cohort's number, in order of entry and then by name."""
        index, pairs = self.study.grid.index, zip(self.patients, self.numbers, strict=True)
        return sorted(pairs, key=lambda pair: (pair[0].entry, -index(pair[0].dose), pair[0].name))

    def cycles(self, days: float) -> float:
        return round((days - self.origin) / self.study.trial.cycle_days / TICK) * TICK

    def show(self, cycles: float) -> str:
        return self.listing.clock.show(round(self.origin + cycles * self.study.trial.cycle_days, 2))

    def _note(self, what: str, names: list[str]) -> None:
        if names:
            self.notes.append(f"Patients who {what}: {listed(sorted(names))}.")

    def _without_late_events(self, records: list[Record]) -> list[Record]:
        as_of, window = self.listing.as_of, self.study.trial.cycles

        def beyond(record: Record, day: float) -> bool:
            return self.cycles(day) - self.cycles(record.start) > window

        reasons = {
            "after the as-of time": lambda record, day: day > as_of,
            f"beyond the {window}-cycle window": beyond,
            "after their DLT": lambda record, day: record.dlt is not None and day > record.dlt,
        }
        for reason, applies in reasons.items():
            dlts = [r.patient for r in records if r.dlt is not None and applies(r, r.dlt)]
            responses = [
                r.patient for r in records if r.activity is not None and applies(r, r.activity)
            ]
            self._note(f"have a DLT {reason}, which is left out", dlts)
            self._note(f"have activity {reason}, which is left out", responses)
            records = [r._replace(dlt=None) if r.patient in dlts else r for r in records]
            records = [r._replace(activity=None) if r.patient in responses else r for r in records]
        return records

    def _note_follow_up(self, records: list[Record]) -> None:
        # Some listings give everyone on the trial the cut-off date here.
        today = [r.patient for r in records if r.last_seen == self.listing.as_of]
        self._note(
            "count as having left at the as-of time (empty last_seen if they have not)", today
        )
        marked = [record for record in records if not record.evaluable]
        self._note(
            "are not evaluable, and count as having left before the end of cycle 1",
            [r.patient for r in marked if r.dlt is None],
        )
        self._note(
            "are marked as not evaluable, but whose DLT counts",
            [r.patient for r in marked if r.dlt is not None],
        )

    def _as_known(self, record: Record) -> Patient:
        """In one form, so that listings which say the same give the same patients."""
        entry, window = self.cycles(record.start), self.study.trial.cycles

        def after(day: float | None) -> float:
            return inf if day is None or day > self.listing.as_of else self.cycles(day) - entry

        dlt, activity, left = after(record.dlt), after(record.activity), after(record.last_seen)
        contact, assessed = after(record.last_contact), after(record.activity_censored)
        if dlt < inf:
            contact = inf
        elif not record.evaluable and left >= 1:
            # Nothing speaks for the dose; and the cohort waits, as "not evaluable" may mean "not yet".
            left, contact = 1 - TICK, 0
        elif contact < left < inf:  # nothing more will ever be known
            left = max(contact, activity if activity < inf else 0)
        end = min(self.now - entry, window, left, dlt)
        assessed = min(assessed, contact) if activity == inf else inf
        return Patient(
            name=record.patient,
            dose=record.dose,
            label=record.cohort,
            entry=entry,
            dlt_after=dlt,
            activity_after=activity,
            left_after=left if left < min(window, dlt) else inf,
            toxicity_known_for=contact if contact < end else inf,
            activity_known_for=assessed if assessed < end else inf,
        )

    def _before_this_decision(self, patients: list[Patient], rules: CohortRules) -> list[Patient]:
        """A cohort that opens at the as-of time itself is the outcome of the decision asked for."""

        def blank(patient: Patient) -> bool:
            return patient.entry == self.now and patient.dlt_after == patient.activity_after == inf

        pairs = list(zip(patients, form_cohorts(patients, rules), strict=True))
        under_way = {number for patient, number in pairs if not blank(patient)} - {BACKFILL}
        later = [p.name for p, number in pairs if blank(p) and number not in under_way]
        self._note("start at the as-of time itself, and so count as following this decision", later)
        return [patient for patient in patients if patient.name not in later]

    def _note_oddities(self) -> None:
        grid, patients, planned = self.study.grid, self.patients, self.study.trial.max_patients
        if len(patients) > planned:
            self.notes.append(
                f"{len(patients)} patients are more than the {planned} planned; all count."
            )
        barred = {
            dose for dose, is_open in zip(grid.doses, grid.is_open, strict=True) if not is_open
        }
        self._note(
            "had a barred dose, and count all the same",
            [p.name for p in patients if p.dose in barred],
        )
        self._note(
            "count only up to their last contact, and stay in follow-up",
            [p.name for p in patients if p.toxicity_known_for < p.left_after == inf],
        )
        self._note(
            "left before the end of their follow-up",
            [p.name for p in patients if p.left_after < inf],
        )
        labels = set()
        for cohort in self.cohorts:
            first, newest = cohort[0], cohort[-1]
            if first.label is not None and first.label in labels:
                self.notes.append(
                    f"The label {first.label} comes back with {first.name} after its cohort "
                    "was complete, so it opens a new cohort."
                )
            labels.add(first.label)
            if len({patient.dose for patient in cohort}) > 1:
                self.notes.append(
                    f"Cohort {first.label} has several doses; that of its newest patient, "
                    f"{dose_name(newest.dose)}, counts as its dose."
                )
        together = [c[-1].dose for c in self.cohorts if c[0].entry == self.cohorts[-1][0].entry]
        if len(set(together)) > 1:
            self.notes.append(
                "The latest cohorts, at "
                f"{listed([dose_name(dose) for dose in together[::-1]])}, start together; the "
                "first "
                f"in column order, {dose_name(together[-1])}, counts as the current dose."
            )
