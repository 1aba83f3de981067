"""Control variates: quantities of known mean 0, made from the gradients that NUTS computes anyway.

Subtracting what they explain of a draw leaves its mean as it is, and much less of its variance.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jtite_jax.inference.adaptive import Location
from jtite_jax.inference.chains import Chain
from jtite_jax.inference.posterior import Summary, integrands, scores_at, unstack
from jtite_jax.models.joint import Model


def _solve(gram: Array, right: Array) -> Array:
    """Gauss-Jordan for a positive definite matrix: a stored program cannot call LAPACK."""

    def eliminate(row: Array, both: Array) -> Array:
        pivot = both[row] / both[row, row]
        return (both - both[:, row, None] * pivot).at[row].set(pivot)

    return jax.lax.fori_loop(0, len(gram), eliminate, jnp.hstack([gram, right]))[:, len(gram) :]


def less_the_score(values: Array, score: Array) -> Array:
    """Draws [quantities, draws] less their regression on the score [draws, dimension]."""
    centred = score - score.mean(0)
    gram = centred.T @ centred + 1e-3 * jnp.eye(score.shape[1])
    cross = (values - values.mean(1, keepdims=True)) @ centred
    return values - (score @ _solve(gram, cross.T)).T


def less_own_control(values: Array, control: Array) -> Array:
    """Each row less its regression on the same row of `control`."""
    centred = control - control.mean(1, keepdims=True)
    slope = (values * centred).sum(1) / ((centred**2).sum(1) + 1e-6)
    return values - slope[:, None] * control


def threshold_control(logit: Array, slopes: Array, score: Array, limits: Array) -> Array:
    """[limits·doses, draws]: a control that jumps just where a draw's π crosses a limit.

    For any continuous f and fixed direction a, the derivative of f along a plus f·(a·score) has
    mean 0 (Stein's identity). Here f has its kink at the limit, and the shape that would cancel
    the indicator wholly if the logit were normal. `logit` is [doses, draws], and `slopes` its
    gradient in whitened coordinates, [dimension, doses, draws].
    """
    centre, spread = logit.mean(1, keepdims=True), logit.std(1, keepdims=True) + 1e-6
    direction = slopes.mean(2) / spread.T  # [dimension, doses]
    standard = (logit - centre) / spread
    along = (direction[:, :, None] * slopes).sum(0) / spread
    kink = (jax.scipy.special.logit(limits)[:, None, None] - centre) / spread
    side = jnp.where(standard < kink, 1.0, -1.0)

    def root(t: Array) -> Array:  # root(t) + t is close to Φ(t)/φ(t), up to a factor
        return jnp.sqrt(t**2 + 8 / jnp.pi)

    kink = kink.clip(-8, 8)
    shape = (root(standard) + side * standard) / (root(kink) + side * kink)
    control = shape * (side * along / root(standard) + direction.T @ score.T)
    # With next to no draws on one side there is no noise to remove, and no slope to estimate.
    return jnp.where(abs(side.mean(2, keepdims=True)) < 0.96, control, 0).reshape(
        -1, logit.shape[1]
    )


class Integrands(NamedTuple):
    """Draws [quantities, draws] whose means make a `Summary`."""

    endpoints: tuple[Array, ...]
    scores: Array | None

    def summary(self, doses: int, limits: int, clip: bool = True) -> Summary:
        """Control variates can push a probability past 0 or 1; means of a few draws must not `clip`."""
        moments = tuple(unstack(values.mean(1), doses, limits, clip) for values in self.endpoints)
        return Summary(
            endpoints=moments, scores=None if self.scores is None else self.scores.mean(1)
        )


def chain_integrands(model: Model, limits: Array, around: Location, chain: Chain) -> Integrands:
    z = chain.z.T
    logits, along = jax.linearize(model.logits, z)
    slopes = jax.vmap(lambda step: along(jnp.broadcast_to(step[:, None], z.shape)), 1)(around.scale)
    plain = [integrands(*side) for side in zip(model.parameters(z), logits, limits, strict=True)]
    jumps = [
        threshold_control(logit, slope, chain.score, limit)
        for logit, slope, limit in zip(logits, slopes, limits, strict=True)
    ]
    scores = scores_at(model, logits)
    # All in one regression, which is then compiled once.
    rows, tree = jax.tree.flatten((plain, jumps, scores))
    ends = np.cumsum([len(block) for block in rows])[:-1]
    plain, jumps, scores = jax.tree.unflatten(
        tree, jnp.split(less_the_score(jnp.vstack(rows), chain.score), ends)
    )
    endpoints = (
        jnp.vstack([less_own_control(values[: len(jump)], jump), values[len(jump) :]])
        for values, jump in zip(plain, jumps, strict=True)
    )
    return Integrands(endpoints=tuple(endpoints), scores=scores)
