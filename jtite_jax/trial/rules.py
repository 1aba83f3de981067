"""The paper's enforcement rules, as masks over the doses."""

import jax.numpy as jnp
from jax import Array

from jtite_jax.patients.follow_up import observe
from jtite_jax.trial.counts import Counts, by_dose
from jtite_jax.trial.protocol import Protocol
from jtite_jax.trial.state import TrialState


def first_dose(protocol: Protocol, tried: Array) -> Array:
    """The starting dose, as long as none has been tried."""
    return ~tried.any() & (jnp.arange(protocol.doses) == protocol.start)


def _related(doses: Array, relation: Array) -> Array:
    """To any of these doses, by [from, to]. Over a batch of trials, that is one quick product."""
    return doses.astype(jnp.float32) @ relation.astype(jnp.float32) > 0


def within_reach(protocol: Protocol, doses: Array) -> Array:
    return _related(doses, protocol.reaches)


def reachable(protocol: Protocol, tried: Array) -> Array:
    return within_reach(protocol, tried) | first_dose(protocol, tried)


def at_or_below(protocol: Protocol, doses: Array) -> Array:
    return _related(doses, protocol.at_least.T)


def at_or_above(protocol: Protocol, doses: Array) -> Array:
    return _related(doses, protocol.at_least)


def above(protocol: Protocol, doses: Array) -> Array:
    """At least as high as one of these doses in both agents, and higher in one."""
    return _related(doses, protocol.at_least & ~jnp.eye(protocol.doses, dtype=bool))


def too_steep(protocol: Protocol, counts: Counts) -> Array:
    """More than `max_increase` above an agent's highest dose with an assessed patient."""
    is_assessed, tried = counts.assessed > 0, counts.treated > 0
    # Ceilings rise with the dose, except that dose 0 has none.
    highest = jnp.where(is_assessed[:, None], protocol.levels, 0).argmax(0)
    ceiling = jnp.asarray(protocol.ceilings)[highest, jnp.arange(2)]
    within = jnp.where(
        is_assessed.any(),
        (protocol.levels <= ceiling).all(1),
        at_or_below(protocol, tried | first_dose(protocol, tried)),
    )
    return protocol.limits_increase & ~within


def too_few_to_select(protocol: Protocol, counts: Counts) -> Array:
    return counts.assessed < protocol.selection_patients


def too_early(protocol: Protocol, counts: Counts) -> Array:
    """To stop with a selection."""
    return counts.treated.sum() < protocol.min_patients


def excluded(protocol: Protocol, state: TrialState, counts: Counts) -> Array:
    """Hard safety, now or at an earlier decision point."""
    fails = counts.first_cycle_dlts >= jnp.asarray(protocol.excluding_dlts)[counts.assessed]
    return state.excluded | (protocol.hard_safety & at_or_above(protocol, fails))


def start_up_dose(protocol: Protocol, current: Array, tried: Array, allowed: Array) -> Array:
    """The next allowed dose on the path; else the current one; else the lowest that is allowed."""
    place = jnp.asarray(protocol.start_up_place)
    here = jnp.where(place[current] >= 0, place[current], jnp.where(tried, place, -1).max())
    ahead = (place > here) & allowed
    stay = jnp.where(allowed[current], current, jnp.where(allowed.any(), jnp.argmax(allowed), -1))
    return jnp.where(ahead.any(), jnp.argmin(jnp.where(ahead, place, protocol.doses)), stay)


def open_to_backfill(protocol: Protocol, state: TrialState, current: Array) -> Array:
    """Doses below the current one that have shown a response and still have room."""
    patients = state.patients
    response = observe(patients, state.now, protocol.windows)[1].event
    treated, responses = by_dose(patients, jnp.stack([patients.enrolled, response]), protocol.doses)
    below = jnp.asarray(protocol.at_least)[:, current] & (jnp.arange(protocol.doses) != current)
    return below & (treated < protocol.backfill_max_patients) & (responses > 0) & ~state.closing
