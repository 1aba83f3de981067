"""What every sampler takes and gives."""

from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array

from jtite_jax.models.joint import Model, Outcomes

Data = tuple[Outcomes, ...]  # toxicity, then activity if the model has it


class Moments(NamedTuple):
    """Posterior means for one endpoint, along its curve."""

    below: Array  # [limits, doses]: P(π < limit)
    probability: Array  # [doses]
    parameters: Array  # [parameters], on their natural scale


class Diagnostics(NamedTuple):
    effective_size: Array
    divergences: Array
    non_finite: Array
    unreliable: Array  # the sampler's own verdict


class Posterior(NamedTuple):
    moments: tuple[Moments, ...]
    diagnostics: Diagnostics


class Sampler(Protocol):
    """A pytree of arrays. Both methods are written for one data set."""

    @property
    def model(self) -> Model: ...

    @property
    def limits(self) -> Array: ...

    def fit(self, data: Data, key: Array) -> Posterior: ...

    def refit(self, data: Data, key: Array) -> Posterior:
        """A slower, more careful fit, for data on which `fit` is unreliable."""


def integrands(parameters: Array, logit: Array, limits: Array) -> Array:
    """The quantities whose means make `Moments`, stacked: [quantities, points]."""
    probability = jax.nn.sigmoid(logit)
    below = (probability < limits[:, None, None]).reshape(-1, logit.shape[1])
    return jnp.concatenate([below, probability, parameters])


def unstack(means: Array, doses: int, limits: int) -> Moments:
    below, probability, parameters = jnp.split(means, [limits * doses, (limits + 1) * doses])
    below = jnp.clip(below, 0, 1).reshape(limits, doses)
    return Moments(below, jnp.clip(probability, 0, 1), parameters)


def average(model: Model, limits: Array, z: Array, weight: Array) -> tuple[Moments, ...]:
    """Moments from points [dimension, points] whose weights sum to 1."""
    moments = []
    for parameters, logit, limit in zip(model.parameters(z), model.logits(z), limits, strict=True):
        means = jnp.matmul(integrands(parameters, logit, limit), weight, precision="highest")
        moments.append(unstack(means, logit.shape[0], limit.shape[0]))
    return tuple(moments)


def conclude(
    moments: tuple[Moments, ...],
    effective_size: Array,
    doubtful: Array,
    divergences: Array | int = 0,
) -> Posterior:
    """Attach the diagnostics; a value that is not finite always makes the fit unreliable."""
    values = jnp.concatenate([leaf.ravel() for leaf in jax.tree.leaves((moments, effective_size))])
    non_finite = ~jnp.isfinite(values).all()
    return Posterior(
        moments,
        Diagnostics(effective_size, jnp.int32(divergences), non_finite, doubtful | non_finite),
    )
