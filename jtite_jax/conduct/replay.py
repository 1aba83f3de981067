"""A trial's past, decided again from today's listing: its log, and what of it still binds."""

from itertools import product
from typing import NamedTuple

import numpy as np

from jtite_jax.conduct import verdicts
from jtite_jax.conduct.examiner import Entry, Examiner
from jtite_jax.conduct.history import History, Moment
from jtite_jax.conduct.verdicts import Verdict, decide_each, take
from jtite_jax.models.arrays import as_32_bit
from jtite_jax.study.outcomes import STOP
from jtite_jax.trial.decide import Assessment
from jtite_jax.trial.protocol import Protocol
from jtite_jax.trial.state import TrialState

_WAITS_A_CYCLE = ("nothing_eligible_yet", "final_follow_up")
# How far the simulator's sampler may be from a meeting's: three to four of its standard errors.
_PROBABILITY, _CERTAINTY, _UTILITY = 0.015, 0.04, 0.005


class Past(NamedTuple):
    log: list[Entry]  # the decisions that fell due, and any other that ended enrolment
    excluded: np.ndarray  # [doses]: by hard safety
    ending: Entry | None  # the stop or end of enrolment after which nobody has started
    overrun: Entry | None  # the first after which somebody did


def replay(history: History, examiner: Examiner) -> Past:
    """All moments in one batch by the simulator's sampler; and again with care where one may bind."""
    protocol, moments = examiner.protocol, history.earlier_moments()
    if not moments:
        return Past(log=[], excluded=np.zeros(protocol.doses, bool), ending=None, overrun=None)
    states = history.states(moments)
    verdicts.prepare(examiner.quick_design, take(states, 0), batched=True)
    states, excluded = _with_exclusions(protocol, states, moments)
    assessments, unreliable = verdicts.assess_each(examiner.quick_design, states, examiner.seed)
    closed = states._replace(closing=~states.closing)
    while_open, once_closed = ((s, decide_each(protocol, s, assessments)) for s in (states, closed))
    may_end = while_open[1].ends
    if examiner.may_differ:
        may_end = may_end | _near_an_end(protocol, states, assessments, while_open[1])
    enrolled, everyone = states.patients.enrolled.sum(1), len(history.roster.records)

    log: list[Entry] = []
    ending = overrun = None
    waiting: dict[int, bool] = {}  # whether each cohort's last due decision was to wait a cycle
    for row, moment in enumerate(moments):
        if ending and enrolled[row] > ending.state.patients.enrolled.sum():
            ending, overrun = None, overrun or ending
        is_due = moment.waits == 0 or (moment.waits and waiting.get(moment.cohort))
        if not (is_due or (may_end[row] and not ending)):
            continue
        if ending and ending.verdict.decision.action == STOP:
            continue
        state, verdict = take(once_closed if ending else while_open, row)
        entry, binds = (
            Entry(moment, state, verdict, None, bool(unreliable[row])),
            enrolled[row] == everyone,
        )
        if may_end[row] and not ending and (binds or (examiner.may_differ and not overrun)):
            entry = examiner.decide(moment, state)
        if entry.verdict.ends and not ending:
            ending = entry
        if is_due:
            waiting[moment.cohort] = entry.verdict.step in _WAITS_A_CYCLE
        if log and log[-1].moment.time == moment.time and log[-1] is not ending:
            log.pop()  # cohorts that finish together
        if entry is ending or (is_due and not _is_todays(entry, history, binds)):
            log.append(entry)
    if ending and everyone > ending.state.patients.enrolled.sum():
        ending, overrun = None, overrun or ending
    return Past(log=log, excluded=excluded, ending=ending, overrun=overrun)


def _is_todays(entry: Entry, history: History, binds: bool) -> bool:
    """The filling of the latest cohort, and the final analysis, are left to today's decision."""
    if entry.verdict.step == "fill_cohort":
        return entry.moment.cohort == history.present.cohort
    return bool(binds and entry.verdict.decision.action == STOP)


def _with_exclusions(
    protocol: Protocol, states: TrialState, moments: list[Moment]
) -> tuple[TrialState, np.ndarray]:
    """Each state with what hard safety had excluded before it; and all that it has excluded."""
    now = verdicts.situations(protocol, states)
    decides = np.array([m.waits == 0 for m in moments]) | ~(now.pending | (now.free_places > 0))
    failed = np.logical_or.accumulate(now.barriers.excluded & decides[:, None])
    before = np.vstack([np.zeros_like(failed[0]), failed[:-1]])
    return states._replace(excluded=as_32_bit(before)), failed[-1]


def _near_an_end(
    protocol: Protocol, states: TrialState, found: Assessment, verdict: Verdict
) -> np.ndarray:
    """[moments]: estimates within the sampler's error would end enrolment."""
    enough = verdict.situation.counts.treated >= protocol.sufficient_patients
    leanings = (
        found._replace(
            p_safe=found.p_safe + admitting,
            p_active=found.p_active + admitting,
            p_stopping_safe=found.p_stopping_safe + stopping,
            certainty=found.certainty + _CERTAINTY,
            utility=as_32_bit(np.where(enough, found.utility + _UTILITY, found.utility)),
        )
        for admitting, stopping in product((-_PROBABILITY, _PROBABILITY), repeat=2)
    )
    return np.any([decide_each(protocol, states, leaning).ends for leaning in leanings], 0)
