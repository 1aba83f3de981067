"""A trial's state as fixed-shape arrays, and what is known of it at a given time.

Times are in cycles, and are multiples of `TICK`. Sums and differences of them are then exact in
float32, so that "one cycle later" means the same in a simulation and in a listing.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jtite_jax.models.joint import Outcomes
from jtite_jax.study.timing import BACKFILL


class Patients(NamedTuple):
    """Each is [places]. Event times count from entry and may lie in the future; inf is never."""

    enrolled: Array
    dose: Array
    cohort: Array
    entry: Array
    dlt_after: Array
    activity_after: Array
    left_after: Array
    # A listing may know of a patient only up to the last contact. Simulations leave these out.
    toxicity_known_for: Array | None = None
    activity_known_for: Array | None = None


class TrialState(NamedTuple):
    patients: Patients
    now: Array
    excluded: Array  # [doses]: by hard safety at earlier decision points
    closing: Array  # enrolment is over, and only the final analysis remains
    # These two are for listings as well.
    cohort_closed: Array | None = None  # the latest cohort counts as complete though it is short
    overlapping_from: Array | None = None  # the first cohort that overlaps the latest in time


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
    return TrialState(
        patients=patients,
        now=jnp.float32(0),
        excluded=jnp.zeros(doses, bool),
        closing=jnp.bool_(False),
    )


def observe(patients: Patients, now: Array, window: Array | float) -> tuple[Outcomes, Outcomes]:
    """Toxicity and activity as known at `now`, for a window of this many cycles."""
    present = patients.enrolled & (patients.entry <= now)
    followed = jnp.minimum(jnp.minimum(now - patients.entry, patients.left_after), window)
    dlt = present & (patients.dlt_after <= followed)
    until_dlt = jnp.minimum(followed, patients.dlt_after)
    response = present & (patients.activity_after <= until_dlt)

    def outcomes(event: Array, time: Array, known_for: Array | None) -> Outcomes:
        time = time if known_for is None else jnp.minimum(time, known_for)
        weight = jnp.where(event, 1, present * time / window)
        return Outcomes(level=patients.dose, event=event, weight=weight)

    return (
        outcomes(dlt, followed, patients.toxicity_known_for),
        outcomes(response, until_dlt, patients.activity_known_for),
    )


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
    if patients.toxicity_known_for is not None:
        ended = jnp.minimum(patients.dlt_after, patients.left_after) <= window
        span = jnp.where(ended | (patients.toxicity_known_for >= window), span, jnp.inf)
    return jnp.where(patients.enrolled, patients.entry + span, -jnp.inf)


def cycle_1_ends(patients: Patients) -> Array:
    """[places]: when each patient outside backfill is through it. The last is the decision point."""
    return jnp.where(patients.cohort != BACKFILL, followed_until(patients, 1), -jnp.inf)


def left_unevaluated(patients: Patients, now: Array) -> Array:
    """[places]: has left during cycle 1, without a DLT."""
    early = (patients.left_after < 1) & (patients.left_after < patients.dlt_after)
    return early & (followed_until(patients, 1) <= now) & patients.enrolled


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


class Counts(NamedTuple):
    """Patients at each dose."""

    treated: Array
    dlts: Array  # of any cycle
    first_cycle_dlts: Array
    evaluable: Array  # cycle 1 is over, or has ended in a DLT


def count_by_dose(patients: Patients, now: Array, cycles: Array, doses: int) -> Counts:
    dlt = observe(patients, now, cycles)[0].event
    evaluable = (followed_until(patients, 1) <= now) & ~left_unevaluated(patients, now)
    counted = {
        "treated": patients.enrolled,
        "dlts": dlt,
        "first_cycle_dlts": dlt & (patients.dlt_after <= 1),
        "evaluable": evaluable,
    }
    at_dose = (patients.dose == jnp.arange(doses)[:, None]) & patients.enrolled
    # Counts this small can share one 32-bit sum, which spares passes over the patients.
    bits, names = len(dlt).bit_length(), list(counted)
    sums: dict[str, Array] = {}
    for start in range(0, len(names), 31 // bits):
        shifts = {name: n * bits for n, name in enumerate(names[start : start + 31 // bits])}
        packed = sum(counted[name].astype(jnp.int32) << shift for name, shift in shifts.items())
        total = jnp.where(at_dose, packed, 0).sum(1)
        sums |= {name: total >> shift & 2**bits - 1 for name, shift in shifts.items()}
    return Counts(**sums)
