"""The `importance` sampler: posteriors as matrix products on a point bank for each endpoint.

Without the link the endpoints separate. The link is put back one endpoint at a time. The other
endpoint's posterior is replaced by two curves, one standard deviation either side of its mean.
Given such a curve and a value of ρ, the link's logarithm is a sum over doses, which is expanded
to second order in π and so becomes one more matrix product.
"""

from collections.abc import Callable, Iterator
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtr, ndtri

from jtite_jax.arrays import as_32_bit
from jtite_jax.inference.adaptive import ROUNDS, adaptive_fit, fit_on_device
from jtite_jax.inference.bank import Bank, Points
from jtite_jax.inference.basis import COARSE, FINE
from jtite_jax.inference.batching import map_where
from jtite_jax.inference.factors import Factors
from jtite_jax.inference.posterior import (
    Case,
    Data,
    Evidence,
    Moments,
    Posterior,
    Summary,
    conclude,
    unstack,
)
from jtite_jax.inference.tally import KIND_EVENT, KIND_WEIGHT, Tally
from jtite_jax.models.joint import Association, Model

MIN_EFFECTIVE_POINTS = 25  # a point averages a whole cell, so it is worth far more than a draw
MIN_EFFECTIVE_POOL = 250
# A randomised stage needs only one fit, which can afford to ask for more in a trial of this size.
_LARGE_STAGE, _LARGE_STAGE_POOL = 90, 1200
# The posterior of a few patients is close to the prior, and so a refit soon finds it.
_FEW_PATIENTS, _FEW_ROUNDS = 60, 3
# Larger trials need refits so often that it pays to compile them.
_RARE_REFITS_PLACES = 90
_FITS_IN_A_REFIT = 128  # about, in time and memory


class ImportanceSampler(NamedTuple):
    model: Model
    limits: Array  # [endpoints, limits]
    banks: tuple[Bank, ...]
    association: Association | None  # a shorter rule than the model's
    factors: Factors | None = None  # of the model's scorer
    stage_above: Array | None = None  # the patients beyond which a fit is of a randomised stage

    @property
    def tallies_pairs(self) -> bool:
        return self.association is not None

    @property
    def points(self) -> int:
        return len(self.banks[0].thinness)

    def fit_all(self, case: Callable[[Array], Case], wanted: Array, block: int) -> Posterior:
        def fit(row: Array) -> Posterior:
            sampler, evidence, _ = case(row)
            return sampler.fit(evidence)

        def refit(row: Array) -> Posterior:
            sampler, evidence, _ = case(row)
            return _as_refitted(fit_on_device(sampler.model, evidence.data, sampler.limits))

        rows = jnp.arange(len(wanted))
        first = map_where(wanted, fit, (rows,), block)
        if len(case(rows[0]).evidence.data[0].weight) <= _RARE_REFITS_PLACES:
            return first
        few = max(block // _FITS_IN_A_REFIT, 1)
        return map_where(first.diagnostics.unreliable, refit, (rows,), few, first)

    def fit(self, evidence: Evidence) -> Posterior:
        """The bank is fixed, so the same data always give the same posterior."""
        doses, tallies = self.model.doses, evidence.tallies
        counts = [COARSE.from_counts_of(FINE, tally.counts).ravel() for tally in tallies]
        pilots = [_log_weights(bank.pilot, n) for bank, n in zip(self.banks, counts, strict=True)]
        links: list[list[Array | float]] = [[0.0]] * len(tallies)
        if self.association is not None:
            links = list(self._log_links(self.association, tallies, pilots))
        moments, shares, sizes, doubtful = [], [], [], jnp.bool_(False)
        for bank, count, pilot, cases in zip(self.banks, counts, pilots, links, strict=True):
            # The pilot's largest log weight is near enough, and spares a pass over the bank.
            log_weight = _log_weights(bank.full, count) - pilot.max()
            weight = reduce(jnp.add, (_exp(log_weight + link) for link in cases))
            sums = weight @ bank.integrands
            points, pool = sums[0] ** 2 / (weight**2 @ bank.thinness)
            means = unstack(sums[1:] / sums[0], doses, self.limits.shape[1])
            if self.stage_above is not None:
                patients = (evidence.data[0].weight > 0).sum()
                in_stage = patients > self.stage_above
                is_large = in_stage & (patients > _LARGE_STAGE)
                if self.factors is None:
                    sharp = _unblurred(bank, weight / sums[0], means)
                    means = means._replace(below=jnp.where(in_stage, sharp, means.below))
                    doubtful |= is_large & (pool < _LARGE_STAGE_POOL)
                else:  # sharpened already, but for a likelihood far flatter than this one
                    doubtful |= is_large
            moments.append(means)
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
            weight @ features / total
            for (weight, total), features in zip(shares, self.factors.features, strict=True)
        )
        return self.factors.core @ activity @ toxicity

    def refit(self, data: Data) -> Posterior:
        rounds = _FEW_ROUNDS if np.count_nonzero(data[0].weight) <= _FEW_PATIENTS else ROUNDS
        return _as_refitted(adaptive_fit(self.model, data, self.limits, rounds=rounds)[0])

    def _log_links(
        self, association: Association, tallies: tuple[Tally, ...], pilots: list[Array]
    ) -> Iterator[list[Array | float]]:
        """For each endpoint, the log link at its points, in each case of ρ and the other curve."""
        curves = [
            _mean_and_spread(bank.pilot, pilot, tally)
            for bank, pilot, tally in zip(self.banks, pilots, tallies, strict=True)
        ]
        for side, (bank, tally) in enumerate(zip(self.banks, tallies, strict=True)):
            mean, (theirs, spread) = curves[side][0], (v[tally.partner] for v in curves[1 - side])
            either_side = theirs + jnp.array([[1.0], [-1.0]]) * spread
            pull = association.rho[:, None, None, None] * jnp.clip(_residuals(either_side), -1, 1)
            level, slope, curvature = _expand(pull.reshape(-1, *pull.shape[2:]), mean, tally)
            level += jnp.repeat(association.log_mass, 2)
            level -= level.max()
            # The same quadratic, in π itself in place of π − mean.
            level += ((curvature * mean - slope) * mean).sum(1)
            slope -= 2 * curvature * mean
            coefficients = jnp.concatenate([level[:, None], slope, curvature], axis=1)
            yield list(coefficients @ bank.powers)


