"""A patient who comes during a wait is given a lower dose that has shown a response."""

from jtite_jax.blocks import counted
from jtite_jax.fields import Count, Switch, Table
from jtite_jax.patients.follow_up import Array, observe
from jtite_jax.trial.counts import by_dose
from jtite_jax.trial.plan import Plan
from jtite_jax.trial.records import Assessment, Facts, Situation
from jtite_jax.trial.rule import Described, Limit, Problems, Rule, Rules, Scope, Study
from jtite_jax.trial.rules.coherence import cleared
from jtite_jax.trial.state import TrialState


class Backfill(Rule):
    name, scope = "backfill", Scope.COHORT

    class Keys(Table):
        backfill: Switch = False
        backfill_max_patients: Count = 12

    def problems(self, rules: Rules, study: Study) -> Problems:
        if rules.backfill and not study.accrual.staggered:
            yield (
                "backfill",
                'needs arrivals between cohorts; set accrual.pattern to "poisson" or "fixed"',
            )

    def is_used(self, design: Described) -> bool:
        return bool(design.rules.backfill)

    def clauses(self, design: Described) -> dict[str, str]:
        most = counted(design.rules.backfill_max_patients, "patient")
        return {
            "Backfill": "a patient who comes during a wait may be given a dose below the current one. "
            "That dose must have been eligible at the last decision, be allowed "
            f"{'and cleared ' * design.rules.guards('coherence')}today, have shown a response and have "
            f"fewer than {most}. Of several, the design's best is given"
        }


class Uncleared(Limit):
    """Part of the safeguard coherence. The last decision's fit knows nothing of DLTs since."""

    name, scope, part_of = "uncleared", Scope.BACKFILL, "coherence"
    label = "not cleared"
    implied_by = ("barred", "hard_safety", "late_dlts", "reach", "coherence", "unsupported")

    def forbids(self, plan: Plan, facts: Facts) -> Array:
        return ~cleared(plan, facts)


def backfill_dose(
    plan: Plan, state: TrialState, now: Situation, current: Array, last: Assessment, eligible: Array
) -> Array:
    """Or NONE. `last` and `eligible` are of the last decision, and `now` is of today's data."""
    response = observe(state.patients, state.now, plan.windows)[1].event
    has_room = now.counts.treated < plan.numbers["backfill_max_patients"]
    is_open = has_room & (by_dose(state.patients, response, plan.doses) > 0) & ~state.closing
    return last.best(
        plan.uses["backfill"] & eligible & now.gate.may_backfill & plan.below(current) & is_open
    )
