"""The gate that every dose passes, and what else the rules say before any model is fitted."""

from collections.abc import Iterable
from functools import reduce
from operator import or_

import numpy as np

from jtite_jax.patients.cohorts import cycle_1_ends, members_of
from jtite_jax.patients.follow_up import Array, follow_up_ends, observe
from jtite_jax.trial.counts import count_by_dose
from jtite_jax.trial.plan import Plan
from jtite_jax.trial.records import Facts, Gate, Situation
from jtite_jax.trial.rule import Exclusion, Scope
from jtite_jax.trial.rules import LIMITS
from jtite_jax.trial.state import TrialState


def passing(masks: dict[str, Array], rules: Iterable[Exclusion], *scopes: Scope) -> Array:
    """[doses]: kept out by none of the rules of these scopes."""
    return ~reduce(or_, (masks[rule.name] for rule in rules if rule.scope in scopes))


def gate(plan: Plan, facts: Facts) -> Gate:
    """Whether a patient may be given each dose now, and why not. Every way of offering one asks."""
    barriers = {limit.name: limit.barrier(plan, facts) for limit in LIMITS}
    return Gate(
        barriers=barriers,
        may_treat=passing(barriers, LIMITS, Scope.ALWAYS, Scope.NEXT_STEP),
        may_select=passing(barriers, LIMITS, Scope.ALWAYS, Scope.SELECTION),
    )


def facts_of(plan: Plan, state: TrialState) -> Facts:
    xp, patients = plan.xp, state.patients
    members = members_of(patients, patients.cohort.max())
    newest = xp.where(members, np.arange(len(members)), -1).max()
    return Facts(
        counts=count_by_dose(patients, state.now, plan.windows, plan.doses),
        latest=plan.cohort_rules.describe(patients, members, state.now),
        current=xp.where(newest >= 0, patients.dose[newest], plan.start),
        excluded=state.excluded,
    )


def situation(plan: Plan, state: TrialState) -> Situation:
    xp, uses, patients, facts = plan.xp, plan.uses, state.patients, facts_of(plan, state)
    allowed, room = gate(plan, facts), plan.max_patients - facts.counts.treated.sum()
    enrolment_over = (room <= 0) | state.closing
    may_stay = ~enrolment_over & allowed.may_treat[facts.current]
    fills = may_stay if state.cohort_closed is None else may_stay & ~state.cohort_closed
    members = members_of(patients, patients.cohort.max())
    free_places, open_places = (
        xp.where(fills, xp.minimum(places, room), 0)
        for places in plan.cohort_rules.places(patients, members, state.now)
    )
    pending = (cycle_1_ends(patients) > state.now).any()
    repeating = facts.latest.all_left & may_stay
    all_excluded = (allowed.barriers["hard_safety"] | ~plan.is_open).all()
    follow_up_over = (follow_up_ends(patients, plan.windows) <= state.now).all()
    toxicity, activity = observe(patients, state.now, plan.windows)
    starting_up = uses["start_up"] & ~(toxicity.event | activity.event).any()
    settled = (free_places > 0) | pending | repeating | all_excluded | starting_up | state.closing
    watched = (plan.lowest & uses["lowest_unsafe"]) | (plan.highest & uses["highest_too_safe"])
    may_stop = (watched & (facts.counts.treated > 0)).any()
    return Situation(
        counts=facts.counts,
        latest=facts.latest,
        current=facts.current,
        gate=allowed,
        free_places=free_places,
        open_places=open_places,
        repeating=repeating,
        pending=pending,
        all_excluded=all_excluded,
        starting_up=starting_up,
        full=room <= 0,
        enrolment_over=enrolment_over,
        follow_up_over=follow_up_over,
        needs_fit=~settled | (enrolment_over & follow_up_over),
        needs_first_cycle_fit=~settled & may_stop & plan.numbers["stops_on_first_cycle"],
    )
