"""What the BOIN designs share: each dose is judged by its own patients."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import betaincinv

from jtite_jax.cache.programs import Program
from jtite_jax.inference.careful import INTERVAL
from jtite_jax.methods.design import Design, Examination, tie_key
from jtite_jax.patients.follow_up import Outcomes, Patients
from jtite_jax.study.grid import Grid
from jtite_jax.study.methods.interval import MARGIN
from jtite_jax.trial.counts import Counts, by_dose
from jtite_jax.trial.decide import Assessment
from jtite_jax.trial.situation import Situation
from jtite_jax.trial.state import TrialState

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

    def tails(
        self, counts: Counts, imputed_dlts: Array, *cases: tuple[Array, Array, Array]
    ) -> Array:
        """[2 + cases, doses]: P(safe), the stopping rules' P(safe), and `beta_below` of each case."""
        plan, early = self.plan, self.plan.stops_on_first_cycle
        every = (
            (imputed_dlts, counts.treated, plan.toxicity_limit),
            (
                jnp.where(early, counts.first_cycle_dlts, imputed_dlts),
                jnp.where(early, counts.assessed, counts.treated),
                plan.stopping_limit,
            ),
            *cases,
        )
        # As one long row, which a CPU works through in vectors.
        columns = zip(*(jnp.broadcast_arrays(*case) for case in every), strict=True)
        events, patients, limits = (jnp.concatenate(own).astype(jnp.float32) for own in columns)
        return beta_below(events, patients, limits, len(plan.excluding_dlts)).reshape(
            len(every), -1
        )

    @abstractmethod
    def events(self, state: TrialState) -> tuple[Array, Array]:
        """Patients [doses], and events with the pending ones imputed [endpoints, doses]."""

    def examine(
        self, state: TrialState, now: Situation, seed: int, quick: bool = False
    ) -> Examination:
        assessment, (patients, events) = _EXAMINE.fetch(self, state, now, tie_key(seed))
        seen = np.asarray(events, float)[:, None]
        intervals = betaincinv(
            1 + seen, 1 + np.maximum(patients - seen, 0), np.array(INTERVAL)[:, None]
        )
        return Examination(assessment=assessment, intervals=intervals)


def _examine(
    design: IntervalDesign, state: TrialState, now: Situation, key: Array
) -> tuple[Assessment, tuple[Array, Array]]:
    own = jax.random.wrap_key_data(key, impl="threefry2x32")
    return design.assess(state, now, own, None), design.events(state)


_EXAMINE = Program(_examine)


def impute(patients: Patients, seen: Sequence[Outcomes], doses: int) -> list[tuple[Array, Array]]:
    """For each endpoint: π̂ by dose, and each patient's outcome or its expectation."""
    rows = [row for outcomes in seen for row in (outcomes.event, outcomes.weight)]
    sums, found = by_dose(patients, jnp.stack(rows), doses).reshape(-1, 2, doses), []
    for outcomes, (events, exposure) in zip(seen, sums, strict=True):
        rate = events / jnp.maximum(exposure, 1e-9)
        own, weight = rate[patients.dose], outcomes.weight
        expected = own * (1 - weight) / jnp.maximum(1 - own * weight, 1e-9)
        found.append((rate, jnp.where(outcomes.event, 1, expected)))
    return found


def beta_below(events: Array, patients: Array, limit: Array, most: int) -> Array:
    """P(Beta(1 + events, 1 + patients − events) < limit), with at most `most` patients.

    JAX's `betainc` sums the same continued fraction, but tests for convergence at every term, which
    took most of a simulation's time. This takes a fixed number of terms.
    """
    a, b = 1 + events, 1 + patients - jnp.minimum(events, patients + 0.5)
    mirrored = limit >= (a + 1) / (a + b + 2)  # it converges quickly only below the mean
    a, b, x = (
        jnp.where(mirrored, b, a),
        jnp.where(mirrored, a, b),
        jnp.where(mirrored, 1 - limit, limit),
    )

    terms = 5 + round(most**0.5)

    def deepen(done: Array, tail: Array) -> Array:
        m = (terms - done).astype(jnp.float32)
        even = m * (b - m) * x / ((a + 2 * m - 1) * (a + 2 * m))
        odd = -(a + m - 1) * (a + b + m - 1) * x / ((a + 2 * m - 2) * (a + 2 * m - 1))
        return 1 + odd / (1 + even / tail)

    fraction = jax.lax.fori_loop(jnp.int32(0), terms, deepen, jnp.ones_like(x))
    log_beta = _log_gamma(a) + _log_gamma(b) - _log_gamma(a + b)
    tail = jnp.exp(a * jnp.log(x) + b * jnp.log1p(-x) - log_beta) / (a * fraction)
    return jnp.where(mirrored, 1 - tail, tail)


def _log_gamma(x: Array) -> Array:
    """Stirling's series at x + 3, for x ≥ ½. XLA's serves any x, and took a fifth of a decision."""
    y = x + 3
    series = (1 / 12 - (1 / 360 - 1 / 1260 / y**2) / y**2) / y
    stirling = (y - 0.5) * jnp.log(y) - y + np.float32(0.5 * np.log(2 * np.pi)) + series
    return stirling - jnp.log(x * (x + 1) * (x + 2))


def tie_priority(key: Array, enrolled: Array | int, doses: int) -> Array:
    return jax.random.uniform(jax.random.fold_in(key, enrolled), (doses,), jnp.float32)


def neighbours(grid: Grid, *moves: tuple[int, int]) -> np.ndarray:
    """[from, to]: one of these steps in the two agents leads there."""
    return (grid.steps[:, :, None] == np.array(moves)).all(3).any(2)