def _unblurred(bank: Bank, weight: Array, means: Moments) -> Array:
    """P(π < limit), without the spread that comes from holding the likelihood constant over each cell.

    The cells' means have the posterior's variance, so that within the cells is too much. It matters
    where a randomised stage has put very many patients at one dose.
    """
    doses = len(means.probability)
    between = jnp.maximum(bank.powers[1 + doses :] @ weight - means.probability**2, 1e-7)
    stretch = jnp.sqrt(1 + weight @ bank.blur / between)
    return ndtr(stretch * ndtri(means.below.clip(1e-7, 1 - 1e-7)))


def _as_refitted(posterior: Posterior) -> Posterior:
    return posterior._replace(diagnostics=posterior.diagnostics._replace(refitted=as_32_bit(True)))


def _log_weights(points: Points, counts: Array) -> Array:
    return counts @ points.table + points.log_mass


def _exp(exponent: Array) -> Array:
    """To within 1 in 10,000, and three times as fast as XLA's, which was a quarter of a fit."""
    # The floor keeps later products clear of slow subnormal numbers.
    power = jnp.clip(exponent, -36, 88) * np.float32(1 / np.log(2))
    whole = jnp.floor(power)
    part = power - whole
    scale = jax.lax.bitcast_convert_type((whole.astype(jnp.int32) + 127) << 23, jnp.float32)
    return scale * (1 + part * (0.695425 + part * (0.226307 + part * 0.078268)))


def _residuals(probability: Array) -> Array:
    """y − w·π of each kind of outcome: [..., places, kinds]."""
    return KIND_EVENT - KIND_WEIGHT * probability[..., None]


def _mean_and_spread(points: Points, log_weight: Array, tally: Tally) -> tuple[Array, Array]:
    """The mean curve, and its shift for one standard deviation of what the link feels of it."""
    assert tally.pairs is not None
    importance = (tally.pairs * np.outer(KIND_WEIGHT, KIND_WEIGHT)).sum((1, 2))
    weight = _exp(log_weight - log_weight.max())
    weight /= weight.sum()
    mean = weight @ points.probability.T
    deviation = importance @ points.probability - (importance * mean).sum()
    covariance = (weight * deviation) @ points.probability.T
    variance = (importance * covariance).sum()
    return mean, covariance / jnp.sqrt(jnp.maximum(variance, 1e-6))


def _expand(pull: Array, mean: Array, tally: Tally) -> tuple[Array, Array, Array]:
    """Σ log(1 + pull·r) about the mean curve: its value, and by place its two Taylor terms.

    `pull` is [cases, places, the other endpoint's kinds].
    """
    assert tally.pairs is not None
    pull, pairs = pull[:, :, None, :], tally.pairs
    factor = jnp.maximum(1 + pull * _residuals(mean)[:, :, None], 1e-6)
    rate = -pull * KIND_WEIGHT[:, None] / factor
    return (
        (pairs * jnp.log(factor)).sum((1, 2, 3)),
        (pairs * rate).sum((2, 3)),
        -0.5 * (pairs * rate**2).sum((2, 3)),
    )
