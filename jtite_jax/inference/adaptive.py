"""Importance sampling that goes to the posterior, wherever it lies.

Slower than the bank, and exact in the link. It is the second opinion of the bank and of NUTS, and
tells NUTS where to start and how to scale its steps.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jtite_jax.inference.bank import sobol_normal
from jtite_jax.inference.basis import FINE
from jtite_jax.inference.posterior import (
    Data,
    Posterior,
    Summary,
    conclude,
    integrands,
    scores_at,
    unstack,
)
from jtite_jax.models.arrays import as_32_bit
from jtite_jax.models.curves import Curve, log_prior
from jtite_jax.models.joint import Model, log_density, log_link, patient_terms
from jtite_jax.patients.follow_up import Outcomes

ROUNDS, ROUND_POINTS = 5, 1024
REFIT_POINTS = 8192
PART_POINTS = 512
MIN_EFFECTIVE_SIZE = 400
MOST_ONE_BY_ONE = 180  # patients
# The proposal is a mixture of these widths: posteriors are skewed, and keep the prior's tails.
_WIDTHS = (1.0, 1.3, 1.3, 2.2)


class Location(NamedTuple):
    mean: Array  # [coordinates]
    scale: Array  # [coordinates, coordinates]: Cholesky factor of the covariance


class Points(NamedTuple):
    """Quasi-random draws from the proposal, before it is moved to a posterior."""

    standard: Array  # [dimension, points]
    log_proposal: Array  # [points]
    places: Array  # [endpoints, points]: the quantiles at which to resample


class Draws(NamedTuple):
    parameters: Array  # [endpoints, parameters, points]
    logits: Array  # [endpoints, doses, points]
    weight: Array  # [points], summing to 1
    effective_size: Array

    def posterior(self, model: Model, limits: Array) -> Posterior:
        values = jax.vmap(integrands)(self.parameters, self.logits, limits)
        means = jnp.matmul(values, self.weight, precision="highest")
        scores = scores_at(model, list(self.logits))
        summary = Summary(
            endpoints=tuple(unstack(own, model.doses, limits.shape[1]) for own in means),
            scores=None if scores is None else (scores * self.weight).sum(1),
        )
        return conclude(summary, self.effective_size, self.effective_size < MIN_EFFECTIVE_SIZE)


def _log_density(curve: Curve, outcomes: Outcomes, z: Array) -> Array:
    """Of one endpoint alone. Many patients are first counted, in the rows of the fine basis."""
    if len(outcomes.weight) <= MOST_ONE_BY_ONE:
        return log_density(Model(curves=(curve,)), (outcomes,), z)
    counts, logit = FINE.counts(outcomes, curve.doses), curve.logit(curve.parameters(z))
    return FINE.log_likelihood(counts, logit) + log_prior(curve, z)


def _points(dimension: int, count: int, seed: int = 0) -> Points:
    standard = sobol_normal(dimension, count, seed) * np.repeat(_WIDTHS, count // len(_WIDTHS))
    radius = (standard**2).sum(0)
    proposal = sum(np.exp(-0.5 * radius / width**2) / width**dimension for width in _WIDTHS)
    # Toxicity's draws in their order, and activity's shuffled.
    order = np.array([np.arange(count), np.random.default_rng(seed).permutation(count)])
    return Points(*map(as_32_bit, (standard, np.log(proposal), (order + 0.5) / count)))


def _weighted_points(
    curve: Curve, outcomes: Outcomes, around: Location, points: Points
) -> tuple[Array, Array]:
    """The points [dimension, points] at their location, and their log importance weights."""
    z = around.mean[:, None] + jnp.matmul(around.scale, points.standard, precision="highest")
    log_weight = _log_density(curve, outcomes, z) - points.log_proposal
    return z, jnp.where(jnp.isnan(log_weight), -jnp.inf, log_weight)


def _locate(curve: Curve, outcomes: Outcomes) -> Location:
    identity = jnp.eye(curve.dimension, dtype=jnp.float32)
    points = _points(curve.dimension, ROUND_POINTS)

    def match_moments(_: Array, around: Location) -> Location:
        z, log_weight = _weighted_points(curve, outcomes, around, points)
        # Far from the posterior a few points take all the weight: temper until enough count.
        tempered = jax.nn.softmax(0.5 ** jnp.arange(14, dtype=jnp.float32)[:, None] * log_weight)
        enough = (tempered**2).sum(1) < 25 / ROUND_POINTS
        weight = tempered[jnp.argmax(enough.at[-1].set(True))]
        mean = (z * weight).sum(1)
        centred = z - mean[:, None]
        covariance = jnp.matmul(centred * weight, centred.T, precision="highest")
        return Location(mean=mean, scale=cholesky(covariance + 1e-5 * identity))

    prior = Location(mean=jnp.zeros_like(identity[0]), scale=identity)
    return jax.lax.fori_loop(0, ROUNDS, match_moments, prior)


def cholesky(matrix: Array) -> Array:
    """Column by column, with a floor on the pivots: it cannot fail, and needs no LAPACK."""

    def column(rest: Array, index: Array) -> tuple[Array, Array]:
        values = rest[index] / jnp.sqrt(jnp.maximum(rest[index, index], 1e-8))
        return rest - values[:, None] * values, values

    return jnp.tril(jax.lax.scan(column, matrix, jnp.arange(len(matrix)))[1].T)


def _stack_endpoints(model: Model, data: Data) -> tuple[Curve, Outcomes]:
    pairs = zip(model.curves, data, strict=True)
    return jax.tree.map(lambda *leaves: jnp.stack(leaves), *pairs)


def locate(model: Model, data: Data) -> Location:
    """The posterior's mean and covariance without the link, by moment matching from the prior."""
    means, scales = jax.vmap(_locate)(*_stack_endpoints(model, data))
    return Location(mean=means.ravel(), scale=jax.scipy.linalg.block_diag(*scales))


