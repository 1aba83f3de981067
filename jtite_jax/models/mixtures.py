"""A mixture of normals that stands in for a sample, so that the sample can serve as a prior."""

import numpy as np
from scipy.special import softmax

from jtite_jax.arrays import as_32_bit
from jtite_jax.models.curves import Mixture

COMPONENTS, _ROUNDS = 12, 120


def mixture_of(weight: np.ndarray, mean: np.ndarray, scale: np.ndarray) -> Mixture:
    return Mixture(
        log_weight=as_32_bit(np.log(np.maximum(weight, 1e-30))),
        mean=as_32_bit(mean),
        scale=as_32_bit(scale),
        whitening=as_32_bit(np.linalg.inv(scale)),
    )


def fit_mixture(sample: np.ndarray) -> Mixture:
    """By expectation-maximisation, from [dimension, draws]."""
    dimension, draws = sample.shape
    # A normal's log density is linear in these, so that each half of a round is one product.
    padded = np.vstack([np.ones(draws), sample])
    products = (padded[:, None] * padded).reshape(-1, draws)
    standard = np.linalg.solve(np.linalg.cholesky(np.cov(sample)), sample)
    seeds = standard[:, np.random.default_rng(0).choice(draws, COMPONENTS, replace=False)]
    share = softmax(seeds.T @ standard - 0.5 * (seeds**2).sum(0)[:, None], 0)
    for _ in range(_ROUNDS):
        sums = (share @ products.T).reshape(COMPONENTS, dimension + 1, dimension + 1)
        weight = sums[:, 0, 0] + 1e-9
        moments = sums / weight[:, None, None] + np.diag([0, *[1e-6] * dimension])
        # With a leading 1, the inverse of the second moments gives 1 + the squared distance.
        distance = np.linalg.inv(moments).reshape(COMPONENTS, -1) @ products
        share = softmax(
            (np.log(weight) - 0.5 * np.linalg.slogdet(moments)[1])[:, None] - 0.5 * distance, 0
        )
    mean = moments[:, 0, 1:]
    covariance = moments[:, 1:, 1:] - mean[:, :, None] * mean[:, None]
    return mixture_of(weight / weight.sum(), mean, np.linalg.cholesky(covariance))
