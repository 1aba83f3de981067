"""A trial's past, decided again from today's listing: its log, and what of it still binds."""

from bisect import bisect_left
from itertools import product
from typing import NamedTuple

import numpy as np

from jtite_jax.arrays import as_32_bit
from jtite_jax.meeting import verdicts
from jtite_jax.meeting.examiner import Entry, Examiner
from jtite_jax.meeting.history import History, Moment
from jtite_jax.meeting.near_ties import near_ties
from jtite_jax.meeting.verdicts import decide_each
from jtite_jax.models.trees import take
from jtite_jax.trial.outcomes import STOP

_WAITS_A_CYCLE = ("nothing_eligible_yet", "final_follow_up")
# How far the simulator's sampler may be from a meeting's: three to four of its standard errors.
_PROBABILITY, _CERTAINTY, _UTILITY = 0.015, 0.04, 0.005


class Past(NamedTuple):
    log: list[Entry]  # the decisions that fell due, and any other that ended enrolment
    excluded: np.ndarray  # [doses]: by hard safety
    ending: Entry | None  # the stop or end of enrolment after which nobody has started
    overrun: Entry | None  # the first after which somebody did


def replay(history: History, examiner: Examiner) -> Past:
    if not (moments := history.earlier_moments()):
        return Past([], np.zeros(examiner.plan.doses, bool), ending=None, overrun=None)
    past = _Moments(history, examiner, moments)
    log: list[Entry] = []
    endings: list[Entry] = []
    waiting: dict[int, bool] = {}  # whether each cohort's last due decision was to wait a cycle
    for rows in past.between_starts():
        binds = past.enrolled[rows[0]] == len(history.roster.records)
        # Of the ends that were overrun only the first is reported, so only that one needs care.
        end, ending = past.first_end(rows, binds, careful=binds or not endings)
        for row in rows:
            moment, closed = moments[row], row > end
            is_due = moment.waits == 0 or (moment.waits and waiting.get(moment.cohort))
            if ending and row == end:
                entry = ending
            elif not is_due or (ending and closed and not ending.verdict.closing):
                continue
            else:
                entry = past.as_simulated(row, closed)
                if entry.verdict.ends and not closed:  # as no meeting would have
                    entry = past.with_care(row)
                if _is_left_to_today(entry, history, binds):
                    continue
            if is_due:
                waiting[moment.cohort] = entry.verdict.step in _WAITS_A_CYCLE
            if log and log[-1].moment.time == moment.time:  # cohorts that finish together
                log.pop()
            log.append(entry)
        if ending and binds:
            return Past(log, past.excluded, ending, overrun=next(iter(endings), None))
        endings += [ending] if ending else []
    return Past(log, past.excluded, ending=None, overrun=next(iter(endings), None))


def _is_left_to_today(entry: Entry, history: History, binds: bool) -> bool:
    """The filling of the latest cohort, and the final analysis."""
    if entry.verdict.step == "fill_cohort":
        return entry.moment.cohort == history.present.cohort
    return bool(binds and entry.verdict.decision.action == STOP)


class _Moments:
    """All of them decided in one batch, by the simulator's sampler. A row is a moment's place."""

    def __init__(self, history: History, examiner: Examiner, moments: list[Moment]) -> None:
        self.examiner, self.moments, plan = examiner, moments, examiner.plan
        states = history.states(moments)
        verdicts.prepare(examiner.quick_design, take(states, 0), batched=True)
        now = verdicts.situations(plan, states)
        decides = np.array([m.waits == 0 for m in moments]) | ~(now.pending | (now.free_places > 0))
        failed = np.logical_or.accumulate(now.barriers.excluded & decides[:, None])
        before = np.vstack([np.zeros_like(failed[0]), failed[:-1]])
        self.states, self.excluded = states._replace(excluded=as_32_bit(before)), failed[-1]
        self.enrolled = np.asarray(states.patients.enrolled.sum(1))
        self.assessments, self.unreliable = verdicts.assess_each(
            examiner.quick_design, self.states, examiner.seed
        )
        self.verdicts = decide_each(plan, self.states, self.assessments)
        self.near = near_ties(examiner.quick_design, self.states, self.assessments, self.verdicts)
        self.ends = self._ends_within_error() if examiner.may_differ else self.verdicts.ends[None]

    def between_starts(self) -> list[list[int]]:
        """The rows, in stretches during which nobody started."""
        cuts = np.flatnonzero(np.diff(self.enrolled)) + 1
        return [rows.tolist() for rows in np.split(np.arange(len(self.moments)), cuts)]

    def as_simulated(self, row: int, closed: bool = False) -> Entry:
        """With `closed`, enrolment had ended before it."""
        state, verdict, found = take((self.states, self.verdicts, self.assessments), row)
        if closed:
            state = state._replace(closing=as_32_bit(True))
            verdict = verdicts.decide_one(self.examiner.plan, state, found)
        unreliable, near = bool(self.unreliable[row]), bool(self.near[row]) and not closed
        return Entry(self.moments[row], state, verdict, unreliable=unreliable, near_tie=near)

    def with_care(self, row: int) -> Entry:
        entry = self.examiner.decide(self.moments[row], take(self.states, row))
        differs = (entry.verdict.outcome != self.verdicts.outcome[row]).any()
        return entry._replace(near_tie=bool(self.near[row] or differs))

    def first_end(self, rows: list[int], binds: bool, careful: bool) -> tuple[int, Entry | None]:
        """The row on which a meeting would have ended enrolment; past the last if on none."""

        def ends(row: int) -> bool:
            return bool(self.with_care(row).verdict.ends)

        variants = self.ends if careful else self.verdicts.ends[None]
        for run in self._runs([row for row in rows if variants[:, row].any()]):
            if variants[:, run[0]].all() and not binds:
                return run[0], self.as_simulated(run[0])
            # Between two events the estimates drift one way, so a run's two ends speak for it.
            if ends(run[0]) or ends(run[-1]):
                row = run[0] if ends(run[0]) else run[bisect_left(run, True, key=ends)]
                return row, self.with_care(row)
        return rows[-1] + 1, None

    def _runs(self, rows: list[int]) -> list[list[int]]:
        """Of consecutive rows with the same events."""
        events = self.verdicts.situation.counts.dlts.sum(1) + self.verdicts.responses.sum(1)
        runs: list[list[int]] = []
        for row in rows:
            if runs and runs[-1][-1] == row - 1 and events[row] == events[row - 1]:
                runs[-1].append(row)
            else:
                runs.append([row])
        return runs

    def _ends_within_error(self) -> np.ndarray:
        """[variants, rows]: whether enrolment ends, on estimates within the sampler's error."""
        plan, found = self.examiner.plan, self.assessments
        enough = self.verdicts.situation.counts.treated >= plan.sufficient_patients
        variants = (
            found._replace(
                p_safe=found.p_safe + side * _PROBABILITY,
                p_active=found.p_active + side * _PROBABILITY,
                p_stopping_safe=found.p_stopping_safe + stopping * _PROBABILITY,
                certainty=found.certainty + side * _CERTAINTY,
                waiver=found.waiver + side * _PROBABILITY,
                utility=as_32_bit(np.where(enough, found.utility + side * _UTILITY, found.utility)),
            )
            for side, stopping in product((-1, 1), repeat=2)
        )
        others = (decide_each(plan, self.states, variant).ends for variant in variants)
        return np.array([self.verdicts.ends, *others])
