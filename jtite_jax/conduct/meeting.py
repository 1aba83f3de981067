"""The present decision of a real trial, and the earlier ones on which it depends."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from jtite_jax.cache.programs import Program
from jtite_jax.conduct import verdicts
from jtite_jax.conduct.history import History, Moment
from jtite_jax.conduct.verdicts import Verdict, decide_each, decide_one, repeat, stack, take
from jtite_jax.methods import Purpose, build_design
from jtite_jax.methods.design import Design, Examination
from jtite_jax.models.arrays import as_32_bit
from jtite_jax.study.outcomes import NONE, STOP, WAIT
from jtite_jax.study.settings import SAFEGUARDS
from jtite_jax.trial.decide import backfill_dose
from jtite_jax.trial.protocol import Protocol
from jtite_jax.trial.state import TrialState

_BACKFILL_DOSE = Program(backfill_dose)
_WAITS_A_CYCLE = ("nothing_eligible_yet", "final_follow_up")


class Entry(NamedTuple):
    """One decision."""

    moment: Moment
    state: TrialState
    verdict: Verdict
    examination: Examination | None = None  # where it was assessed with care
    unreliable: bool = False


def with_each_safeguard(protocol: Protocol) -> dict[str, Protocol]:
    """For each safeguard that is off, the protocol with that one on."""
    on = protocol.safeguards
    return {
        name: protocol._replace(safeguards=on._replace(**{name: as_32_bit(True)}))
        for name in SAFEGUARDS
        if not getattr(on, name)
    }


class Meeting:
    """`today` is the decision on all the data. `ruling` is the answer: that, or a stop that stands."""

    def __init__(self, history: History, name: str, sampler: str, seed: int) -> None:
        self.history, self.name, self.seed, self.study = history, name, seed, history.roster.study
        self.design = build_design(self.study, name, Purpose(sampler, history.places, careful=True))
        self.protocol = self.design.protocol
        self.excluded, self.closing = np.zeros(self.protocol.doses, bool), False
        present = history.state(history.present)
        verdicts.prepare(self.design, present)
        self.log = self._earlier_decisions()
        state = present._replace(excluded=as_32_bit(self.excluded), closing=as_32_bit(self.closing))
        self.today = self.ruling = self._with_care(history.present, state)
        for entry in self.log:
            if entry.verdict.decision.action == STOP and self._is_past_recall(entry.moment):
                self.ruling = entry

    @cached_property
    def quick_design(self) -> Design:
        """As the simulator has it, for the log and the pathways."""
        return build_design(self.study, self.name, Purpose("importance", self.history.places))

    def _is_past_recall(self, moment: Moment) -> bool:
        """A meeting within a cycle of a decision point is the one for that point."""
        return moment.time < self.history.roster.now - 1 and not self.history.started_since(moment)

    def _with_care(self, moment: Moment, state: TrialState) -> Entry:
        protocols = [self.protocol, *with_each_safeguard(self.protocol).values()]
        now, *guarded = (take(verdicts.situations(p, repeat(state, 1)), 0) for p in protocols)
        # The cautions decide again with each safeguard on, which may call for one more fit.
        first_cycle = as_32_bit(any(own.needs_first_cycle_fit for own in (now, *guarded)))
        found = self.design.examine(
            state, now._replace(needs_first_cycle_fit=first_cycle), self.seed
        )
        verdict = decide_one(self.protocol, state, found.assessment)
        return Entry(moment, state, verdict, found, not all(fit["reliable"] for fit in found.fits))

    def _earlier_decisions(self) -> list[Entry]:
        """All in one batch. Leaves what they settled in `excluded` and `closing`."""
        history, protocol, moments = self.history, self.protocol, self.history.earlier_moments()
        if not moments:
            return []
        states = stack([history.state(moment) for moment in moments])
        verdicts.prepare(self.quick_design, take(states, 0), batched=True)
        failed = np.logical_or.accumulate(verdicts.situations(protocol, states).barriers.excluded)
        self.excluded = failed[-1]
        states = states._replace(
            excluded=as_32_bit(np.vstack([np.zeros_like(failed[0]), failed[:-1]]))
        )
        assessments, unreliable = verdicts.assess_each(self.quick_design, states, self.seed)
        closed = states._replace(closing=~states.closing)
        either = [(own, decide_each(protocol, own, assessments)) for own in (states, closed)]

        log: list[Entry] = []
        last: dict[int, Entry] = {}  # of each cohort
        for row, moment in enumerate(moments):
            before = last.get(moment.cohort) if moment.waits else None
            if before and before.verdict.step not in _WAITS_A_CYCLE:
                continue
            state, verdict = take(either[bool(before and before.verdict.closing)], row)
            entry = Entry(moment, state, verdict, unreliable=bool(unreliable[row]))
            binding = moment.time <= history.roster.now - 1 and not history.started_since(moment)
            if binding and (verdict.situation.needs_fit or verdict.decision.action == STOP):
                # This one binds the present, so it is decided as a meeting on that day would have.
                entry = self._with_care(moment, state)
            self.closing |= binding and bool(entry.verdict.closing)
            last[moment.cohort] = entry
            if log and log[-1].moment.time == moment.time:  # cohorts that finish together
                log.pop()
            if not (verdict.step == "fill_cohort" and moment.cohort == history.present.cohort):
                log.append(entry)
        return log

    @cached_property
    def _last_decision(self) -> Entry | None:
        """The one that backfill goes by: today's, or that which opened the pending cohort."""
        if not self.today.verdict.situation.pending:
            return self.today
        earlier = [entry for entry in self.log if entry.moment.cohort < self.history.present.cohort]
        if not earlier:
            return None
        return self._with_care(
            earlier[-1].moment, earlier[-1].state._replace(cohort_closed=as_32_bit(True))
        )

    def backfill(self, protocol: Protocol, verdict: Verdict) -> int:
        """Where a patient who arrives during a wait would go."""
        if not protocol.backfill_max_patients or verdict.decision.action != WAIT:
            return NONE
        last = self._last_decision
        if last is None or last.examination is None or verdict.situation.full or verdict.closing:
            return NONE
        then = decide_one(protocol, last.state, last.examination.assessment)
        eligible = then.decision.eligible & then.situation.needs_fit
        current = verdict.situation.latest.dose
        return int(
            _BACKFILL_DOSE(
                protocol, self.today.state, current, last.examination.assessment, eligible
            )
        )
