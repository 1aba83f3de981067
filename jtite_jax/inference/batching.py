"""Work on the members of a batch that need it, and skip the rest, without leaving the device."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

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
    # Sorting compiles to two kernels, and `nonzero` to eighteen.
    queue = jnp.sort(
        jnp.where(jnp.pad(wanted, (0, block)), jnp.arange(rows + block), rows), stable=False
    )
    batched = jax.jit(jax.vmap(function))  # traced once, for its shapes and for the loop

    def rows_of(chosen: Array) -> Any:
        return jax.tree.map(lambda leaf: jnp.take(leaf, chosen, axis=0, mode="clip"), arguments)

    def work(number: Array, results: Result) -> Result:
        chosen = jax.lax.dynamic_slice_in_dim(queue, number * block, block)
        fresh = batched(*rows_of(chosen))
        return jax.tree.map(lambda old, new: old.at[chosen].set(new, mode="drop"), results, fresh)

    if otherwise is None:
        shapes = batched.eval_shape(*rows_of(queue[:block]))
        otherwise = jax.tree.map(
            lambda leaf: jnp.zeros((rows, *leaf.shape[1:]), leaf.dtype), shapes
        )
    return jax.lax.fori_loop(0, -(-wanted.sum() // block), work, otherwise)
