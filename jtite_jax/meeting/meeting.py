"""The present decision of a real trial, in the light of its earlier ones."""

from functools import cached_property

from jtite_jax.arrays import as_32_bit
from jtite_jax.cache.programs import Program
from jtite_jax.meeting import verdicts
from jtite_jax.meeting.examiner import Entry, Examiner
from jtite_jax.meeting.history import History
from jtite_jax.meeting.recorded import with_the_record
from jtite_jax.meeting.replay import replay
from jtite_jax.meeting.verdicts import decide_one
from jtite_jax.methods import describe
from jtite_jax.trial.decide import backfill_dose
from jtite_jax.trial.outcomes import NONE, STOP, WAIT
from jtite_jax.trial.plan import Plan
from jtite_jax.trial.safeguards import never_too_safe
from jtite_jax.trial.verdict import Verdict

_BACKFILL_DOSE = Program(backfill_dose)


class Meeting:
    """`today` is the decision on all the data. `ruling` is the answer: that, or a stop that stands."""

    def __init__(self, history: History, examiner: Examiner) -> None:
        self.history, self.examiner, self.roster = history, examiner, history.roster
        self.study, self.name, self.plan = examiner.study, examiner.name, examiner.plan
        self.described = describe(self.study, self.name)
        state = history.state(history.present)
        verdicts.prepare(examiner.design, state)
        self.past = with_the_record(replay(history, examiner), history, examiner)
        ending = self.past.ending
        stands = (
            ending is not None
            and ending.verdict.decision.action == STOP
            and not self.refutes_the_stop(self.plan)
        )
        was_final = ending and ending.minutes and ending.minutes.ending
        closing = as_32_bit(ending is not None and bool(was_final or not stands))
        state = state._replace(excluded=as_32_bit(self.past.excluded), closing=closing)
        self.today = examiner.decide(history.present, state)
        self.ruling = ending if ending and stands else self.today

    def refutes_the_stop(self, plan: Plan) -> bool:
        """Later DLTs show that the highest dose was not too safe. Enrolment stays ended even so."""
        if self.past.ending is None or self.past.ending.verdict.step != "highest_too_safe":
            return False
        counts = verdicts.situations(plan, self.history.states([self.history.present])).counts
        return bool((never_too_safe(plan, counts) & plan.highest).any())

    @property
    def log(self) -> list[Entry]:
        """It ends with today's answer. A meeting within a cycle of a decision point is the one for it."""
        log, today = list(self.past.log), self.today
        if log and not log[-1].verdict.ends:
            last = log[-1].moment
            if last.cohort == today.moment.cohort and last.time > today.moment.time - 1:
                log.pop()
        verdict = today.verdict._replace(decision=self.ruling.verdict.decision)
        answer = today._replace(verdict=verdict, unreliable=self.ruling.unreliable)
        return [*log, answer] if self.roster.records or self.history.minutes else []

    @cached_property
    def _last_decision(self) -> Entry | None:
        """The one that backfill goes by: today's, or that which opened the pending cohort."""
        if not self.today.verdict.situation.pending:
            return self.today
        earlier = [e for e in self.past.log if e.moment.cohort < self.history.present.cohort]
        if not earlier:
            return None
        state = earlier[-1].state._replace(cohort_closed=as_32_bit(True))
        return self.examiner.decide(earlier[-1].moment, state)

    def backfill(self, plan: Plan, verdict: Verdict) -> int:
        """Where a patient who arrives during a wait would go."""
        decision = verdict.decision
        if not plan.backfill_max_patients or decision.action != WAIT or decision.may_join:
            return NONE
        if verdict.situation.full or verdict.closing or (last := self._last_decision) is None:
            return NONE
        found, current = last.examined.assessment, verdict.situation.current
        then = decide_one(plan, last.state, found)
        eligible = then.decision.eligible & then.situation.needs_fit
        return int(_BACKFILL_DOSE(plan, self.today.state, current, found, eligible))

    @cached_property
    def backfill_dose(self) -> int:
        return self.backfill(self.plan, self.ruling.verdict)

    @property
    def join_dose(self) -> int:
        verdict = self.ruling.verdict
        return int(verdict.situation.current) if verdict.decision.may_join else NONE

    @property
    def dose_at_stake(self) -> int:
        """To be given or selected; or, during a wait, that of a patient who comes."""
        dose = int(self.ruling.verdict.decision.dose)
        return dose if dose != NONE else max(self.join_dose, self.backfill_dose)
