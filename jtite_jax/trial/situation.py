"""What the rules say of a trial before any model is fitted."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jtite_jax.patients.cohorts import Cohort, cycle_1_ends, members_of
from jtite_jax.patients.follow_up import follow_up_ends, observe
from jtite_jax.trial import rules, safeguards
from jtite_jax.trial.counts import Counts, count_by_dose
from jtite_jax.trial.plan import Plan
from jtite_jax.trial.state import TrialState


class Barriers(NamedTuple):
    """What keeps a dose from the next patient, whatever a design makes of it. Each is [doses]."""

    barred: Array
    unreachable: Array
    too_steep: Array  # by max_increase
    excluded: Array  # by hard safety
    late_dlts: Array
    # The last four limit the next step, and not the selection.
    incoherent: Array
    unsupported: Array
    not_adjacent: Array
    above_unevaluated: Array

    @property
    def to_selection(self) -> Array:
        return self.barred | self.unreachable | self.too_steep | self.excluded | self.late_dlts

    @property
    def to_treatment(self) -> Array:
        steps = self.incoherent | self.unsupported | self.not_adjacent | self.above_unevaluated
        return self.to_selection | steps


class Situation(NamedTuple):
    counts: Counts
    barriers: Barriers
    latest: Cohort
    current: Array  # the dose of that cohort's newest patient; the starting dose if it has none
    free_places: Array  # of that cohort, which are filled next
    open_places: Array  # these, and those that a patient who comes may take
    nobody_evaluable: Array  # all of that cohort left unevaluated
    repeating: Array  # so a new cohort takes its dose
    pending: Array  # a patient outside backfill is still in cycle 1
    all_excluded: Array
    starting_up: Array
    full: Array
    enrolment_over: Array
    follow_up_over: Array
    needs_fit: Array
    needs_first_cycle_fit: Array


def situation(plan: Plan, state: TrialState) -> Situation:
    patients = state.patients
    counts = count_by_dose(patients, state.now, plan.windows, plan.doses)
    tried, room = counts.treated > 0, plan.max_patients - counts.treated.sum()
    members = members_of(patients, patients.cohort.max())
    latest = plan.cohort_rules.describe(patients, members, state.now)
    newest = jnp.where(members, jnp.arange(len(members)), -1).max()
    current = jnp.where(newest >= 0, patients.dose[newest], plan.start)
    is_current = jnp.arange(plan.doses) == current
    nobody_evaluable = (latest.size > 0) & (latest.leavers == latest.size)
    excluded = rules.excluded(plan, state, counts)
    late_dlts = safeguards.late_dlts(plan, counts)
    barriers = Barriers(
        barred=~plan.is_open,
        unreachable=~rules.reachable(plan, tried),
        too_steep=rules.too_steep(plan, counts),
        excluded=excluded,
        late_dlts=late_dlts,
        incoherent=safeguards.incoherent(plan, counts, latest, is_current),
        unsupported=safeguards.unsupported(plan, counts, excluded | late_dlts),
        not_adjacent=plan.adjacent_only & ~rules.within_reach(plan, is_current),
        above_unevaluated=nobody_evaluable & rules.above(plan, is_current),
    )
    enrolment_over = (room <= 0) | state.closing
    may_stay = ~enrolment_over & ~barriers.to_treatment[current]
    fills = may_stay if state.cohort_closed is None else may_stay & ~state.cohort_closed
    free_places, open_places = (
        jnp.where(fills, jnp.minimum(places, room), 0)
        for places in plan.cohort_rules.places(patients, members, state.now)
    )
    pending = (cycle_1_ends(patients) > state.now).any()
    repeating = nobody_evaluable & may_stay
    all_excluded = (barriers.excluded | barriers.barred).all()
    follow_up_over = (follow_up_ends(patients, plan.windows) <= state.now).all()
    toxicity, activity = observe(patients, state.now, plan.windows)
    starting_up = plan.start_up & ~(toxicity.event | activity.event).any()
    settled = (free_places > 0) | pending | repeating | all_excluded | starting_up | state.closing
    watched = (plan.lowest & (plan.lowest_unsafe_threshold < 1)) | (
        plan.highest & (plan.highest_too_safe_threshold < 1)
    )
    return Situation(
        counts=counts,
        barriers=barriers,
        latest=latest,
        current=current,
        free_places=free_places,
        open_places=open_places,
        nobody_evaluable=nobody_evaluable,
        repeating=repeating,
        pending=pending,
        all_excluded=all_excluded,
        starting_up=starting_up,
        full=room <= 0,
        enrolment_over=enrolment_over,
        follow_up_over=follow_up_over,
        needs_fit=~settled | (enrolment_over & follow_up_over),
        needs_first_cycle_fit=~settled & (watched & tried).any() & plan.stops_on_first_cycle,
    )