def _draws(model: Model, data: Data, each: Location, points: Points) -> Draws:
    """Each endpoint is sampled alone; then draws are paired and weighted by the link."""

    def alone(
        curve: Curve, outcomes: Outcomes, around: Location, places: Array
    ) -> tuple[Array, Array, Array]:
        z, log_weight = _weighted_points(curve, outcomes, around, points)
        weight = jax.nn.softmax(log_weight)
        chosen = jnp.searchsorted(jnp.cumsum(weight), places)
        parameters = curve.parameters(jnp.take(z, chosen, axis=1, mode="clip"))
        return parameters, curve.logit(parameters), 1 / (weight**2).sum()

    places, count = points.places[: len(data)], len(points.log_proposal)
    parameters, logits, sizes = jax.vmap(alone)(*_stack_endpoints(model, data), each, places)
    weight = jnp.full(count, 1 / count, jnp.float32)
    if model.association is not None:
        weight = jax.nn.softmax(log_link(model.association, patient_terms(data, list(logits))[1]))
    return Draws(parameters, logits, weight, 1 / (1 / sizes.min() + (weight**2).sum()))


def adaptive_draws(model: Model, data: Data, points: int = REFIT_POINTS) -> Draws:
    each = jax.vmap(_locate)(*_stack_endpoints(model, data))
    return _draws(model, data, each, _points(model.curves[0].dimension, points))


def summary_in_parts(
    model: Model, data: Data, limits: Array, around: Location, points: int
) -> Summary:
    """The mean of several small samples, as memory sets the size of an accelerator's batch."""
    means = around.mean.reshape(len(data), -1)
    blocks = around.scale.reshape(*means.shape, *means.shape)
    each = Location(mean=means, scale=jnp.stack([blocks[e, :, e] for e in range(len(data))]))
    parts = [_points(means.shape[1], PART_POINTS, seed) for seed in range(points // PART_POINTS)]
    summaries = jax.lax.map(
        lambda part: _draws(model, data, each, part).posterior(model, limits).summary,
        jax.tree.map(lambda *leaves: np.stack(leaves), *parts),
    )
    summary: Summary = jax.tree.map(lambda leaf: leaf.mean(0), summaries)
    return summary
