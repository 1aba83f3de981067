"""Dose-response curves with their priors.

A curve's coordinates `z` are standard normal under its prior, so that every sampler works on one
scale. Coordinates run along the first axis and doses along the first axis of the result; any
further axes hold points.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtr, ndtri


def _column(values: Array, like: Array) -> Array:
    return jnp.expand_dims(values, range(1, like.ndim))


class PocrmCurve(NamedTuple):
    """logit π = β0 + β1·x along the ranks of an ordering."""

    mean: Array  # [2]: β0, ln β1
    sd: Array  # [2]
    skeleton: Array  # [doses]

    def parameters(self, z: Array) -> Array:
        """β0 and β1."""
        intercept, log_slope = _column(self.mean, z) + _column(self.sd, z) * z
        return jnp.stack([intercept, jnp.exp(log_slope)])

    def logit(self, parameters: Array) -> Array:
        intercept, slope = parameters
        return intercept + slope * _column(self.skeleton, parameters)


class BlrmCurve(NamedTuple):
    """odds = (o1 + o2 + o1·o2)·exp(η·u·v), with o1 = exp(a0 + a1·u) and o2 = exp(b0 + b1·v)."""

    mean: Array  # [5]: a0, ln a1, b0, ln b1, η
    sd: Array  # [5]
    interaction_mass: Array  # share of η's normal prior that lies above its lower bound
    u: Array  # [doses]: dose of agent 1 over its reference dose
    v: Array  # [doses]

    def parameters(self, z: Array) -> Array:
        """a0, a1, b0, b1 and η."""
        # The quantile map of the truncated normal; the clip keeps it finite in float32.
        upper_tail = jnp.clip(ndtr(-z[4]) * self.interaction_mass, 1e-30, 1 - 1e-7)
        z = jnp.concatenate([z[:4], -ndtri(upper_tail)[None]])
        a0, log_a1, b0, log_b1, interaction = _column(self.mean, z) + _column(self.sd, z) * z
        return jnp.stack([a0, jnp.exp(log_a1), b0, jnp.exp(log_b1), interaction])

    def logit(self, parameters: Array) -> Array:
        a0, a1, b0, b1, interaction = parameters
        u, v = _column(self.u, parameters), _column(self.v, parameters)
        first, second = a0 + a1 * u, b0 + b1 * v
        # The odds themselves overflow float32 inside the prior's range.
        top = jnp.maximum(jnp.maximum(first, second), first + second)
        scaled = jnp.exp(first - top) + jnp.exp(second - top) + jnp.exp(first + second - top)
        return top + jnp.log(scaled) + interaction * u * v


Curve = PocrmCurve | BlrmCurve
