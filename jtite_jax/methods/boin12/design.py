"""TITE-BOIN12 for combinations: each dose is judged by its own patients."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import betainc

from jtite_jax.models.joint import Outcomes
from jtite_jax.study.designs import expected_score
from jtite_jax.trial.decide import Assessment, situation
from jtite_jax.trial.rules import Protocol
from jtite_jax.trial.state import Patients, TrialState, by_dose, first_cycle_counts, observe

TIE_TOLERANCE = 1e-4  # relative; above the rounding of the incomplete beta function in float32
_MARGIN = 1e-6  # a rate that sits on a boundary counts as on it, whatever its rounding
# Steps in the two agents that make up the de-escalation, stay and escalation sets.
_DOWN = ((-1, 0), (0, -1))
MOVES = (_DOWN, (*_DOWN, (0, 0)), (*_DOWN, (0, 0), (1, -1), (-1, 1), (1, 0), (0, 1)))


class Tally(NamedTuple):
    """Each is [doses]."""

    patients: Array
    toxicity: Array  # π̂
    activity: Array
    dlts: Array  # with pending outcomes imputed
    responses: Array
    quasi_events: Array


def impute(patients: Patients, outcomes: Outcomes, doses: int) -> tuple[Array, Array]:
    """π̂ by dose, and each patient's outcome or its expectation."""
    events, exposure = by_dose(patients, jnp.stack([outcomes.event, outcomes.weight]), doses)
    rate = events / jnp.maximum(exposure, 1e-9)
    own, weight = rate[patients.dose], outcomes.weight
    expected = own * (1 - weight) / jnp.maximum(1 - own * weight, 1e-9)
    return rate, jnp.where(outcomes.event, 1, expected)


def beta_below(events: Array, patients: Array, limit: Array) -> Array:
    """P(Beta(1 + events, 1 + patients − events) < limit)"""
    return betainc(1 + events, 1 + jnp.maximum(patients - events, 0), limit)


class Boin12Design(NamedTuple):
    protocol: Protocol
    scores: Array  # [4], as `expected_score` takes them
    boundaries: Array  # [2]: escalation, de-escalation
    utility_benchmark: Array
    activity_limit: Array
    neighbours: Array  # [3 sets, doses, doses]

    def tally(self, state: TrialState) -> Tally:
        patients, doses = state.patients, self.protocol.doses
        seen = observe(patients, state.now, self.protocol.cycles)
        (toxicity, dlt), (activity, response) = (impute(patients, o, doses) for o in seen)
        score = expected_score(self.scores, dlt, response) / 100
        count, *sums = by_dose(
            patients, jnp.stack([patients.enrolled, dlt, response, score]), doses
        )
        return Tally(count, toxicity, activity, *sums)

    def assess(self, state: TrialState, key: Array) -> Assessment:
        protocol, tally = self.protocol, self.tally(state)
        count, tried = tally.patients, tally.patients > 0
        first_cycle = jnp.stack(first_cycle_counts(state.patients, state.now, protocol.doses))
        ends = jnp.where(protocol.stops_on_first_cycle, first_cycle, jnp.stack([tally.dlts, count]))
        ends = ends[:, jnp.array([0, -1])]
        # Upper tails are lower tails of the mirrored distribution, which keeps small ones precise.
        cases = (
            (tally.dlts, count, protocol.toxicity_limit),
            (count - tally.responses, count, 1 - self.activity_limit),
            (count - tally.quasi_events, count, 1 - self.utility_benchmark),
            (ends[0], ends[1], protocol.stopping_limit),
        )
        columns = zip(*(jnp.broadcast_arrays(*case) for case in cases), strict=True)
        tails = beta_below(*map(jnp.concatenate, columns))
        p_safe, p_active, desirability = tails[:-2].reshape(3, -1)

        current = situation(protocol, state).current
        rate = tally.toxicity[current]
        move = 2 - (rate > self.boundaries[0] + _MARGIN) - (rate >= self.boundaries[1] - _MARGIN)
        return Assessment(
            p_safe=p_safe,
            p_active=p_active,
            exempt=~tried,
            toxicity=tally.toxicity,
            activity=tally.activity,
            utility=desirability,
            p_lowest_unsafe=1 - tails[-2],
            p_highest_safe=tails[-1],
            candidate=jnp.asarray(self.neighbours)[move, current],
            selectable=tried & (tally.toxicity <= protocol.toxicity_limit + _MARGIN),
            priority=tie_priority(key, state.patients.enrolled.sum(), protocol.doses),
            tie_tolerance=jnp.float32(TIE_TOLERANCE),
            selects_only_active=jnp.bool_(True),
        )


def tie_priority(key: Array, enrolled: Array | int, doses: int) -> Array:
    return jax.random.uniform(jax.random.fold_in(key, enrolled), (doses,), jnp.float32)
