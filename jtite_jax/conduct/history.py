"""A roster as the engine's state: now, and at each earlier decision point."""

from collections.abc import Iterator
from math import inf
from typing import NamedTuple

import numpy as np
from jax import Array

from jtite_jax.listing.cohorts import decision_point
from jtite_jax.listing.roster import Roster
from jtite_jax.models.arrays import as_32_bit
from jtite_jax.study.timing import BACKFILL
from jtite_jax.trial.state import Patients, TrialState

_SPANS = ("dlt_after", "activity_after", "left_after", "toxicity_known_for", "activity_known_for")


class Moment(NamedTuple):
    time: float
    cohort: int  # whose decision this is
    waits: int = 0  # cycles since its decision point


class History:
    def __init__(self, roster: Roster, close_cohort: bool) -> None:
        self.roster, self.close_cohort = roster, close_cohort
        self.present = Moment(roster.now, len(roster.cohorts) - 1)
        self.places = max(roster.study.trial.max_patients, len(roster.patients))
        listed, grid = roster.patients, roster.study.grid

        def column(values: list[float], spare: float) -> Array:
            return as_32_bit([*values, *[spare] * (self.places - len(values))])

        self.patients = Patients(
            enrolled=as_32_bit(np.arange(self.places) < len(listed)),
            dose=(column([grid.index(patient.dose) for patient in listed], 0)),
            cohort=(column(list(roster.numbers), BACKFILL)),
            entry=(column([float(patient.entry) for patient in listed], 0.0)),
            **{name: (column([float(getattr(p, name)) for p in listed], inf)) for name in _SPANS},
        )
        self.starts = np.array([cohort[0].entry for cohort in roster.cohorts])
        self.points = np.array([decision_point(cohort) for cohort in roster.cohorts])

    def earlier_moments(self) -> list[Moment]:
        """Each cohort's decision point, and the ends of the waits that could have followed it."""
        return sorted(moment for moment in self._moments() if moment.time < self.roster.now)

    def _moments(self) -> Iterator[Moment]:
        for cohort, point in enumerate(self.points.tolist()):
            # The latest cohort's decision waits for those that overlap it.
            if cohort == self.present.cohort and point < self.points.max():
                yield Moment(point, cohort)
                point = float(self.points.max())
            resumed = self.starts[cohort + 1] if cohort < self.present.cohort else inf
            for waits in range(self.roster.study.trial.cycles + 1):
                if waits == 0 or point + waits <= resumed:
                    yield Moment(point + waits, cohort, waits)

    def state(self, moment: Moment) -> TrialState:
        """Before anyone whom this decision sent, and with nothing remembered of earlier ones."""
        patients, time = self.patients, moment.time
        in_cohorts = (patients.cohort != BACKFILL) & (patients.cohort <= moment.cohort)
        begun = (patients.entry < time) | ((patients.entry == time) & in_cohorts)
        present = patients.enrolled & (begun | (moment == self.present))
        cohort = np.where(present, patients.cohort, BACKFILL)
        latest = int(cohort.max())
        overlapping = [n for n in range(latest) if self.points[n] > self.starts[latest]]
        return TrialState(
            patients=patients._replace(enrolled=present, cohort=as_32_bit(cohort)),
            now=as_32_bit(float(time)),
            excluded=as_32_bit([False] * self.roster.study.grid.size),
            closing=as_32_bit(False),
            cohort_closed=as_32_bit(self.close_cohort and latest == self.present.cohort),
            overlapping_from=as_32_bit(min([*overlapping, max(latest, 0)])),
        )

    def started_since(self, moment: Moment) -> list[str]:
        enrolled = self.state(moment).patients.enrolled
        return [
            patient.name
            for patient, known in zip(self.roster.patients, enrolled, strict=False)
            if not known
        ]
