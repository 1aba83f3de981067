"""Which doses may go forward beside the selected one, for a randomised comparison."""

from jtite_jax.patients.follow_up import Array
from jtite_jax.trial.plan import Plan
from jtite_jax.trial.records import Facts
from jtite_jax.trial.rule import Described, Limit, Scope
from jtite_jax.trial.rules.coherence import suspect_doses


class SuspectCandidate(Limit):
    name, scope, label = "suspect", Scope.CANDIDATE, "suspect"

    def is_used(self, design: Described) -> bool:
        return design.candidates > 1 or design.study.optimisation is not None

    def forbids(self, plan: Plan, facts: Facts) -> Array:
        return suspect_doses(plan, facts.counts)

    def clauses(self, design: Described) -> dict[str, str]:
        if design.study.optimisation:  # which has its own words for this
            return {}
        return {
            "Second candidate": "the next best dose that could have been selected is named for a "
            f"randomised comparison, but never one with at least two DLTs in "
            f"{100 * design.rules.toxicity_limit:g}% "
            "or more of its assessed patients, alone or together with all doses below it"
        }
