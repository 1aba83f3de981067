"""What the BOIN designs share: each dose is judged by its own patients."""

from abc import abstractmethod
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import betainc
from scipy.special import betaincinv

from jtite_jax.cache.programs import Program
from jtite_jax.inference.careful import INTERVAL
from jtite_jax.methods.design import Design, Examination, tie_key
from jtite_jax.models.joint import Outcomes
from jtite_jax.study.grid import Grid
from jtite_jax.trial.decide import Assessment
from jtite_jax.trial.state import Counts, Patients, TrialState, by_dose

MARGIN = 1e-6  # a rate that sits on a boundary counts as on it, whatever its rounding
DOWN, STAY, UP = range(3)


@dataclass(frozen=True)
class IntervalDesign(Design):
    escalation_boundary: Array
    deescalation_boundary: Array

    def direction(self, rate: Array) -> Array:
        too_high = rate >= self.deescalation_boundary - MARGIN
        return jnp.where(
            too_high, DOWN, jnp.where(rate > self.escalation_boundary + MARGIN, STAY, UP)
        )

    def p_stopping_safe(self, counts: Counts, imputed_dlts: Array) -> Array:
        early = self.protocol.stops_on_first_cycle
        dlts = jnp.where(early, counts.first_cycle_dlts, imputed_dlts)
        patients = jnp.where(early, counts.evaluable, counts.treated)
        return beta_below(dlts, patients, self.protocol.stopping_limit)

    @abstractmethod
    def events(self, state: TrialState) -> tuple[Array, Array]:
        """Patients [doses], and events with the pending ones imputed [endpoints, doses]."""

    def examine(
        self, state: TrialState, seed: int, first_cycle: bool, quick: bool = False
    ) -> Examination:
        assessment, (patients, events) = _EXAMINE.fetch(self, state, tie_key(seed))
        seen = np.asarray(events, float)[:, None]
        intervals = betaincinv(
            1 + seen, 1 + np.maximum(patients - seen, 0), np.array(INTERVAL)[:, None]
        )
        return Examination(assessment=assessment, intervals=intervals)


def _examine(
    design: IntervalDesign, state: TrialState, key: Array
) -> tuple[Assessment, tuple[Array, Array]]:
    return design.assess(
        state, jax.random.wrap_key_data(key, impl="threefry2x32"), None
    ), design.events(state)


_EXAMINE = Program(_examine)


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


def tie_priority(key: Array, enrolled: Array | int, doses: int) -> Array:
    return jax.random.uniform(jax.random.fold_in(key, enrolled), (doses,), jnp.float32)


def neighbours(grid: Grid, *moves: tuple[int, int]) -> np.ndarray:
    """[from, to]: one of these steps in the two agents leads there."""
    return (grid.steps[:, :, None] == np.array(moves)).all(3).any(2)
