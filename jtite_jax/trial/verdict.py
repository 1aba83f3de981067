"""A decision with all that a real trial shows of it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jtite_jax.patients.follow_up import follow_up_ends, observe
from jtite_jax.trial.counts import by_dose
from jtite_jax.trial.decide import Assessment, Decision, admissible, decide, remember
from jtite_jax.trial.outcomes import STOP
from jtite_jax.trial.plan import Plan
from jtite_jax.trial.situation import Situation, situation
from jtite_jax.trial.state import TrialState
from jtite_jax.trial.steps import STEPS


class Verdict(NamedTuple):
    decision: Decision
    situation: Situation
    safe: Array  # [doses]: passes the toxicity criterion
    active: Array
    responses: Array  # [doses]: these two only inform
    in_follow_up: Array
    excluded: Array  # these two are what it leaves for later decisions
    closing: Array

    @property
    def step(self) -> str:
        return list(STEPS)[int(self.decision.step)]

    @property
    def ends(self) -> np.ndarray:
        """Nobody more is to be enrolled."""
        return np.asarray((self.decision.action == STOP) | self.closing)

    @property
    def outcome(self) -> np.ndarray:
        """[..., 6]: what must be equal for two decisions to be the same."""
        decision = self.decision
        fills = np.where(decision.settled_by("fill_cohort"), decision.patients, 0)
        parts = decision.action, decision.dose, decision.stop_reason, fills, decision.may_join
        return np.stack([*parts, self.ends], -1)


def verdicts(plan: Plan, states: TrialState, assessments: Assessment) -> Verdict:
    def one(state: TrialState, assessment: Assessment) -> Verdict:
        now = situation(plan, state)
        decision = decide(plan, state, now, assessment)
        safe, active = admissible(plan, assessment)
        left, patients = remember(state, now, decision), state.patients
        responded = observe(patients, state.now, plan.windows)[1].event
        followed = follow_up_ends(patients, plan.windows) > state.now
        seen = by_dose(patients, jnp.stack([responded, followed]), plan.doses).astype(jnp.int32)
        return Verdict(
            decision=decision,
            situation=now,
            safe=safe,
            active=active,
            responses=seen[0],
            in_follow_up=seen[1],
            excluded=left.excluded,
            closing=left.closing,
        )

    return jax.vmap(one)(states, assessments)
