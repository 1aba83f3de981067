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

from jtite_jax.inference.adaptive import adaptive_draws
from jtite_jax.inference.bank import Bank, Points
from jtite_jax.inference.basis import COARSE
from jtite_jax.inference.factors import Factors
from jtite_jax.inference.posterior import Data, Posterior, Summary, conclude, unstack
from jtite_jax.models.joint import Association, Model, residuals, sum_of_logs
from jtite_jax.patients.follow_up import Outcomes

MIN_EFFECTIVE_POINTS = 25  # a point averages a whole cell, so it is worth far more than a draw
MIN_EFFECTIVE_POOL = 250


class ImportanceSampler(NamedTuple):
    model: Model
    limits: Array  # [endpoints, limits]
    banks: tuple[Bank, ...]
    association: Association | None  # a shorter rule than the model's
    factors: Factors | None = None  # of the model's scorer

    def fit(self, data: Data, key: Array) -> Posterior:
        del key  # the bank is fixed: the same data always give the same posterior
        doses = self.model.doses
        counts = [COARSE.counts(outcomes, doses).ravel() for outcomes in data]
        links: list[Array | float] = [0.0] * len(data)
        if self.association is not None:
            links = list(self._log_links(self.association, data, counts))
        moments, shares, sizes, doubtful = [], [], [], jnp.bool_(False)
        for bank, count, link in zip(self.banks, counts, links, strict=True):
            weight = _weights(bank.full, count, _log_weights(bank.pilot, count).max(), link)
            sums = _product(weight, bank.integrands)
            squares = _product(weight**2, bank.thinness)
            points, pool = sums[0] ** 2 / squares
            moments.append(unstack(sums[1:] / sums[0], doses, self.limits.shape[1]))
            shares.append((weight, sums[0]))
            sizes.append(pool)
            # Written so that NaN fails; and the floor on the weights must be far below their sum.
            doubtful |= ~(
                (points >= MIN_EFFECTIVE_POINTS) & (pool >= MIN_EFFECTIVE_POOL) & (sums[0] > 1e-6)
            )
        summary = Summary(endpoints=tuple(moments), scores=self._scores(shares))
        return conclude(summary, jnp.stack(sizes).min(), doubtful)

    def _scores(self, shares: list[tuple[Array, Array]]) -> Array | None:
        """From each endpoint's weights and their total."""
        if self.factors is None:
            return None
        toxicity, activity = (
            _product(weight, features) / total
            for (weight, total), features in zip(shares, self.factors.features, strict=True)
        )
        return (_product(self.factors.core, activity) * toxicity).sum(1)

    def refit(self, data: Data, key: Array) -> Posterior:
        return adaptive_draws(self.model, data).posterior(self.model, self.limits)

    def _log_links(
        self, association: Association, data: Data, counts: list[Array]
    ) -> tuple[Array, ...]:
        """For each endpoint, the log link at its points: [cases of ρ and the other curve, points]."""
        doses = self.model.doses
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
            pull = association.rho[:, None, None] * jnp.clip(either_side, -1, 1)
            terms = _expand(
                pull.reshape(-1, pull.shape[-1]), residual[own], data[own], at_dose[own]
            )
            level, slope, curvature = terms
            level += jnp.repeat(association.log_mass, 2)
            level -= level.max()
            # The same quadratic, in π itself in place of π − mean.
            level += ((curvature * means[own] - slope) * means[own]).sum(1)
            slope -= 2 * curvature * means[own]
            coefficients = jnp.concatenate([level[:, None], slope, curvature], axis=1)
            links.append(_product(coefficients, self.banks[own].powers))
        return tuple(links)


def _product(left: Array, right: Array) -> Array:
    return jnp.matmul(left, right, precision="highest")


def _log_weights(points: Points, counts: Array) -> Array:
    return _product(counts, points.table) + points.log_mass


def _weights(points: Points, counts: Array, top: Array, log_link: Array | float = 0.0) -> Array:
    """`top` need only be near the largest log weight: the pilot's spares a pass over the bank."""
    log_weight = jnp.atleast_2d(_log_weights(points, counts) - top + log_link)
    # Flooring the exponent keeps the products below clear of slow subnormal numbers.
    first, *rest = (jnp.exp(jnp.maximum(case, -36)) for case in log_weight)
    return sum(rest, first)


def _mean_and_spread(points: Points, counts: Array, importance: Array) -> tuple[Array, Array]:
    """The mean curve, and its shift for one standard deviation of Σ importance·π."""
    weight = _weights(points, counts, _log_weights(points, counts).max())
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
