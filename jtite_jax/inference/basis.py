"""An endpoint's log-likelihood as a product of counts and a fixed table.

An event contributes log π. No event contributes log(1 − w·π), which for any weight w is very
nearly a combination of the same function at a few fixed weights.
"""

from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jtite_jax.models.arrays import as_32_bit
from jtite_jax.models.joint import TINY, no_event
from jtite_jax.patients.follow_up import Outcomes

_STEPS = 1536  # weights at which the combinations are tabulated; thirds and quarters are among them


class Basis(NamedTuple):
    nodes: tuple[float, ...]

    def table(self, probability: np.ndarray, complement: np.ndarray) -> Array:
        """[doses·(1 + nodes), points], from π and 1 − π as [doses, points]."""
        rows = [probability] + [no_event(np.float32(w), complement) for w in self.nodes]
        return as_32_bit(
            np.log(np.maximum(np.stack(rows, 1), TINY)).reshape(-1, probability.shape[1])
        )

    def counts(self, outcomes: Outcomes, doses: int) -> Array:
        """[doses, 1 + nodes]"""
        place = outcomes.weight * _STEPS
        step = jnp.floor(place).astype(jnp.int32)
        row = jnp.asarray(_combinations(self.nodes))[jnp.where(outcomes.event, _STEPS + 1, step)]
        value, slope = jnp.split(row, 2, axis=1)
        shares = value + slope * (place - step)[:, None]
        at_dose = jax.nn.one_hot(outcomes.level, doses, dtype=jnp.float32, axis=0)
        return jnp.matmul(at_dose, shares, precision="highest")


@cache
def _combinations(nodes: tuple[float, ...]) -> np.ndarray:
    """For each tabulated weight, and last for an event: the shares of the rows, and their slopes."""
    # Chebyshev points spread the error evenly over π.
    probability = 0.98 * (1 - np.cos(np.linspace(0, np.pi, 200))) / 2
    weights = np.linspace(0, 1, _STEPS + 1)
    # A patient without an event makes π near 1 unlikely, so errors there count for less.
    emphasis = (1 - probability)[:, None]
    at_nodes = emphasis * np.log1p(-np.outer(probability, nodes))
    wanted = emphasis * np.log1p(-np.outer(probability, weights))
    shares = np.zeros((_STEPS + 2, 1 + len(nodes)))
    shares[:-1, 1:] = np.linalg.lstsq(at_nodes, wanted)[0].T
    shares[-1, 0] = 1
    slopes = np.zeros_like(shares)
    slopes[:_STEPS] = np.diff(shares[:-1], axis=0)
    return np.hstack([shares, slopes]).astype(np.float32)


# Both hold the weights of whole cycles out of three exactly.
COARSE = Basis((1 / 3, 2 / 3, 0.9, 1.0))
FINE = Basis((1 / 6, 1 / 3, 2 / 3, 0.82, 0.92, 0.97, 1.0))
