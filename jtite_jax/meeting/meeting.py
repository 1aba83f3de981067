"""The present decision of a real trial, in the light of its earlier ones."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jtite_jax.listing.roster import Roster
from jtite_jax.meeting.analysis import Analysis, prepare
from jtite_jax.meeting.decider import Decider, Entry
from jtite_jax.meeting.departures import with_departures
from jtite_jax.meeting.history import History
from jtite_jax.meeting.phrases import places_of
from jtite_jax.meeting.recorded import deciders_in_force, on_the_grid, with_the_record
from jtite_jax.meeting.replay import Past, replay
from jtite_jax.meeting.stage import (
    StagePast,
    first_record,
    openings,
    recorded_forward,
    replay_stage,
)
from jtite_jax.meeting.what_if import what_if
from jtite_jax.study.grid import Grid
from jtite_jax.trial.decide import could_have_been_selected, with_forward
from jtite_jax.trial.outcomes import NONE, STOP, WAIT
from jtite_jax.trial.plan import Plan
from jtite_jax.trial.records import Decision
from jtite_jax.trial.rule import Described
from jtite_jax.trial.rules.backfill import backfill_dose
from jtite_jax.trial.rules.highest_too_safe import refuted
from jtite_jax.trial.situation import situation
from jtite_jax.trial.state import TrialState


class Meeting(NamedTuple):
    history: History
    decider: Decider
    in_force: Callable[[float], Decider]  # at an earlier time
    past: Past
    today: Entry  # the decision on all the data
    answer: Entry  # that, or an earlier stop that stands
    backfill_dose: int = NONE
    stage: StagePast | None = None  # once the randomised stage has begun
    opening: "Meeting | None" = None  # of the escalation, on the day that it handed over

    @property
    def decision(self) -> Decision:
        return self.answer.decision

    @property
    def roster(self) -> Roster:
        return self.history.roster

    @property
    def described(self) -> Described:
        return self.decider.described

    @property
    def grid(self) -> Grid:
        return self.decider.study.grid

    @property
    def join_dose(self) -> int:
        return int(self.answer.situation.current) if self.decision.may_join else NONE

    @property
    def forward(self) -> list[int]:
        """The doses of the randomised stage, from the least toxic up."""
        return [d for d in self.today.decision.forward.tolist() if d != NONE] if self.stage else []

    @property
    def unrecorded_opening(self) -> "Meeting | None":
        return None if first_record(self.history) else self.opening

    @property
    def closed(self) -> list[int]:
        return [dose for dose in self.forward if not self.today.situation.gate.may_treat[dose]]

    @property
    def places(self) -> dict[int, int]:
        """By the doses among which the answer says to randomise."""
        return places_of(self.decision)

    @property
    def candidates(self) -> list[int]:
        """For a design that names several: the selected dose, and the next best that could have been."""
        answer, grid = self.answer, self.grid
        if answer.decision.action != STOP or answer.decision.dose == NONE:
            return []
        if self.decider.study.optimisation:  # then the comparison is the trial's own
            return [int(answer.decision.dose)]
        if answer.record:
            named = (on_the_grid(amounts, grid) for amounts in answer.record.candidates)
            ranked = [grid.index(dose) for dose in named if dose]
        else:
            then = could_have_been_selected(answer.situation, answer.decision)
            ranked = sorted(
                np.flatnonzero(then).tolist(), key=lambda dose: -answer.assessment.merit[dose]
            )
        selected, allowed = int(answer.decision.dose), self.today.situation.gate.may_compare
        others = [dose for dose in ranked if dose != selected and allowed[dose]]
        return [selected, *others][: self.described.candidates]

    @property
    def offered(self) -> list[int]:
        """Every dose that the answer names for a patient, in any way."""
        doses = (
            int(self.decision.dose),
            self.join_dose,
            self.backfill_dose,
            *self.candidates,
            *self.places,
        )
        return [dose for dose in dict.fromkeys(doses) if dose != NONE]

    @property
    def log(self) -> list[Entry]:
        """It ends with today's answer. A meeting within a cycle of a decision point is the one for it."""
        log, today = list(self.past.log), self.today
        if log and not log[-1].decision.ends:
            last = log[-1].moment
            if last.cohort == today.moment.cohort and last.time > today.moment.time - 1:
                log.pop()
        answer = replace(today, decision=self.decision, unreliable=self.answer.unreliable)
        return [*log, answer] if self.roster.records or self.history.records else []


