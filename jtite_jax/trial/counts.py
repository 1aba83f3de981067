"""Patients counted by dose."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jtite_jax.patients.cohorts import in_recent_cohort
from jtite_jax.patients.follow_up import Patients, Windows, assessed, observe


class Counts(NamedTuple):
    """Each is [doses]."""

    treated: Array
    assessed: Array
    dlts: Array  # of any cycle
    first_cycle_dlts: Array
    recent_assessed: Array  # these two are of the latest cohort, and any that ran beside it
    recent_dlts: Array


def by_dose(patients: Patients, values: Array, doses: int) -> Array:
    """Sums of `values` [..., places] over the patients at each dose: [..., doses]."""
    at_dose = jax.nn.one_hot(patients.dose, doses, dtype=jnp.float32)
    counted = jnp.where(patients.enrolled, values, 0).astype(jnp.float32)
    return jnp.matmul(counted, at_dose, precision="highest")


def count_by_dose(patients: Patients, now: Array, windows: Windows, doses: int) -> Counts:
    dlt, is_assessed = observe(patients, now, windows)[0].event, assessed(patients, now)
    recent = in_recent_cohort(patients)
    who = Counts(
        treated=patients.enrolled,
        assessed=is_assessed,
        dlts=dlt,
        first_cycle_dlts=dlt & (patients.dlt_after <= 1),
        recent_assessed=recent & is_assessed,
        recent_dlts=recent & dlt,
    )
    # Whole numbers may be added in any order, and this takes half the time of `by_dose`'s product.
    rows = jnp.stack(who, 1).astype(jnp.int32)
    return Counts(*jnp.zeros((doses, len(who)), jnp.int32).at[patients.dose].add(rows).T)
