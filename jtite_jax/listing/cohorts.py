"""Which cohort each listed patient belongs to."""

from math import inf
from typing import NamedTuple

from jtite_jax.listing.records import BACKFILL_LABEL
from jtite_jax.study.cohorts import CohortRules
from jtite_jax.study.timing import BACKFILL


class Patient(NamedTuple):
    """As known at the as-of time, in cycles. The spans count from entry, and inf is never."""

    name: str
    dose: tuple[int, int]
    label: str | None
    entry: float
    dlt_after: float
    activity_after: float
    left_after: float
    toxicity_known_for: float
    activity_known_for: float

    @property
    def through_cycle_1(self) -> float:
        span = min(self.dlt_after, self.left_after)
        return self.entry + (span if span <= 1 else 1 if self.toxicity_known_for >= 1 else inf)

    @property
    def leaves_unevaluated(self) -> bool:
        return self.left_after < min(self.dlt_after, 1)


def decision_point(cohort: list[Patient]) -> float:
    return max(patient.through_cycle_1 for patient in cohort)


def form_cohorts(patients: list[Patient], rules: CohortRules) -> list[int]:
    """Each patient's cohort, numbered from 0 in order of entry, so the current dose is the last's."""
    cohorts: list[list[Patient]] = []
    latest: dict[object, list[Patient]] = {}  # of each label, or without labels of each dose
    for patient in patients:
        if patient.label == BACKFILL_LABEL:
            continue
        kind = patient.dose if patient.label is None else patient.label
        own = latest.get(kind)
        if own is None or not _joins(patient, own, own is cohorts[-1], rules):
            own = latest[kind] = []
            cohorts.append(own)
        own.append(patient)

    def standing(cohort: list[Patient]) -> tuple[object, ...]:
        """Of cohorts that start together, the first in column order counts as the latest."""
        level1, level2 = cohort[-1].dose
        return cohort[0].entry, -level2, -level1, -len(cohort), cohort[0].label or ""

    numbers = {p.name: n for n, cohort in enumerate(sorted(cohorts, key=standing)) for p in cohort}
    return [numbers.get(patient.name, BACKFILL) for patient in patients]


def _joins(patient: Patient, cohort: list[Patient], is_latest: bool, rules: CohortRules) -> bool:
    time = patient.entry
    if time == cohort[-1].entry or time < decision_point(cohort):
        return True
    dlts = sum(p.entry + p.dlt_after <= time for p in cohort)
    short = rules.free_places(len(cohort), dlts, sum(p.leaves_unevaluated for p in cohort)) > 0
    return bool(short and (is_latest or patient.label is not None))
