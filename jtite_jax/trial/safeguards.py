"""The safeguards, as masks. Each has no effect while it is switched off."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jtite_jax.study.cohorts import CohortRules
from jtite_jax.study.timing import BACKFILL
from jtite_jax.trial import rules
from jtite_jax.trial.protocol import Protocol
from jtite_jax.trial.state import Counts, TrialState, by_dose, left_unevaluated, observe


class Cohort(NamedTuple):
    dose: Array  # of its newest patient; the starting dose if it has none
    size: Array
    dlts: Array  # of any cycle
    leavers: Array  # who left unevaluated


def describe_cohort(protocol: Protocol, state: TrialState, number: Array) -> Cohort:
    patients = state.patients
    members = patients.enrolled & (patients.cohort == number) & (number != BACKFILL)
    newest = jnp.where(members, jnp.arange(len(members)), -1).max()
    return Cohort(
        dose=jnp.where(newest >= 0, patients.dose[newest], protocol.start),
        size=members.sum(),
        dlts=(members & observe(patients, state.now, protocol.cycles)[0].event).sum(),
        leavers=(members & left_unevaluated(patients, state.now)).sum(),
    )


def _cohort_rules(protocol: Protocol) -> CohortRules:
    on = protocol.safeguards
    return CohortRules(
        size=protocol.cohort_size,
        toxicity_limit=protocol.toxicity_limit,
        pause_cohort=on.pause_cohort,
        replace_leavers=on.replace_leavers,
    )


def late_dlts(protocol: Protocol, counts: Counts) -> Array:
    """[doses] that are out on DLTs of any cycle."""
    return protocol.safeguards.late_dlts & rules.too_many_dlts(
        protocol, counts.dlts, counts.treated
    )


def never_too_safe(protocol: Protocol, counts: Counts) -> Array:
    """[doses] whose DLTs of any cycle forbid a stop for `highest_too_safe`."""
    return protocol.safeguards.late_dlts & _cohort_rules(protocol).at_limit(
        counts.dlts, counts.treated
    )


def incoherent(protocol: Protocol, state: TrialState, counts: Counts, latest: Cohort) -> Array:
    """[doses] above a toxic latest cohort, or untried and above a dose that is half DLTs."""
    is_current = jnp.arange(protocol.doses) == latest.dose
    toxic = is_current & _cohort_rules(protocol).at_limit(latest.dlts, latest.size - latest.leavers)
    if state.overlapping_from is not None:  # cohorts that ran side by side are all the latest
        patients = state.patients
        beside = (patients.cohort >= state.overlapping_from) & ~left_unevaluated(
            patients, state.now
        )
        dlt = observe(patients, state.now, protocol.cycles)[0].event
        dlts, size = by_dose(patients, jnp.stack([beside & dlt, beside]), protocol.doses)
        toxic |= _cohort_rules(protocol).at_limit(dlts, size)
    half = (counts.dlts >= 2) & (2 * counts.dlts >= counts.treated)
    untried = (counts.treated == 0) & rules.above(protocol, half)
    return protocol.safeguards.coherence & (rules.above(protocol, toxic) | untried)


def free_places(protocol: Protocol, cohort: Cohort) -> Array:
    return _cohort_rules(protocol).free_places(cohort.size, cohort.dlts, cohort.leavers)


def tried_enough(protocol: Protocol, counts: Counts) -> Array:
    """[doses] that may be selected."""
    return ~protocol.safeguards.select_tried | (counts.treated >= protocol.cohort_size)
