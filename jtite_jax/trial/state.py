"""A trial's state as fixed-shape arrays."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jtite_jax.patients.follow_up import BACKFILL, Patients
from jtite_jax.study.settings import MAX_PATIENTS

# The lengths of a simulated trial's arrays. Each is compiled once, and serves all smaller trials.
_PLACES = (60, 90, 120, 180, 300, 600, MAX_PATIENTS)


def places_for(patients: int) -> int:
    return next((places for places in _PLACES if places >= patients), patients)


class TrialState(NamedTuple):
    patients: Patients
    now: Array
    excluded: Array  # [doses]: by hard safety at earlier decision points
    closing: Array  # enrolment is over, and only the final analysis remains
    cohort_closed: Array | None = None  # a listing's latest cohort is complete though it is short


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
