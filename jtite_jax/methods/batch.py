"""Assess a batch of trials, fitting only the posteriors that their decisions need."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jtite_jax.inference.batching import fit_where, map_where
from jtite_jax.methods.boin12.design import Boin12Design
from jtite_jax.methods.build import Design
from jtite_jax.trial.decide import Assessment
from jtite_jax.trial.state import TrialState


class Blocks(NamedTuple):
    """How many posteriors are computed at once."""

    fit: int
    refit: int


class Health(NamedTuple):
    """A trial's sampler diagnostics, summed over its posteriors."""

    posteriors: Array
    refitted: Array
    unreliable: Array  # even after the refit
    non_finite: Array
    divergences: Array
    min_effective_size: Array

    @classmethod
    def none(cls, trials: int) -> "Health":
        zero = jnp.zeros(trials, jnp.int32)
        return cls(zero, zero, zero, zero, zero, jnp.full(trials, jnp.inf, jnp.float32))

    def plus(self, other: "Health") -> "Health":
        sums = [mine + theirs for mine, theirs in zip(self[:-1], other[:-1], strict=True)]
        return Health._make([*sums, jnp.minimum(self[-1], other[-1])])


def assess_batch(
    design: Design, states: TrialState, keys: Array, running: Array, blocks: Blocks
) -> tuple[Assessment, Health]:
    if isinstance(design, Boin12Design):
        assessments = map_where(
            running, lambda s, k: design.assess(s, k), (states, keys), blocks.fit
        )
        return assessments, Health.none(len(keys))

    questions = jax.vmap(design.questions)(states)
    wanted = questions.wanted & running[:, None, None]  # [trials, views, fits]

    def fit_keys(key: Array, now: Array) -> Array:
        moment = jax.lax.bitcast_convert_type(now, jnp.uint32)
        return jax.random.split(jax.random.fold_in(key, moment), wanted.shape[1:])

    needed, data, own_keys = jax.tree.map(
        lambda leaf: leaf.reshape(wanted.size, *leaf.shape[3:]),
        (wanted, questions.data, jax.vmap(fit_keys)(keys, states.now)),
    )
    posterior, refitted = jax.tree.map(
        lambda leaf: leaf.reshape(*wanted.shape, *leaf.shape[1:]),
        fit_where(design.sampler, needed, data, own_keys, *blocks),
    )
    found = posterior.diagnostics
    counted = (wanted, refitted, found.unreliable, found.non_finite, found.divergences)
    smallest = jnp.where(wanted, jnp.nan_to_num(found.effective_size), jnp.inf).min((1, 2))
    health = Health._make([*(count.sum((1, 2), dtype=jnp.int32) for count in counted), smallest])
    return jax.vmap(design.assess)(questions.placements, posterior.moments), health
