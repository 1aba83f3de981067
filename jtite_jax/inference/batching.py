"""Work on the members of a batch that need it, and skip the rest, without leaving the device."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from jtite_jax.inference.posterior import Data, Posterior, Sampler

Result = TypeVar("Result")


def map_where(
    wanted: Array,
    function: Callable[..., Result],
    arguments: tuple[Any, ...],
    block: int,
    otherwise: Result | None = None,
) -> Result:
    """vmap over the wanted rows, `block` at a time. The others keep `otherwise`, or zeros.

    Every block has the same shape, so a row's result does not depend on which rows share its batch.
    """
    rows = len(wanted)
    # Spare places repeat work on the last row, and their results are dropped.
    queue = jnp.nonzero(wanted, size=rows + block, fill_value=rows)[0]
    batched = jax.jit(jax.vmap(function))  # traced once, for its shapes and for the loop

    def take(chosen: Array) -> Any:
        return jax.tree.map(lambda leaf: jnp.take(leaf, chosen, axis=0, mode="clip"), arguments)

    def work(number: Array, results: Result) -> Result:
        chosen = jax.lax.dynamic_slice_in_dim(queue, number * block, block)
        found = batched(*take(chosen))
        return jax.tree.map(lambda old, new: old.at[chosen].set(new, mode="drop"), results, found)

    if otherwise is None:
        shapes = batched.eval_shape(*take(queue[:block]))
        otherwise = jax.tree.map(
            lambda leaf: jnp.zeros((rows, *leaf.shape[1:]), leaf.dtype), shapes
        )
    return jax.lax.fori_loop(0, -(-wanted.sum() // block), work, otherwise)


def fit_where(
    sampler: Sampler, wanted: Array, data: Data, keys: Array, block: int, refit_block: int
) -> tuple[Posterior, Array]:
    """Posteriors of the wanted rows, and which of them had to be fitted again more carefully."""
    posterior = map_where(wanted, lambda d, k: sampler.fit(d, k), (data, keys), block)
    again = posterior.diagnostics.unreliable
    careful = map_where(
        again, lambda d, k: sampler.refit(d, k), (data, keys), refit_block, posterior
    )
    return careful, again
