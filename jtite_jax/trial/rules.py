"""The paper's enforcement rules, as masks over the doses."""

import jax.numpy as jnp
from jax import Array

from jtite_jax.patients.follow_up import observe
from jtite_jax.trial.counts import Counts, by_dose
from jtite_jax.trial.plan import Plan
from jtite_jax.trial.state import TrialState


def first_dose(plan: Plan, tried: Array) -> Array:
    """The starting dose, as long as none has been tried."""
    return ~tried.any() & (jnp.arange(plan.doses) == plan.start)


def _related(doses: Array, relation: Array) -> Array:
    """To any of these doses, by [from, to]. Over a batch of trials, that is one quick product."""
    return doses.astype(jnp.float32) @ relation.astype(jnp.float32) > 0


def within_reach(plan: Plan, doses: Array) -> Array:
    return _related(doses, plan.reaches)


def reachable(plan: Plan, tried: Array) -> Array:
    return within_reach(plan, tried) | first_dose(plan, tried)


def at_or_below(plan: Plan, doses: Array) -> Array:
    return _related(doses, plan.at_least.T)


def at_or_above(plan: Plan, doses: Array) -> Array:
    return _related(doses, plan.at_least)


def above(plan: Plan, doses: Array) -> Array:
    """At least as high as one of these doses in both agents, and higher in one."""
    return _related(doses, plan.at_least & ~jnp.eye(plan.doses, dtype=bool))


def too_steep(plan: Plan, counts: Counts) -> Array:
    """More than `max_increase` above an agent's highest dose with an assessed patient."""
    is_assessed, tried = counts.assessed > 0, counts.treated > 0
    # Ceilings rise with the dose, except that dose 0 has none.
    highest = jnp.where(is_assessed[:, None], plan.levels, 0).argmax(0)
    ceiling = jnp.asarray(plan.ceilings)[highest, jnp.arange(2)]
    within = jnp.where(
        is_assessed.any(),
        (plan.levels <= ceiling).all(1),
        at_or_below(plan, tried | first_dose(plan, tried)),
    )
    return plan.limits_increase & ~within


def too_few_to_select(plan: Plan, counts: Counts) -> Array:
    return counts.assessed < plan.selection_patients


def too_early(plan: Plan, counts: Counts) -> Array:
    """To stop with a selection."""
    return counts.treated.sum() < plan.min_patients


def excluded(plan: Plan, state: TrialState, counts: Counts) -> Array:
    """Hard safety, now or at an earlier decision point."""
    fails = counts.first_cycle_dlts >= jnp.asarray(plan.excluding_dlts)[counts.assessed]
    return state.excluded | (plan.hard_safety & at_or_above(plan, fails))


def start_up_dose(plan: Plan, current: Array, tried: Array, allowed: Array) -> Array:
    """The next allowed dose on the path; else the current one; else the lowest that is allowed."""
    place = jnp.asarray(plan.start_up_place)
    here = jnp.where(place[current] >= 0, place[current], jnp.where(tried, place, -1).max())
    ahead = (place > here) & allowed
    stay = jnp.where(allowed[current], current, jnp.where(allowed.any(), jnp.argmax(allowed), -1))
    return jnp.where(ahead.any(), jnp.argmin(jnp.where(ahead, place, plan.doses)), stay)


def open_to_backfill(plan: Plan, state: TrialState, current: Array) -> Array:
    """Doses below the current one that have shown a response and still have room."""
    patients = state.patients
    response = observe(patients, state.now, plan.windows)[1].event
    treated, responses = by_dose(patients, jnp.stack([patients.enrolled, response]), plan.doses)
    below = jnp.asarray(plan.at_least)[:, current] & (jnp.arange(plan.doses) != current)
    return below & (treated < plan.backfill_max_patients) & (responses > 0) & ~state.closing
