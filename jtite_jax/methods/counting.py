"""What the designs without a model share: each dose is judged by its own patients.

They run on NumPy and JAX alike, so that a meeting has next to nothing to compile.
"""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np
from jax import Array
from scipy.special import betaincinv

from jtite_jax.arrays import libraries, when
from jtite_jax.inference.posterior import INTERVAL
from jtite_jax.methods.design import Design, Examination, tie_key
from jtite_jax.models.trees import iterate
from jtite_jax.trial.counts import Counts
from jtite_jax.trial.records import Situation
from jtite_jax.trial.state import TrialState


@dataclass(frozen=True)
class CountingDesign(Design):
    def tails(
        self, counts: Counts, imputed_dlts: Array, *cases: tuple[Array, Array, Array]
    ) -> Array:
        """[2 + cases, doses]: P(safe), the stopping rules' P(safe), and `beta_below` of each case."""
        xp, numbers = self.plan.xp, self.plan.numbers
        early, most = numbers["stops_on_first_cycle"], len(numbers["excluding_dlts"])
        every = (
            (imputed_dlts, counts.treated, self.plan.toxicity_limit),
            (
                xp.where(early, counts.first_cycle_dlts, imputed_dlts),
                xp.where(early, counts.assessed, counts.treated),
                numbers["stopping_limit"],
            ),
            *cases,
        )
        # As one long row, which a CPU works through in vectors.
        columns = zip(*(xp.broadcast_arrays(*case) for case in every), strict=True)
        events, patients, limits = (xp.concatenate(parts).astype(np.float32) for parts in columns)
        return beta_below(events, patients, limits, most).reshape(len(every), -1)

    def safety(self, counts: Counts, imputed_dlts: Array) -> Array:
        """The first two `tails`. A meeting shows them, but a simulation's rules may never read them."""
        plan = self.plan
        stops = plan.uses["lowest_unsafe"] | plan.uses["highest_too_safe"]
        is_read = stops | (plan.numbers["safety_threshold"] > 0) | (plan.xp is np)
        return when(
            is_read, lambda: self.tails(counts, imputed_dlts), np.ones((2, plan.doses), np.float32)
        )

    @abstractmethod
    def events(self, state: TrialState, now: Situation) -> tuple[Array, Array]:
        """Patients [doses], and events with the pending ones imputed [endpoints, doses]."""

    def examine(
        self, state: TrialState, now: Situation, seed: int, quick: bool = False
    ) -> Examination:
        assessment, (patients, events) = (
            self.assess(state, now, tie_key(seed), None),
            self.events(state, now),
        )
        seen = np.asarray(events, float)[:, None]
        intervals = betaincinv(
            1 + seen, 1 + np.maximum(patients - seen, 0), np.array(INTERVAL)[:, None]
        )
        return Examination(assessment=assessment, intervals=intervals)


def beta_below(events: Array, patients: Array, limit: Array, most: int) -> Array:
    """P(Beta(1 + events, 1 + patients − events) < limit), with at most `most` patients.

    JAX's `betainc` sums the same continued fraction, but tests for convergence at every term, which
    took most of a simulation's time. This takes a fixed number of terms.
    """
    xp, _ = libraries(events)
    a, b = 1 + events, 1 + patients - xp.minimum(events, patients + 0.5)
    mirrored = limit >= (a + 1) / (a + b + 2)  # it converges quickly only below the mean
    a, b, x = (
        xp.where(mirrored, b, a),
        xp.where(mirrored, a, b),
        xp.where(mirrored, 1 - limit, limit),
    )

    terms = 5 + round(most**0.5)

    def deepen(done: Array, tail: Array) -> Array:
        m = xp.float32(terms - done)
        even = m * (b - m) * x / ((a + 2 * m - 1) * (a + 2 * m))
        odd = -(a + m - 1) * (a + b + m - 1) * x / ((a + 2 * m - 2) * (a + 2 * m - 1))
        return 1 + odd / (1 + even / tail)

    fraction = iterate(terms, deepen, xp.ones_like(x))
    log_beta = _log_gamma(a) + _log_gamma(b) - _log_gamma(a + b)
    tail = xp.exp(a * xp.log(x) + b * xp.log1p(-x) - log_beta) / (a * fraction)
    return xp.where(mirrored, 1 - tail, tail)


def _log_gamma(x: Array) -> Array:
    """Stirling's series at x + 3, for x ≥ ½. XLA's serves any x, and took a fifth of a decision."""
    xp, y = libraries(x)[0], x + 3
    series = (1 / 12 - (1 / 360 - 1 / 1260 / y**2) / y**2) / y
    stirling = (y - 0.5) * xp.log(y) - y + np.float32(0.5 * np.log(2 * np.pi)) + series
    return stirling - xp.log(x * (x + 1) * (x + 2))
