"""3+3 counts by dose, so a cohort only makes up what its dose lacks of three or six patients."""

from functools import partial

from jtite_jax.arrays import when
from jtite_jax.patients.cohorts import UNLIMITED
from jtite_jax.patients.follow_up import Array
from jtite_jax.trial.plan import Plan
from jtite_jax.trial.rule import Described, Rule, Scope
from jtite_jax.trial.state import TrialState


class SmallerCohorts(Rule):
    name, scope = "smaller_cohorts", Scope.COHORT

    def is_used(self, design: Described) -> bool:
        return bool(design.path)

    def clauses(self, design: Described) -> dict[str, str]:
        return {
            "Smaller cohorts": "if the evaluable patients at a dose are no multiple of "
            f"{design.study.trial.cohort_size}, its next cohort only brings them up to the next multiple. "
            "Those who had the dose against the rules are not counted"
        }


def places_at(plan: Plan, state: TrialState, dose: Array, members: Array) -> Array:
    """The most that a cohort of these `members` [places] may still take at this dose."""
    lacking = partial(
        plan.cohort_rules.lacking, state.patients, members, dose, state.now, state.departed
    )
    # Trials with equal cohorts and no departures are spared the counting.
    may_be_odd = plan.may_depart | (plan.cohort_size_before_dlt != plan.max_cohort_size)
    return when(plan.uses[SmallerCohorts.name] & may_be_odd, lacking, UNLIMITED)
