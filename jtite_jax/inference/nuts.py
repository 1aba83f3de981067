"""The `nuts` sampler: many short chains for each posterior, and a check by importance sampling.

An accelerator's time goes by the length of a chain, and hardly by their number. Chains can be short
as they start from importance draws, and control variates make few draws go far. A posterior gets
one *round* of chains, and a hard one a few more, which are pooled.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jtite_jax.inference.adaptive import Draws, Points, draws_from, locate, standard_points
from jtite_jax.inference.batching import map_where
from jtite_jax.inference.chains import NutsSettings, run_short_chains
from jtite_jax.inference.controls import chain_integrands
from jtite_jax.inference.posterior import Case, Data, Posterior, Summary, conclude
from jtite_jax.models.joint import Model, log_density
from jtite_jax.models.trees import stack, take

MAX_TRANSITIONS = 60  # in sequence, over all of a posterior's rounds
# A round has so many sets of importance draws: the first starts the chains, and the others check them.
SETS, SET_POINTS = 5, 1024


class Quality(NamedTuple):
    effective_size: Any  # of the chains' least certain probability
    check_size: Any  # the effective size of the check
    disagreement: Any  # the largest difference between the two in a probability

    def meets(self, bound: "Quality") -> Array:
        """NaN does not."""
        sizes = jnp.minimum(
            self.effective_size / bound.effective_size, self.check_size / bound.check_size
        )
        return (sizes >= 1) & (self.disagreement <= bound.disagreement)


ENOUGH = Quality(effective_size=700, check_size=700, disagreement=0.04)  # to need no further round
# Below this a fit is flagged. The worst error allowed is 0.07, and the check has one of its own.
RELIABLE = Quality(effective_size=400, check_size=700, disagreement=0.05)


class Pool(NamedTuple):
    """Sums over a posterior's rounds."""

    rounds: Array
    summary: Summary
    variance: Array  # of each probability's estimate
    check: Array  # the same probabilities, by importance sampling
    check_size: Array
    divergences: Array

    @property
    def quality(self) -> Quality:
        # As many independent draws would give a probability of one half the largest error seen.
        size = 0.25 * self.rounds**2 / jnp.maximum(self.variance.max(), 1e-6)
        gap = abs(_chances(self.summary) - self.check).max() / self.rounds
        return Quality(effective_size=size, check_size=self.check_size, disagreement=gap)

    def posterior(self) -> Posterior:
        """Zeros, and no flag, without a round."""
        mean = jax.tree.map(lambda total: total / jnp.maximum(self.rounds, 1), self.summary)
        quality = self.quality
        doubtful = (self.rounds > 0) & ~quality.meets(RELIABLE)
        return conclude(mean, quality.effective_size, doubtful, self.divergences, self.rounds > 1)


def _chances(summary: Summary) -> Array:
    """The posterior probabilities on which decisions turn."""
    chances = [endpoint.below for endpoint in summary.endpoints], summary.scores
    return jnp.concatenate([leaf.ravel() for leaf in jax.tree.leaves(chances)])


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class NutsSampler:
    model: Model
    limits: Array  # [endpoints, limits]
    settings: NutsSettings = field(metadata={"static": True})

    tallies_pairs: ClassVar[bool] = False
    refit: ClassVar[None] = None

    @property
    def most_rounds(self) -> int:
        return MAX_TRANSITIONS // (self.settings.warmup + self.settings.draws)

    def fit_all(self, case: Callable[[Array], Case], wanted: Array, block: int) -> Posterior:
        @jax.jit  # traced once, for its shapes and for the loop
        def one_round(row: Array, number: Array) -> Pool:
            sampler, evidence, key = case(row)
            return sampler.one_round(evidence.data, key, number)

        def add_round(row: Array, pool: Pool) -> Pool:
            return jax.tree.map(jnp.add, pool, one_round(row, pool.rounds))

        def go_round(carry: tuple[Array, Pool]) -> tuple[Array, Pool]:
            pending, pools = carry
            pools = map_where(pending, add_round, (rows, pools), block, pools)
            done = jax.vmap(lambda pool: pool.quality.meets(ENOUGH))(pools)
            return pending & ~done & (pools.rounds < self.most_rounds), pools

        rows = jnp.arange(len(wanted))
        shapes = one_round.eval_shape(jnp.int32(0), jnp.int32(0))
        empty = jax.tree.map(lambda leaf: jnp.zeros((len(rows), *leaf.shape), leaf.dtype), shapes)
        _, pools = jax.lax.while_loop(lambda carry: carry[0].any(), go_round, (wanted, empty))
        return jax.vmap(Pool.posterior)(pools)

    def one_round(self, data: Data, key: Array, number: Array) -> Pool:
        model, limits, settings = self.model, self.limits, self.settings
        proposal = locate(model, data)
        sets = jax.vmap(partial(draws_from, model, data, proposal))(self._points(key, number))
        chain = run_short_chains(
            partial(log_density, model, data),
            proposal.joint,
            _starts(take(sets, 0), settings.chains),
            jax.random.fold_in(key, number),
            settings,
        )
        values = chain_integrands(model, limits, proposal.joint, chain)
        by_chain = jax.tree.map(lambda v: v.reshape(len(v), -1, settings.chains), values)
        estimates = jax.vmap(
            lambda chain: _chances(chain.summary(model.doses, limits.shape[1], clip=False)), 2
        )(by_chain)
        checks = jax.vmap(lambda draws: draws.posterior(model, limits))(take(sets, slice(1, None)))
        return Pool(
            rounds=jnp.int32(1),
            summary=values.summary(model.doses, limits.shape[1]),
            variance=estimates.var(0, ddof=1) / settings.chains,
            check=jax.vmap(_chances)(checks.summary).mean(0),
            check_size=checks.diagnostics.effective_size.sum(),
            divergences=chain.divergences,
        )

    def _points(self, key: Array, number: Array) -> Points:
        """Each round has its own sets. The key says where in their list a posterior begins."""
        count, dimension = SETS * self.most_rounds, self.model.curves[0].dimension
        every = stack([standard_points(dimension, SET_POINTS, 1 + seed) for seed in range(count)])
        first = (jax.random.key_data(key)[0] % count).astype(jnp.int32) + SETS * number
        return take(jax.tree.map(jnp.asarray, every), (first + jnp.arange(SETS)) % count)


def _starts(draws: Draws, count: int) -> Array:
    """[count, dimension], evenly spaced through the draws' weight."""
    chosen = jnp.searchsorted(jnp.cumsum(draws.weight), (jnp.arange(count) + 0.5) / count)
    return jnp.take(jnp.concatenate(draws.standard), chosen, axis=1, mode="clip").T
