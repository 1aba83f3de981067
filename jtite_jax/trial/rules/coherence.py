"""The safeguard that allows no step up without evidence.

It counts DLTs among the assessed, never among the treated: a patient who left early, or who has
only just begun, is no evidence of safety.
"""

import numpy as np

from jtite_jax.patients.cohorts import at_limit, suspect
from jtite_jax.patients.follow_up import Array
from jtite_jax.trial.counts import Counts
from jtite_jax.trial.outcomes import WAIT
from jtite_jax.trial.plan import Plan
from jtite_jax.trial.records import Facts, Gate
from jtite_jax.trial.rule import Described, Dose, Grounds, Limit, Safeguard, Scope, dlts_in
from jtite_jax.trial.rules.hard_safety import HardSafety
from jtite_jax.trial.rules.late_dlts import LateDlts
from jtite_jax.trial.rules.reach import within_reach


def suspect_doses(plan: Plan, counts: Counts) -> Array:
    pooled = suspect(plan.pooled(counts.dlts), plan.pooled(counts.assessed), plan.toxicity_limit)
    return pooled | suspect(counts.dlts, counts.assessed, plan.toxicity_limit)


def cleared(plan: Plan, facts: Facts) -> Array:
    counts, out = facts.counts, HardSafety().barrier(plan, facts) | LateDlts().barrier(plan, facts)
    return (2 * counts.dlts < counts.assessed) & ~suspect_doses(plan, counts) & ~out


class Coherence(Safeguard, Limit):
    """Not above a recent cohort that was toxic; nor, with nobody assessed, above a suspect dose."""

    name, scope, title = "coherence", Scope.NEXT_STEP, "No step up after toxicity"
    label = "above a toxic dose"

    def forbids(self, plan: Plan, facts: Facts) -> Array:
        counts, latest, limit = facts.counts, facts.latest, plan.toxicity_limit
        toxic = plan.only(facts.current) & at_limit(latest.dlts, latest.assessed, limit)
        toxic |= at_limit(counts.recent_dlts, counts.recent_assessed, limit)
        above_suspect = (counts.regular_assessed == 0) & plan.above(suspect_doses(plan, counts))
        return plan.above(toxic) | above_suspect

    def counts_behind(self, grounds: Grounds, guarded: Gate, dose: Dose) -> str:
        plan, now = grounds.plan, grounds.now
        counts, latest = now.counts, now.latest
        backfills = grounds.decision.action == WAIT and not grounds.decision.may_join
        doubtful = (plan.at_least[:, dose] if backfills else plan.below(dose)) & (
            (counts.dlts > 0) | (counts.assessed < counts.treated)
        )
        doubtful &= ~plan.only(now.current) | (counts.treated != latest.size)
        cohort = f"{grounds.latest_cohort()} {dlts_in(latest.dlts, latest.assessed, latest.size)}"
        clauses = [cohort, *map(grounds.dlts_at, np.flatnonzero(doubtful))]
        if backfills:
            clauses.append("backfill needs a cleared dose")
        elif guarded.barriers["departure"][dose]:
            clauses.append("the safeguard would not have opened that cohort")
        elif guarded.barriers[Unsupported.name][dose]:
            clauses.append(f"no cleared dose has {grounds.name(dose)} within reach")
        return "; ".join(clauses)

    def clauses(self, design: Described) -> dict[str, str]:
        limit = f"{design.rules.toxicity_limit * 100:g}%"
        return {
            self.title: f"if {limit} or more of the latest cohort had a DLT, the next dose is not "
            "above that cohort's dose. The same holds for an earlier cohort if one of its patients "
            "started less than a cycle before the latest opened",
            "Suspect dose": f"a dose is suspect if it has at least two DLTs, in {limit} or more of its "
            "assessed patients. It is also suspect if that holds for it and all doses below it together. "
            "A dose above a suspect one is given only if a patient has been assessed there before",
            "Cleared dose": "a dose is cleared if most of its assessed patients have had no DLT, and it "
            "is neither suspect nor closed for its DLTs. A new dose must be in reach of a cleared dose, "
            "or below one that was reached by the rules",
            "Reached by the rules": "a dose was so reached if the rules allowed it for a patient who had "
            "it, and tried doses lead to it from the starting dose, each in reach of the one before",
        }


class Unsupported(Limit):
    """The safeguard's other half: a step up that no cleared dose has within reach."""

    name, scope, part_of = "unsupported", Scope.NEXT_STEP, "coherence"
    label = "not in reach of a cleared dose"
    implied_by = ("reach", "coherence", "hard_safety", "late_dlts")

    def forbids(self, plan: Plan, facts: Facts) -> Array:
        start = plan.at_or_below(plan.only(plan.start))
        start &= ~(start & facts.reached).any()  # open until the trial has begun there, or lower
        # A forbidden jump says nothing of the doses that it skipped. If toxic, it needs support too.
        counts = facts.counts
        tolerated = counts.tried & ~at_limit(counts.dlts, counts.assessed, plan.toxicity_limit)
        no_higher = plan.at_or_below(facts.reached) | start | tolerated
        return ~(no_higher | within_reach(plan, cleared(plan, facts)))
