"""A trial's state as fixed-shape arrays, and what is known of it at a given time.

Times are in cycles, and are multiples of `TICK`. Sums and differences of them are then exact in
float32, so that "one cycle later" means the same in a simulation and in a listing.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jtite_jax.models.joint import Outcomes

TICK = 2.0**-14  # under three minutes of a 28-day cycle; exact up to 1,024 cycles
BACKFILL = -1  # the cohort of patients outside any


class Patients(NamedTuple):
    """Each is [places]. Event times count from entry and may lie in the future; inf is never."""

    enrolled: Array
    dose: Array
    cohort: Array
    entry: Array
    dlt_after: Array
    activity_after: Array
    left_after: Array


class TrialState(NamedTuple):
    patients: Patients
    now: Array
    excluded: Array  # [doses]: by hard safety at earlier decision points
    closing: Array  # enrolment is over, and only the final analysis remains


def empty_trial(places: int, doses: int) -> TrialState:
    never = jnp.full(places, jnp.inf, jnp.float32)
    patients = Patients(
        enrolled=jnp.zeros(places, bool),
        dose=jnp.zeros(places, jnp.int32),
        cohort=jnp.full(places, BACKFILL, jnp.int32),
        entry=jnp.zeros(places, jnp.float32),
        dlt_after=never,
        activity_after=never,
        left_after=never,
    )
    return TrialState(patients, jnp.float32(0), jnp.zeros(doses, bool), jnp.bool_(False))


def observe(patients: Patients, now: Array, window: Array | float) -> tuple[Outcomes, Outcomes]:
    """Toxicity and activity as known at `now`, for a window of this many cycles."""
    present = patients.enrolled & (patients.entry <= now)
    followed = jnp.minimum(jnp.minimum(now - patients.entry, patients.left_after), window)
    dlt = present & (patients.dlt_after <= followed)
    until_dlt = jnp.minimum(followed, patients.dlt_after)
    response = present & (patients.activity_after <= until_dlt)

    def outcomes(event: Array, time: Array) -> Outcomes:
        return Outcomes(patients.dose, event, jnp.where(event, 1, present * time / window))

    return outcomes(dlt, followed), outcomes(response, until_dlt)


def as_observed(patients: Patients, cycles: Array | float) -> Patients:
    """Without the events that nobody would ever see, or leaving that came after a DLT."""
    toxicity, activity = observe(patients, jnp.float32(jnp.inf), cycles)
    return patients._replace(
        dlt_after=jnp.where(toxicity.event, patients.dlt_after, jnp.inf),
        activity_after=jnp.where(activity.event, patients.activity_after, jnp.inf),
        left_after=jnp.where(toxicity.event, jnp.inf, patients.left_after),
    )


def followed_until(patients: Patients, window: Array | float) -> Array:
    """When each patient finishes a window of this many cycles, has a DLT or leaves."""
    span = jnp.minimum(jnp.minimum(patients.dlt_after, patients.left_after), window)
    return jnp.where(patients.enrolled, patients.entry + span, -jnp.inf)


def decision_point(patients: Patients, cohort: Array | int) -> Array:
    return jnp.where(patients.cohort == cohort, followed_until(patients, 1), -jnp.inf).max()


def duration(patients: Patients, cycles: Array | float) -> Array:
    """The latest end of follow-up, where a DLT ends it at the end of its cycle."""
    seen = as_observed(patients, cycles)
    rounded = seen._replace(dlt_after=jnp.maximum(jnp.ceil(seen.dlt_after), 1))
    return followed_until(rounded, cycles).max()


def by_dose(patients: Patients, values: Array, doses: int) -> Array:
    """Sums of `values` [..., places] over the patients at each dose: [..., doses]."""
    at_dose = jax.nn.one_hot(patients.dose, doses, dtype=jnp.float32)
    counted = (values * patients.enrolled).astype(jnp.float32)
    return jnp.matmul(counted, at_dose, precision="highest")


def first_cycle_counts(patients: Patients, now: Array, doses: int) -> tuple[Array, Array]:
    """By dose: first-cycle DLTs, and patients whose first cycle is over or ended in one."""
    dlt = observe(patients, now, 1)[0].event
    finished = (patients.entry + 1 <= now) & (patients.left_after >= 1)
    dlts, evaluable = by_dose(patients, jnp.stack([dlt, dlt | finished]), doses)
    return dlts, evaluable
