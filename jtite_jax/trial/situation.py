"""The gate that every dose passes, and what else the rules say before any model is fitted."""

from collections.abc import Iterable
from functools import partial, reduce
from operator import or_

import numpy as np

from jtite_jax.arrays import count_each, when
from jtite_jax.patients.cohorts import awaited_until, members_of
from jtite_jax.patients.follow_up import (
    BACKFILL,
    Array,
    assessed,
    follow_up_ends,
    observe,
)
from jtite_jax.trial.arms import count_arms
from jtite_jax.trial.counts import by_dose, count_by_dose
from jtite_jax.trial.plan import Plan
from jtite_jax.trial.records import Facts, Gate, Situation
from jtite_jax.trial.rule import Exclusion, Scope
from jtite_jax.trial.rules import LIMITS
from jtite_jax.trial.rules.backfill import room_for_cohorts
from jtite_jax.trial.rules.randomise import places_left
from jtite_jax.trial.rules.reach import step_by_step
from jtite_jax.trial.rules.smaller_cohorts import places_at
from jtite_jax.trial.rules.top_up import shortfalls, topped_up_last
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
        may_backfill=passing(barriers, LIMITS, Scope.ALWAYS, Scope.NEXT_STEP, Scope.BACKFILL),
        may_compare=passing(barriers, LIMITS, Scope.ALWAYS, Scope.SELECTION, Scope.CANDIDATE),
    )


def _facts(plan: Plan, state: TrialState, aside: Array) -> Facts:
    """The patients who are set `aside` belong to no cohort."""
    xp, newest = plan.xp, members_of(state.patients, state.patients.cohort.max())
    patients = state.patients._replace(cohort=xp.where(aside, BACKFILL, state.patients.cohort))
    members = members_of(patients, patients.cohort.max())
    last = xp.where(members, np.arange(len(members)), -1).max()
    counts = count_by_dose(patients, state.now, plan.windows, plan.doses, aside)

    def judged() -> tuple[Array, Array]:
        given = by_dose(patients, xp.stack([newest & aside, ~state.departed]), plan.doses) > 0
        return given[0], given[1] & step_by_step(plan, counts.tried)

    unjudged = xp.zeros_like(counts.tried), counts.tried
    forbidden, reached = when(plan.uses["coherence"] & plan.may_depart, judged, unjudged)
    return Facts(
        patients=state.patients,
        now=state.now,
        counts=counts,
        latest=plan.cohort_rules.describe(patients, members, state.now),
        current=xp.where(last >= 0, patients.dose[last], plan.start),
        departed=state.departed,
        excluded=state.excluded,
        forbidden=forbidden,
        reached=reached,
        stage=state.stage,
        arms=state.stage and count_arms(plan, state.patients, state.now),
    )


def _set_aside(plan: Plan, state: TrialState, departed: Array) -> Array:
    """[places]: those who had a forbidden dose, until a whole cohort of them is assessed there."""
    patients = state.patients
    seen = count_each(
        patients.dose, departed & assessed(patients, state.now, plan.windows), plan.doses
    )
    return departed & (seen < plan.cohort_size)[patients.dose]


def _departures(plan: Plan, state: TrialState) -> tuple[Array, Array]:
    """Who had a forbidden dose, and who is set aside. The newest cohort is judged without itself."""
    patients = state.patients
    newest = members_of(patients, patients.cohort.max())
    others = patients._replace(
        enrolled=patients.enrolled & ~newest,
        cohort=plan.xp.where(newest, BACKFILL, patients.cohort),
    )
    # What hard safety remembers may rest on that cohort's own DLTs.
    before = state._replace(patients=others, excluded=np.zeros(plan.doses, bool))
    opening = gate(plan, _facts(plan, before, _set_aside(plan, before, state.departed)))
    departed = plan.xp.where(newest, ~opening.may_treat[patients.dose], state.departed)
    if state.excused is not None:
        departed &= ~state.excused
    # Nor can an earlier cohort that was whole at the same forbidden dose vouch for the newest.
    in_doubt = (departed & newest) | _set_aside(plan, state, departed & ~newest)
    return departed, _set_aside(plan, state, in_doubt)


