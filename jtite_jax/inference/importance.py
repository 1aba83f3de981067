"""The `importance` sampler: posteriors as matrix products on a point bank for each endpoint.

Without the link the endpoints separate. The link is put back one endpoint at a time. The other
endpoint's posterior is replaced by two curves, one standard deviation either side of its mean.
Given such a curve and a value of ρ, the link's logarithm is a sum over doses, which is expanded
to second order in π and so becomes one more matrix product.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jtite_jax.inference.adaptive import adaptive_fit
from jtite_jax.inference.bank import Bank, Points
from jtite_jax.inference.basis import COARSE
from jtite_jax.inference.posterior import Data, Posterior, conclude, unstack
from jtite_jax.models.joint import Association, Model, Outcomes, residuals, sum_of_logs

MIN_EFFECTIVE_POINTS = 25  # a point averages a whole cell, so it is worth far more than a draw
MIN_EFFECTIVE_POOL = 250


class ImportanceSampler(NamedTuple):
    model: Model
    limits: Array  # [endpoints, limits]
    banks: tuple[Bank, ...]
    association: Association  # a shorter rule than the model's

    def fit(self, data: Data, key: Array) -> Posterior:
        del key  # the bank is fixed: the same data always give the same posterior
        doses = self.banks[0].pilot.probability.shape[0]
        counts = [COARSE.counts(outcomes, doses).ravel() for outcomes in data]
        links: list[Array | float] = [0.0]
        if len(data) > 1:
            links = list(self._log_links(data, counts))
        moments, sizes, doubtful = [], [], jnp.bool_(False)
        for bank, count, link in zip(self.banks, counts, links, strict=True):
            weight = _weights(bank.full, count, link)
            sums = _product(weight, bank.integrands)
            squares = _product(weight**2, bank.thinness)
            points, pool = sums[0] ** 2 / squares
            moments.append(unstack(sums[1:] / sums[0], doses, self.limits.shape[1]))
            sizes.append(pool)
            doubtful |= (points < MIN_EFFECTIVE_POINTS) | (pool < MIN_EFFECTIVE_POOL)
        return conclude(tuple(moments), jnp.stack(sizes).min(), doubtful)

    def refit(self, data: Data, key: Array) -> Posterior:
        return adaptive_fit(self.model, self.limits, data)

    def _log_links(self, data: Data, counts: list[Array]) -> tuple[Array, ...]:
        """For each endpoint, the log link at its points: [cases of ρ and the other curve, points]."""
        doses = self.banks[0].pilot.probability.shape[0]
        at_dose = [jax.nn.one_hot(o.level, doses, dtype=jnp.float32) for o in data]
        overlap = data[0].weight * data[1].weight
        means, residual, residual_sd = [], [], []
        for bank, count, outcomes, at in zip(self.banks, counts, data, at_dose, strict=True):
            mean, sd = _mean_and_spread(bank.pilot, count, _product(overlap, at))
            means.append(mean)
            residual.append(residuals(outcomes, mean, 1 - mean)[1])
            residual_sd.append(outcomes.weight * _product(at, sd))
        links = []
        for own, other in ((0, 1), (1, 0)):
            either_side = residual[other] + jnp.array([[-1.0], [1.0]]) * residual_sd[other]
            pull = self.association.rho[:, None, None] * jnp.clip(either_side, -1, 1)
            terms = _expand(
                pull.reshape(-1, pull.shape[-1]), residual[own], data[own], at_dose[own]
            )
            level, slope, curvature = terms
            level += jnp.repeat(self.association.log_mass, 2)
            # The same quadratic, in π itself in place of π − mean.
            level += ((curvature * means[own] - slope) * means[own]).sum(1)
            slope -= 2 * curvature * means[own]
            coefficients = jnp.concatenate([level[:, None], slope, curvature], axis=1)
            links.append(_product(coefficients, self.banks[own].powers))
        return tuple(links)


def _product(left: Array, right: Array) -> Array:
    return jnp.matmul(left, right, precision="highest")


def _weights(points: Points, counts: Array, log_link: Array | float = 0.0) -> Array:
    log_weight = jnp.atleast_2d(_product(counts, points.table) + points.log_mass + log_link)
    top = log_weight.max()
    # Flooring the exponent keeps the products below clear of slow subnormal numbers.
    first, *rest = (jnp.exp(jnp.maximum(case - top, -30)) for case in log_weight)
    return sum(rest, first)


def _mean_and_spread(points: Points, counts: Array, importance: Array) -> tuple[Array, Array]:
    """The mean curve, and its shift for one standard deviation of Σ importance·π."""
    weight = _weights(points, counts)
    weight /= weight.sum()
    mean = _product(weight, points.probability.T)
    deviation = _product(importance, points.probability) - (importance * mean).sum()
    covariance = _product(weight * deviation, points.probability.T)
    variance = (importance * covariance).sum()
    return mean, covariance / jnp.sqrt(jnp.maximum(variance, 1e-6))


def _expand(
    pull: Array, residual: Array, outcomes: Outcomes, at_dose: Array
) -> tuple[Array, Array, Array]:
    """Σ log(1 + pull·r) about the mean curve: its value, and by dose its two Taylor terms."""
    factor = 1 + pull * residual  # [cases, patients]
    rate = -pull * outcomes.weight / factor
    return sum_of_logs(factor.T, 4), _product(rate, at_dose), _product(-0.5 * rate**2, at_dose)
