"""A roster as the engine's state: now, and whenever a meeting could have decided before."""

from collections.abc import Iterator, Sequence
from math import ceil, floor, inf
from typing import NamedTuple

import numpy as np

from jtite_jax.arrays import as_32_bit
from jtite_jax.listing.roster import Roster
from jtite_jax.meeting.minutes import Minutes
from jtite_jax.models.trees import repeat, take
from jtite_jax.patients.cohorts import cycle_1_ends, members_of
from jtite_jax.patients.follow_up import BACKFILL, Patients
from jtite_jax.trial.state import TrialState

_EMPTY_PLACE = (False, 0, BACKFILL, 0.0, inf, inf, inf, inf, inf)  # as the fields of `Patients`
_FEWEST_PLACES = 60  # so that trials of the usual sizes share their compiled programs
_MOST_DAYS = 100  # that are looked at in one cycle; in a longer one they are spread evenly


class Moment(NamedTuple):
    time: float
    cohort: int  # whose decision this is
    waits: int | None = 0  # cycles since its decision point; None on any other day


class History:
    def __init__(self, roster: Roster, close_cohort: bool, minutes: Sequence[Minutes] = ()) -> None:
        self.roster, self.close_cohort = roster, close_cohort
        self.minutes = list(minutes)  # of the recorded meetings, in order
        self.present = Moment(roster.now, len(roster.cohorts) - 1)
        self.places = max(_FEWEST_PLACES, roster.study.trial.max_patients, len(roster.records))
        spare = self.places - len(roster.records)
        self.patients = Patients(
            *(
                as_32_bit(np.pad(column, (0, spare), constant_values=empty))
                for column, empty in zip(
                    map(np.asarray, roster.patients), _EMPTY_PLACE, strict=True
                )
            )
        )

    def earlier_moments(self) -> list[Moment]:
        """In order. A listing does not say when the team met, so any day may have had a meeting."""
        due = list(self._due())
        times = {moment.time for moment in due}
        moments = due + [moment for moment in self._days() if moment.time not in times]
        return sorted((m for m in moments if m.time < self.roster.now), key=lambda m: m[:2])

    def _due(self) -> Iterator[Moment]:
        """Each cohort's decision point, and the ends of the waits that could have followed it."""
        patients, cohorts = self.roster.patients, self.roster.cohorts
        through = cycle_1_ends(patients)
        for number, members in enumerate(cohorts):
            point, is_latest = float(through[members].max()), members is cohorts[-1]
            if is_latest and point < through.max():  # it waits for those that overlap it
                yield Moment(point, number)
                point = float(through.max())
            resumed = inf if is_latest else patients.entry[cohorts[number + 1][0]]
            for waits in range(self.roster.windows.whole_cycles + 1):
                if waits == 0 or point + waits <= resumed:
                    yield Moment(point + waits, number, waits)

    def _days(self) -> Iterator[Moment]:
        """Those on which nobody was awaited, as long as follow-up could still change the data."""
        roster, patients = self.roster, self.roster.patients
        members = patients.cohort != BACKFILL
        clear_from = np.maximum.accumulate(cycle_1_ends(patients)[members])
        latest = np.maximum.accumulate(patients.cohort[members])
        next_start = [*patients.entry[members][1:], roster.now]
        for begin, end, number in zip(clear_from, next_start, latest.tolist(), strict=False):
            if begin <= end:
                settled = patients.entry[patients.entry <= end].max() + roster.windows.whole_cycles
                last = min(end, roster.cycles(ceil(roster.days(settled))))
                yield from (Moment(time, number, None) for time in self.days_between(begin, last))

    def days_between(self, begin: float, end: float) -> list[float]:
        """The listing's whole days, in cycles. Both ends count."""
        roster, stride = self.roster, ceil(self.roster.study.trial.cycle_days / _MOST_DAYS)
        days = range(ceil(roster.days(begin)), floor(roster.days(end)) + 1, stride)
        return [roster.cycles(day) for day in days]

    def states(self, moments: Sequence[Moment]) -> TrialState:
        """Before anyone whom each decision sent, and with nothing remembered of earlier ones."""
        patients, count = self.patients, len(moments)
        time = np.array([moment.time for moment in moments], float)[:, None]
        number = np.array([moment.cohort for moment in moments], int)[:, None]
        decided_on = (patients.cohort != BACKFILL) & (patients.cohort <= number)
        on_the_day = (patients.entry == time) & (decided_on | (time == self.present.time))
        enrolled = patients.enrolled & ((patients.entry < time) | on_the_day)
        cohort = as_32_bit(np.where(enrolled, patients.cohort, BACKFILL))
        has_all = enrolled[:, members_of(patients, self.present.cohort)].all(1)
        return TrialState(
            patients=repeat(patients, count)._replace(enrolled=enrolled, cohort=cohort),
            now=as_32_bit(time[:, 0]),
            excluded=as_32_bit(np.zeros((count, self.roster.study.grid.size), bool)),
            closing=as_32_bit(np.zeros(count, bool)),
            cohort_closed=as_32_bit(self.close_cohort & has_all),
        )

    def state(self, moment: Moment) -> TrialState:
        return take(self.states([moment]), 0)

    def started_since(self, moment: Moment) -> list[str]:
        return self.roster.names(~self.state(moment).patients.enrolled)
