"""A roster as the engine's state: now, and whenever a meeting could have decided before."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import ceil, inf

import numpy as np

from jtite_jax.arrays import as_32_bit
from jtite_jax.listing.roster import Roster
from jtite_jax.meeting.decider import Moment
from jtite_jax.meeting.record import MeetingRecord
from jtite_jax.patients.cohorts import awaited_until, members_of
from jtite_jax.patients.follow_up import BACKFILL, Patients
from jtite_jax.study.study import Study, most_patients, planned_patients
from jtite_jax.trial.state import TrialState

_EMPTY_PLACE = (False, 0, BACKFILL, 0.0, inf, inf, inf, inf, inf)  # as the fields of `Patients`
_FEWEST_PLACES = 60  # so that trials of the usual sizes share their compiled programs


def places_of(study: Study, patients: int = 0) -> int:
    return max(_FEWEST_PLACES, planned_patients(study), patients)


@dataclass(frozen=True)
class History:
    roster: Roster
    close_cohort: bool
    records: Sequence[MeetingRecord] = ()  # of the recorded meetings, in order
    departed: np.ndarray | bool = False  # these two are as in a state; see `with_departures`
    excused: np.ndarray | bool = False

    @cached_property
    def present(self) -> Moment:
        return Moment(self.roster.now, len(self.roster.cohorts) - 1)

    @property
    def places(self) -> int:
        roster = self.roster
        most = most_patients(roster.study, roster.design)
        return places_of(roster.study, max(most, len(roster.records)))

    @cached_property
    def patients(self) -> Patients:
        spare = self.places - len(self.roster.records)
        columns = zip(map(np.asarray, self.roster.patients), _EMPTY_PLACE, strict=True)
        return Patients(*(as_32_bit(np.pad(c, (0, spare), constant_values=e)) for c, e in columns))

    def earlier_moments(self) -> list[Moment]:
        """In order. A listing does not say when the team met, so any day may have had a meeting."""
        due = list(self._due())
        times = {moment.time for moment in due}
        moments = due + [moment for moment in self._days() if moment.time not in times]
        return sorted((m for m in moments if m.time < self.roster.now), key=lambda m: m[:2])

    def _due(self) -> Iterator[Moment]:
        """Each cohort's decision point, and the ends of the waits that could have followed it."""
        patients, cohorts = self.roster.patients, self.roster.cohorts
        through = np.where(patients.in_cohorts, awaited_until(patients, self.roster.windows), -inf)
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
        members = patients.in_cohorts
        clear_from = np.maximum.accumulate(awaited_until(patients, roster.windows)[members])
        latest = np.maximum.accumulate(patients.cohort[members])
        next_start = [*patients.entry[members][1:], roster.now]
        for begin, end, number in zip(clear_from, next_start, latest.tolist(), strict=False):
            if begin <= end:
                settled = patients.entry[patients.entry <= end].max() + roster.windows.whole_cycles
                last = min(end, roster.cycles(ceil(roster.days(settled))))
                yield from (
                    Moment(time, number, None) for time in roster.calendar.days_between(begin, last)
                )

    def state(self, moment: Moment) -> TrialState:
        """Before anyone whom its decision sent, and with nothing remembered of earlier ones."""
        patients, time = self.patients, np.float64(moment.time)
        decided_on = patients.in_cohorts & (patients.cohort <= moment.cohort)
        on_the_day = (patients.entry == time) & (decided_on | (time == self.present.time))
        enrolled = patients.enrolled & ((patients.entry < time) | on_the_day)
        has_all = enrolled[members_of(patients, self.present.cohort)].all()
        return TrialState(
            patients=patients._replace(
                enrolled=enrolled, cohort=np.where(enrolled, patients.cohort, BACKFILL)
            ),
            now=np.float32(time),
            excluded=np.zeros(self.roster.study.grid.size, bool),
            closing=np.False_,
            departed=enrolled & self.departed,
            excused=enrolled & self.excused,
            cohort_closed=self.close_cohort & has_all,
        )

    @cached_property
    def turns(self) -> np.ndarray:
        """[places]: the order of those who start together. Cohorts go by number, and all others last."""
        return np.where(self.patients.in_cohorts, self.patients.cohort, inf)

    def before(self, place: int) -> TrialState:
        """As this patient started. Those whose turn is the same cannot vouch for each other."""
        entry = self.roster.patients.entry[place]
        state = self.state(Moment(float(entry), self.present.cohort))
        is_earlier = self.patients.entry < self.patients.entry[place]
        kept = state.patients.enrolled & (is_earlier | (self.turns < self.turns[place]))
        numbers = np.where(kept, state.patients.cohort, BACKFILL)
        return state._replace(patients=state.patients._replace(enrolled=kept, cohort=numbers))

    def records_before(self, place: int) -> list[MeetingRecord]:
        """Of the meetings that came before this patient."""
        row = self.roster.records[place]
        return [r for r in self.records if r.day <= row.start and row.patient not in r.patients]

    def started_since(self, moment: Moment) -> list[str]:
        return self.roster.names(~self.state(moment).patients.enrolled)