def situation(plan: Plan, state: TrialState) -> Situation:
    xp, uses, patients = plan.xp, plan.uses, state.patients
    nobody = xp.zeros_like(state.departed)
    departed, aside = when(
        uses["coherence"] & plan.may_depart, partial(_departures, plan, state), (nobody, nobody)
    )
    if state.stage:  # it takes no step up, so nobody need be set aside
        aside &= ~state.stage.has_begun
        state = state._replace(closing=state.closing | state.stage.has_begun)
    facts = _facts(plan, state._replace(departed=departed), aside)
    allowed, room = gate(plan, facts), room_for_cohorts(plan, patients)
    enrolment_over = (room <= 0) | state.closing
    may_stay = ~enrolment_over & allowed.may_treat[facts.current]
    members = members_of(patients, patients.cohort.max()) & ~aside
    # A cohort is not filled at a forbidden dose, and the one before it is not reopened instead.
    fills = may_stay & (members.any() | ~facts.forbidden.any()) & ~(members & departed).any()
    fills = fills if state.cohort_closed is None else fills & ~state.cohort_closed
    most = xp.minimum(room, places_at(plan, state, facts.current, members))
    free_places, open_places = (
        xp.where(fills, xp.minimum(places, most), 0)
        for places in plan.cohort_rules.places(patients, members, state.now)
    )
    pending = (awaited_until(patients, plan.windows) > state.now).any()
    repeating = facts.latest.all_left & may_stay
    all_excluded = (allowed.barriers["hard_safety"] | ~plan.is_open).all()
    follow_up_over = (follow_up_ends(patients, plan.windows) <= state.now).all()

    def has_no_event() -> Array:
        toxicity, activity = observe(patients, state.now, plan.windows)
        return ~(toxicity.event | activity.event).any()

    starting_up = when(uses["start_up"], has_no_event, np.False_)
    settled = (free_places > 0) | pending | repeating | all_excluded | starting_up | state.closing
    watched = (plan.lowest & uses["lowest_unsafe"]) | (plan.highest & uses["highest_too_safe"])
    may_stop = (watched & (facts.counts.treated > 0)).any()
    now = Situation(
        counts=facts.counts,
        latest=facts.latest,
        current=facts.current,
        gate=allowed,
        departed=departed,
        aside=aside,
        free_places=free_places,
        open_places=open_places,
        repeating=repeating,
        pending=pending,
        all_excluded=all_excluded,
        starting_up=starting_up,
        room=room,
        enrolment_over=enrolment_over,
        follow_up_over=follow_up_over,
        needs_fit=~settled | (enrolment_over & follow_up_over),
        needs_first_cycle_fit=~settled & may_stop & plan.numbers["stops_on_first_cycle"],
    )
    if plan.tops_up:
        now = now._replace(
            shortfalls=shortfalls(plan, facts, allowed, room), topping_up=topped_up_last(facts)
        )
    return _with_the_stage(plan, facts, now) if state.stage else now


def _with_the_stage(plan: Plan, facts: Facts, now: Situation) -> Situation:
    """Once that has begun, enrolment is its own, and only its final analysis can need a fit."""
    has_begun, places = facts.stage.has_begun, places_left(plan, facts.arms, now.gate)
    is_full = ~places.any()
    its_own = {
        "enrolment_over": is_full,
        "starting_up": False,
        "needs_fit": is_full & now.follow_up_over & plan.numbers["by_design"],
    }
    either = {key: plan.xp.where(has_begun, its, getattr(now, key)) for key, its in its_own.items()}
    return now._replace(**either, arms=facts.arms, stage_places=places, has_begun=has_begun)
