"""An endpoint's log-likelihood as a product of counts and a fixed table.

An event contributes log π. No event contributes log(1 − w·π), which for any weight w is very
nearly a combination of the same function at a few fixed weights.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from jtite_jax.arrays import as_32_bit, libraries
from jtite_jax.models.joint import TINY, no_event
from jtite_jax.patients.follow_up import Outcomes

_STEPS = 1536  # weights at which the combinations are tabulated; thirds and quarters are among them


class Basis(NamedTuple):
    nodes: tuple[float, ...]

    @property
    def rows(self) -> int:
        """For each dose."""
        return 1 + len(self.nodes)

    def table(self, probability: np.ndarray, complement: np.ndarray) -> Array:
        """[doses·rows, points], from π and 1 − π as [doses, points]."""
        rows = [probability] + [no_event(np.float32(w), complement) for w in self.nodes]
        return as_32_bit(
            np.log(np.maximum(np.stack(rows, 1), TINY)).reshape(-1, probability.shape[1])
        )

    def log_likelihood(self, counts: Array, probability: Array, complement: Array) -> Any:
        """[points], where they are not fixed and so have no table."""
        xp, _ = libraries(probability)
        rows = [probability, *(no_event(np.float32(w), complement) for w in self.nodes)]
        logs = (xp.log(xp.maximum(row, TINY)) for row in rows)  # stacked, they take twice as long
        return sum(count @ log for count, log in zip(counts.T, logs, strict=True))

    def shares(self, outcomes: Outcomes) -> Any:
        """[..., rows], for outcomes of any shape."""
        xp, place = libraries(outcomes.weight)[0], outcomes.weight * _STEPS
        step = xp.floor(place)
        entry = xp.where(outcomes.event, _STEPS + 1, step.astype(xp.int32))
        value, slope = xp.split(xp.asarray(_combinations(self.nodes))[entry], 2, axis=-1)
        return value + slope * (place - step)[..., None]

    def counts(self, outcomes: Outcomes, doses: int) -> Any:
        """[doses, rows]"""
        at_dose = outcomes.level == np.arange(doses)[:, None]
        return at_dose.astype(np.float32) @ self.shares(outcomes)

    def from_counts_of(self, finer: "Basis", counts: Array) -> Array:
        """[doses, rows], from [doses, rows of the finer basis]."""
        shares = np.zeros((finer.rows, self.rows))
        shares[0, 0], shares[1:, 1:] = 1, _fitted(self.nodes, np.array(finer.nodes))
        return counts @ as_32_bit(shares)


def _fitted(nodes: tuple[float, ...], weights: np.ndarray) -> np.ndarray:
    """[weights, nodes]: the combination that stands for each weight."""
    # Chebyshev points spread the error evenly over π.
    probability = 0.98 * (1 - np.cos(np.linspace(0, np.pi, 200))) / 2
    # A patient without an event makes π near 1 unlikely, so errors there count for less.
    emphasis = (1 - probability)[:, None]
    at_nodes = emphasis * np.log1p(-np.outer(probability, nodes))
    wanted = emphasis * np.log1p(-np.outer(probability, weights))
    return np.asarray(np.linalg.lstsq(at_nodes, wanted)[0].T)


@cache
def _combinations(nodes: tuple[float, ...]) -> np.ndarray:
    """For each tabulated weight, and last for an event: the shares of the rows, and their slopes."""
    shares = np.zeros((_STEPS + 2, 1 + len(nodes)))
    shares[:-1, 1:] = _fitted(nodes, np.linspace(0, 1, _STEPS + 1))
    shares[-1, 0] = 1
    slopes = np.zeros_like(shares)
    slopes[:_STEPS] = np.diff(shares[:-1], axis=0)
    return np.hstack([shares, slopes]).astype(np.float32)


# Both hold the weights of whole cycles out of three exactly.
COARSE = Basis((1 / 3, 2 / 3, 0.9, 1.0))
FINE = Basis((1 / 6, 1 / 3, 2 / 3, 0.82, 0.92, 0.97, 1.0))
