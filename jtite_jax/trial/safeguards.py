"""The safeguards, as masks over the doses. Each has no effect while it is switched off.

They count DLTs among the assessed, never among the treated: a patient who left early, or who has
only just begun, is no evidence of safety. The two that act on a cohort are in `CohortRules`.
"""

import jax.numpy as jnp
from jax import Array

from jtite_jax.patients.cohorts import Cohort, at_limit, suspect
from jtite_jax.trial import rules
from jtite_jax.trial.counts import Counts
from jtite_jax.trial.plan import Plan


def late_dlts(plan: Plan, counts: Counts) -> Array:
    """Out on DLTs of any cycle."""
    fails = counts.dlts >= jnp.asarray(plan.late_excluding_dlts)[counts.assessed]
    return plan.safeguards.late_dlts & rules.at_or_above(plan, fails)


def never_too_safe(plan: Plan, counts: Counts) -> Array:
    """Their DLTs of any cycle forbid a stop for `highest_too_safe`."""
    toxic = at_limit(counts.dlts, counts.assessed, plan.toxicity_limit)
    return plan.safeguards.late_dlts & toxic


def incoherent(plan: Plan, counts: Counts, latest: Cohort, is_current: Array) -> Array:
    """Above a recent cohort that was toxic; or with nobody assessed, and above a suspect dose."""
    limit = plan.toxicity_limit
    toxic = is_current & at_limit(latest.dlts, latest.assessed, limit)
    toxic |= at_limit(counts.recent_dlts, counts.recent_assessed, limit)
    above_suspect = rules.above(plan, suspect(counts.dlts, counts.assessed, limit))
    forbidden = rules.above(plan, toxic) | ((counts.assessed == 0) & above_suspect)
    return plan.safeguards.coherence & forbidden


def unsupported(plan: Plan, counts: Counts, out: Array) -> Array:
    """A step up that no cleared dose has within reach. `out` are those that their DLTs put out."""
    is_suspect = suspect(counts.dlts, counts.assessed, plan.toxicity_limit)
    cleared = (2 * counts.dlts < counts.assessed) & ~is_suspect & ~out
    begun = (counts.treated > 0) | rules.first_dose(plan, counts.treated > 0)
    supported = rules.within_reach(plan, cleared) | rules.at_or_below(plan, begun)
    return plan.safeguards.coherence & ~supported


def too_few_assessed(plan: Plan, counts: Counts) -> Array:
    """To be selected."""
    return plan.safeguards.select_tried & (counts.assessed < plan.cohort_size)