def hold_meeting(history: History, decider: Decider) -> Meeting:
    record, in_force = first_record(history), deciders_in_force(history, decider)
    if not decider.study.optimisation:
        return _of_the_escalation(history, decider, in_force)
    if not decider.described.escalates:
        everyone = frozenset(row.patient for row in history.roster.listing.records)
        return _of_the_stage(
            history, decider, in_force, None, decider.plan.numbers["first_forward"], everyone
        )
    for then, since in openings(history):
        opening = _of_the_escalation(then, decider, in_force)
        forward = sent_forward(opening)
        if forward[0] != NONE or (record and then.roster.listing.as_of == record.day):
            return _of_the_stage(history, decider, in_force, opening, forward, since)
    return opening  # today's


def sent_forward(meeting: Meeting) -> np.ndarray:
    """By a meeting of the escalation."""
    answer, decider = meeting.answer, meeting.decider
    if answer.decision.action != STOP or (answer.decider is decider and not answer.record):
        return np.asarray(answer.decision.forward)
    # A stop that stands may be older than the amendment that added the stage.
    closing = answer.state.closing | bool(answer.record and answer.record.ending)
    then = decider.decide(
        answer.moment, answer.state._replace(excluded=meeting.past.excluded, closing=closing)
    )
    stop = then.decision._replace(action=answer.decision.action, dose=answer.decision.dose)
    return np.asarray(with_forward(decider.plan, then.situation, then.assessment, stop).forward)


def _of_the_stage(
    history: History,
    decider: Decider,
    in_force: Callable[[float], Decider],
    opening: Meeting | None,
    forward: np.ndarray,
    since: frozenset[str],
) -> Meeting:
    """`since` are the patients who have started since it began. A record's doses stand against `forward`."""
    if record := first_record(history):
        forward = recorded_forward(record, decider.study)
    history = with_departures(
        replace(history, roster=history.roster.with_randomised(since)), in_force
    )
    past = Past([], np.zeros(decider.plan.doses, bool), None, None)
    if opening:
        log = [*opening.past.log, *[opening.today] * (opening.answer is opening.today)]
        past = opening.past._replace(log=log, ending=None)
    so_far = replay_stage(history, in_force, decider, forward, opening.roster.now if opening else 0)
    state = history.state(history.present)._replace(excluded=past.excluded, stage=so_far.stage)
    its_records = [record for record in history.records if record.forward]
    past = with_the_record(past, replace(history, records=its_records), decider)
    today = decider.decide(history.present, state)
    return Meeting(
        history, decider, in_force, past, today, past.ending or today, NONE, so_far, opening
    )


def _of_the_escalation(
    history: History, decider: Decider, in_force: Callable[[float], Decider]
) -> Meeting:
    plan = decider.plan
    history = with_departures(history, in_force)
    state = history.state(history.present)
    prepare(decider.design, state)
    past = with_the_record(replay(history, in_force), history, decider)
    ending = past.ending
    stands = ending and ending.decision.action == STOP and not is_refuted(ending, plan, state)
    was_final = ending and ending.record and ending.record.ending
    closing = np.bool_(ending is not None and bool(was_final or not stands))
    today = decider.decide(history.present, state._replace(excluded=past.excluded, closing=closing))
    meeting = Meeting(
        history, decider, in_force, past, today, ending if ending and stands else today
    )
    return meeting._replace(backfill_dose=backfill(meeting, plan, meeting.answer))


def is_refuted(ending: Entry | None, plan: Plan, today: TrialState) -> bool:
    """Later DLTs show that the highest dose was not too safe. Enrolment stays ended even so."""
    is_that_stop = ending is not None and ending.step.name == "highest_too_safe"
    return is_that_stop and bool(refuted(plan, situation(plan, today).counts))


def backfill(meeting: Meeting, plan: Plan, analysis: Analysis) -> int:
    """Where a patient who arrives during this decision's wait would go."""
    decision, today = analysis.decision, meeting.today
    is_wait = decision.action == WAIT and not (decision.may_join or decision.closing)
    if meeting.stage or not (plan.uses["backfill"] and is_wait):
        return NONE
    last = today  # or, while a cohort is awaited, the decision that opened it
    if today.situation.pending:
        earlier = [e for e in meeting.past.log if e.moment.cohort < today.moment.cohort]
        if not earlier:
            return NONE
        last = meeting.decider.decide(
            earlier[-1].moment, earlier[-1].state._replace(cohort_closed=np.True_)
        )
    then, _ = what_if(last, plan)
    eligible, now = then.decision.eligible & then.situation.needs_fit, situation(plan, today.state)
    return int(backfill_dose(plan, today.state, now, now.current, last.assessment, eligible))
