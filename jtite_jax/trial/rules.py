"""The paper's enforcement rules, as masks over the doses."""

import jax.numpy as jnp
from jax import Array

from jtite_jax.trial.protocol import Protocol
from jtite_jax.trial.state import Counts, TrialState, by_dose, observe


def reachable(protocol: Protocol, tried: Array) -> Array:
    first = ~tried.any() & (jnp.arange(protocol.doses) == protocol.start)
    return (protocol.reaches & tried[:, None]).any(0) | first


def at_or_above(protocol: Protocol, doses: Array) -> Array:
    return (protocol.at_least & doses[:, None]).any(0)


def above(protocol: Protocol, doses: Array) -> Array:
    """At least as high as one of these doses in both agents, and higher in one."""
    return (protocol.at_least & ~jnp.eye(protocol.doses, dtype=bool) & doses[:, None]).any(0)


def too_many_dlts(protocol: Protocol, dlts: Array, patients: Array) -> Array:
    """The doses that fail hard safety's test on these counts, and all above them."""
    return at_or_above(protocol, dlts >= jnp.asarray(protocol.excluding_dlts)[patients])


def excluded(protocol: Protocol, state: TrialState, counts: Counts) -> Array:
    """Hard safety, now or at an earlier decision point."""
    fails = too_many_dlts(protocol, counts.first_cycle_dlts, counts.evaluable)
    return state.excluded | (protocol.hard_safety & fails)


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
    response = observe(patients, state.now, protocol.cycles)[1].event
    treated, responses = by_dose(patients, jnp.stack([patients.enrolled, response]), protocol.doses)
    below = jnp.asarray(protocol.at_least)[:, current] & (jnp.arange(protocol.doses) != current)
    return below & (treated < protocol.backfill_max_patients) & (responses > 0) & ~state.closing
