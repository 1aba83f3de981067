"""The `nuts` sampler: BlackJAX's kernel on the joint log-density, written for one chain.

Under vmap every chain waits for the deepest tree. So the posterior is whitened first, which leaves
only the step size to adapt, and trees are kept shallow, which is still exact MCMC. Control
variates then make few draws go far.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jtite_jax.inference import controls
from jtite_jax.inference.adaptive import Location, draws_from, locate, standard_points
from jtite_jax.inference.posterior import (
    Data,
    Evidence,
    Posterior,
    Summary,
    integrands,
    scores_at,
    unstack,
)
from jtite_jax.models.joint import Model, log_density
from jtite_jax.models.trees import stack

MIN_EFFECTIVE_SIZE = 250
MAX_DIVERGENT_SHARE = 0.02
# A chain cannot see what it has missed, so importance sampling checks its probabilities.
MAX_DISAGREEMENT = 0.05  # the worst error allowed, 0.07, less room for the check's own
PART = 1024
FIRST_STEP = 0.06
GAMMA = 0.1
CHAINS = "chains"


class NutsSettings(NamedTuple):
    warmup: int
    draws: int
    max_doublings: int
    target_acceptance: float | Array
    thinning: int | Array = 1
    chains: int = 1  # that share their step size, under a vmap over CHAINS


class Chain(NamedTuple):
    z: Array  # [draws, dimension]
    score: Array  # [draws, dimension]: the gradient in whitened coordinates, whose mean is 0
    divergences: Array


def run_chain(
    density: Callable[[Array], Array],
    around: Location,
    start: Array,
    key: Array,
    settings: NutsSettings,
) -> Chain:
    """One chain from `start`, in coordinates whitened by `around`."""
    # Importing BlackJAX starts JAX's back end, after which no CPU devices can be added.
    import blackjax
    from blackjax.adaptation.step_size import dual_averaging_adaptation

    def whitened(position: Array) -> Array:
        return density(around.mean + (around.scale * position).sum(1))

    kernel = partial(
        blackjax.nuts.build_kernel(),
        logdensity_fn=whitened,
        inverse_mass_matrix=jnp.ones_like(start),
        max_num_doublings=settings.max_doublings,
    )
    begin, adapt, _ = dual_averaging_adaptation(settings.target_acceptance, gamma=GAMMA)

    # One loop for warm-up and sampling, so that the kernel is compiled once.
    def transition(step: Array, carry: tuple[Any, Any, Chain]) -> tuple[Any, Any, Chain]:
        state, tuning, chain = carry
        warming = step < settings.warmup
        size = jnp.exp(jnp.where(warming, tuning.log_step_size, tuning.log_step_size_avg))
        state, info = kernel(jax.random.fold_in(key, step), state, step_size=size)
        acceptance = info.acceptance_rate
        adapted = adapt(
            tuning, jax.lax.pmean(acceptance, CHAINS) if settings.chains > 1 else acceptance
        )
        tuning = jax.tree.map(partial(jnp.where, warming), adapted, tuning)
        draw = jnp.maximum(step - settings.warmup, 0) // settings.thinning
        keep = partial(jax.lax.dynamic_update_index_in_dim, index=draw, axis=0)
        divergences = chain.divergences + (info.is_divergent & ~warming)
        chain = Chain(
            z=keep(chain.z, state.position),
            score=keep(chain.score, state.logdensity_grad),
            divergences=divergences,
        )
        return state, tuning, chain

    empty = jnp.zeros((settings.draws, len(start)), jnp.float32)
    # Dual averaging shrinks towards ten times its first step size.
    carry = (
        blackjax.nuts.init(start, whitened),
        begin(FIRST_STEP),
        Chain(empty, empty, jnp.int32(0)),
    )
    steps = settings.warmup + settings.draws * settings.thinning
    chain: Chain = jax.lax.fori_loop(0, steps, transition, carry)[2]
    return chain._replace(z=around.mean + chain.z @ around.scale.T)


class Integrands(NamedTuple):
    """Draws [quantities, draws] whose means make a `Summary`."""

    endpoints: tuple[Array, ...]
    scores: Array | None

    def summary(self, doses: int, limits: int, clip: bool = True) -> Summary:
        """Control variates can push a probability past 0 or 1; a mean of means must not `clip`."""
        moments = tuple(unstack(values.mean(1), doses, limits, clip) for values in self.endpoints)
        return Summary(
            endpoints=moments, scores=None if self.scores is None else self.scores.mean(1)
        )


def chain_integrands(model: Model, limits: Array, around: Location, chain: Chain) -> Integrands:
    z = chain.z.T
    logits, along = jax.linearize(model.logits, z)
    slopes = jax.vmap(lambda step: along(jnp.broadcast_to(step[:, None], z.shape)), 1)(around.scale)
    plain = [integrands(*own) for own in zip(model.parameters(z), logits, limits, strict=True)]
    jumps = [
        controls.threshold_control(logit, slope, chain.score, limit)
        for logit, slope, limit in zip(logits, slopes, limits, strict=True)
    ]
    scores = scores_at(model, logits)
    # All in one regression, which is then compiled once.
    rows, tree = jax.tree.flatten((plain, jumps, scores))
    ends = np.cumsum([len(own) for own in rows])[:-1]
    plain, jumps, scores = jax.tree.unflatten(
        tree, jnp.split(controls.less_the_score(jnp.vstack(rows), chain.score), ends)
    )
    endpoints = (
        jnp.vstack([controls.less_own_control(values[: len(jump)], jump), values[len(jump) :]])
        for values, jump in zip(plain, jumps, strict=True)
    )
    return Integrands(endpoints=tuple(endpoints), scores=scores)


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
    refits_in_numpy: ClassVar[bool] = False

    def fit(self, evidence: Evidence, key: Array) -> Posterior:
        return self._sample(evidence.data, key, self.settings, _CHECK_POINTS)

    def refit(self, data: Data, key: Array) -> Posterior:
        careful = self.settings._replace(
            warmup=2 * self.settings.warmup,
            max_doublings=self.settings.max_doublings + 2,
            target_acceptance=0.97,
            thinning=2,
        )
        return self._sample(data, jax.random.fold_in(key, 1), careful, REFIT_POINTS)

    def _sample(self, data: Data, key: Array, settings: NutsSettings, parts: int):
        model, limits = self.model, self.limits
        proposal, count = locate(model, data), settings.chains
        around, dimension = proposal.joint, model.curves[0].dimension
        points = stack([standard_points(dimension, PART, seed + 1) for seed in range(1 + parts)])
        samples = jax.vmap(partial(draws_from, model, data, proposal))(points)
        checks = jax.vmap(lambda own: own.posterior(model, limits))(
            jax.tree.map(lambda l: l[1:], samples)
        )
        first, second = jax.random.split(key)
        places = (jnp.arange(count) + jax.random.uniform(first)) / count
        chosen = jnp.searchsorted(jnp.cumsum(samples.weight[0]), places)
        starts = jnp.take(samples.z[0].reshape(model.dimension, -1), chosen, axis=1, mode="clip")
        starts = controls._solve(around.scale, starts - around.mean[:, None]).T
        chains = jax.vmap(
            partial(run_chain, partial(log_density, model, data), around, settings=settings),
            axis_name=CHAINS,
        )(starts, jax.random.split(second, count))
        chain = Chain(
            chains.z.reshape(-1, model.dimension),
            chains.score.reshape(-1, model.dimension),
            chains.divergences.sum(),
        )
        doses, n = model.doses, limits.shape[1]
        values = chain_integrands(model, limits, around, chain)
        below = jnp.concatenate([endpoint[: n * doses] for endpoint in values.endpoints])
        error = below.reshape(len(below), count, -1).mean(2).var(1, ddof=1) / count
        size = 0.25 / jnp.maximum(error.max(), 1e-6)
        summary = values.summary(doses, n)
        check = jax.tree.map(lambda l: l.mean(0), checks.summary)
        lg = jnp.vstack(model.logits(chain.z.T)).reshape(-1, count, settings.draws)
        rhat = jnp.sqrt(lg.var((1, 2)) / lg.var(2).mean(1)).max()
        return dict(
            p=_chances(summary),
            check=_chances(check),
            size=size,
            ess=checks.diagnostics.effective_size.sum(),
            div=chain.divergences / len(chain.z),
            rhat=rhat,
            stuck=(chains.z[:, 1:] == chains.z[:, :-1]).all(2).mean(),
        )
