"""Markov chains by BlackJAX's NUTS: one long one, or many short ones side by side.

They run in whitened coordinates, which leaves only the step size to adapt.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jtite_jax.inference.adaptive import Location

Density = Callable[[Array], Array]
_FIRST_STEP = 0.4  # of the short chains


class Chain(NamedTuple):
    z: Array  # [draws, dimension]
    score: Array  # [draws, dimension]: the gradient in whitened coordinates, whose mean is 0
    divergences: Array


class ChainSettings(NamedTuple):
    warmup: int
    draws: int
    max_doublings: int
    target_acceptance: float | Array
    thinning: int | Array = 1


class NutsSettings(NamedTuple):
    """Of short chains."""

    chains: int
    warmup: int
    draws: int  # of each
    max_doublings: int
    target_acceptance: float


def _nuts(density: Density, around: Location, max_doublings: int) -> tuple[Any, Any]:
    """The functions that start a chain, and that take it one transition further."""
    # Importing BlackJAX starts JAX's back end, after which no CPU devices can be added.
    import blackjax

    def whitened(position: Array) -> Array:
        return density(around.mean + around.scale @ position)

    kernel = partial(
        blackjax.nuts.build_kernel(),
        logdensity_fn=whitened,
        inverse_mass_matrix=jnp.ones_like(around.mean),
        max_num_doublings=max_doublings,
    )
    return partial(blackjax.nuts.init, logdensity_fn=whitened), kernel


def _unwhitened(chain: Chain, around: Location) -> Chain:
    return chain._replace(z=around.mean + chain.z @ around.scale.T)


def run_chain(density: Density, around: Location, seed: Array, settings: ChainSettings) -> Chain:
    """From a random start. `seed` is the data of a key."""
    from blackjax.adaptation.step_size import dual_averaging_adaptation

    start_key, key = jax.random.split(jax.random.wrap_key_data(seed, impl="threefry2x32"))
    start = jax.random.normal(start_key, around.mean.shape, jnp.float32)
    init, kernel = _nuts(density, around, settings.max_doublings)
    begin, adapt, _ = dual_averaging_adaptation(settings.target_acceptance, gamma=0.1)

    # One loop for warm-up and sampling, so that the kernel is compiled once.
    def transition(step: Array, carry: tuple[Any, Any, Chain]) -> tuple[Any, Any, Chain]:
        state, tuning, chain = carry
        warming = step < settings.warmup
        size = jnp.exp(jnp.where(warming, tuning.log_step_size, tuning.log_step_size_avg))
        state, info = kernel(jax.random.fold_in(key, step), state, step_size=size)
        adapted = adapt(tuning, info.acceptance_rate)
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
    carry = init(start), begin(0.06), Chain(empty, empty, jnp.int32(0))
    steps = settings.warmup + settings.draws * settings.thinning
    return _unwhitened(jax.lax.fori_loop(0, steps, transition, carry)[2], around)


def run_short_chains(
    density: Density, around: Location, starts: Array, key: Array, settings: NutsSettings
) -> Chain:
    """From `starts` [chains, dimension], which are whitened and already close to the posterior.

    The draws come a transition at a time: the first of every chain, then the second, and so on.
    """
    init, kernel = _nuts(density, around, settings.max_doublings)

    def transition(carry: tuple[Any, Array], keyed: tuple[Array, Array]) -> tuple[Any, Chain]:
        (states, size), (keys, warming) = carry, keyed
        states, info = jax.vmap(partial(kernel, step_size=size))(keys, states)
        # Rejections grow as the square of the step size, and so many chains measure them at once.
        rejected = jnp.maximum(1 - info.acceptance_rate.mean(), 0.03)
        size *= jnp.where(warming, jnp.sqrt((1 - settings.target_acceptance) / rejected), 1)
        return (states, size), Chain(states.position, states.logdensity_grad, info.is_divergent)

    steps = settings.warmup + settings.draws
    keyed = jax.random.split(key, (steps, len(starts))), jnp.arange(steps) < settings.warmup
    _, every = jax.lax.scan(transition, (jax.vmap(init)(starts), jnp.float32(_FIRST_STEP)), keyed)
    z, score, divergent = (v[settings.warmup :].reshape(-1, *v.shape[2:]) for v in every)
    return _unwhitened(Chain(z, score, divergent.sum(dtype=jnp.int32)), around)
