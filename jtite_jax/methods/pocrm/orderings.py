"""The posterior over orderings, by quadrature of the weighted power model."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logsumexp

from jtite_jax.arrays import as_32_bit
from jtite_jax.inference.basis import FINE

TIE = 1e-4  # in log posterior probability


class OrderingModel(NamedTuple):
    rank: Array  # [orderings, doses]
    log_mass: Array  # [orderings, nodes]: the prior of the ordering and of α
    table: Array  # [rows of the basis, orderings·nodes]

    def log_posterior(self, counts: Array) -> Array:
        """From [doses, rows of the fine basis]."""
        likelihood = counts.ravel() @ self.table
        return jax.nn.log_softmax(
            logsumexp(likelihood.reshape(len(self.rank), -1) + self.log_mass, 1)
        )


def most_probable(log_posterior: Array) -> Array:
    """The first listed among those tied for the best."""
    return jnp.argmax(log_posterior >= log_posterior.max() - TIE)


def ordering_model(
    rank: np.ndarray, masses: np.ndarray, skeleton: np.ndarray, sd: float, patients: int
) -> OrderingModel:
    # The trapezoid rule converges geometrically here. Nodes crowd near 0, where data are sharpest.
    nodes = 64 * int(np.ceil(np.sqrt(patients / 60)))
    steps = np.arcsinh(3 * sd) * np.linspace(-1, 1, nodes)
    alpha = 2 * np.sinh(steps)
    log_mass = np.log(masses)[:, None] + np.log(np.cosh(steps)) - 0.5 * (alpha / sd) ** 2
    log_skeleton = np.log(np.clip(skeleton, 1e-300, 1 - 1e-15))
    log_probability = (log_skeleton[rank.T][:, :, None] * np.exp(alpha)).reshape(len(skeleton), -1)
    probability, complement = np.exp(log_probability), -np.expm1(log_probability)
    table = FINE.table(as_32_bit(probability), as_32_bit(complement))
    return OrderingModel(rank=as_32_bit(rank), log_mass=as_32_bit(log_mass), table=table)
