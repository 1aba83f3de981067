"""Whether a design gives up at its first DLT.

The estimates are worked out from draws of the prior, so that `check` need not compile a sampler.
"""

import numpy as np

from jtite_jax.methods import build_plan
from jtite_jax.trial.decide import decide
from jtite_jax.trial.outcomes import STOP
from jtite_jax.trial.records import Assessment
from jtite_jax.trial.rule import Described
from jtite_jax.trial.rules import STOP_REASONS
from jtite_jax.trial.situation import situation
from jtite_jax.trial.state import empty_trial

# The stops for toxicity, in the words of the warning.
_CAUSES = {
    "hard_safety": "hard safety's test then puts every dose out",
    "no_admissible_dose": "its toxicity criterion then leaves no dose to give",
    "lowest_unsafe": "the rule lowest_unsafe then applies",
}


def first_dlt_concerns(described: Described) -> list[str]:
    """One, if a single DLT among the first three patients stops the trial whatever their responses."""
    size = described.study.trial.cohort_size
    for patients in range(size, max(size, 3) + 1, size):
        if cause := _cause_of_a_stop(described, patients):
            who = f"first {patients} patients" if patients > 1 else "first patient"
            chance = 1 - 0.9**patients
            return [
                f"designs.{described.name}: it stops after one DLT in the {who}, as {cause}. At a "
                f"true toxicity of only 10%, {chance:.0%} of trials have a DLT by then; see that "
                "this is meant"
            ]
    return []


def _cause_of_a_stop(design: Described, size: int) -> str | None:
    """At the end of their follow-up, with every dose active."""
    plan, trial = build_plan(design.study, design.name, size), empty_trial(size, design.grid.size)
    patients = trial.patients._replace(
        enrolled=np.ones(size, bool),
        dose=np.full(size, plan.start),
        cohort=np.arange(size) // plan.cohort_size,
        dlt_after=np.where(np.arange(size) == size - 1, 0.5, np.inf),
    )
    state = trial._replace(patients=patients, now=plan.windows.toxicity + plan.windows.activity)
    limit, whole = plan.numbers["stopping_limit"], plan.numbers["stops_on_first_cycle"]
    estimates = Assessment.blank(plan.doses)._replace(
        exempt=design.passes_after_one_dlt(size),
        p_stopping_safe=design.below_after_one_dlt(size, float(limit), bool(whole)),
    )
    decision = decide(plan, state, situation(plan, state), estimates)
    return _CAUSES.get(STOP_REASONS[decision.stop_reason]) if decision.action == STOP else None
