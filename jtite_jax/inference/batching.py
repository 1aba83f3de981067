"""Work on the members of a batch that need it, and skip the rest, without leaving the device."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jtite_jax.models.trees import stack, take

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
        found = batched(*rows_of(chosen))
        return jax.tree.map(lambda old, new: old.at[chosen].set(new, mode="drop"), results, found)

    if otherwise is None:
        shapes = batched.eval_shape(*rows_of(queue[:block]))
        otherwise = jax.tree.map(
            lambda leaf: jnp.zeros((rows, *leaf.shape[1:]), leaf.dtype), shapes
        )
    return jax.lax.fori_loop(0, -(-wanted.sum() // block), work, otherwise)


def map_rows(function: Callable[..., Result], *arguments: Any) -> Result:
    """vmap, which for NumPy's arrays is a loop."""
    first = jax.tree.leaves(arguments)[0]
    if not isinstance(first, np.ndarray):
        return jax.vmap(function)(*arguments)
    return stack([function(*take(arguments, row)) for row in range(len(first))])


def iterate(count: int, step: Callable[[Any, Result], Result], state: Result) -> Result:
    """JAX's `fori_loop`, for NumPy's arrays too."""
    if not isinstance(jax.tree.leaves(state)[0], np.ndarray):
        return jax.lax.fori_loop(0, count, step, state)
    for number in range(count):
        state = step(number, state)
    return state
