"""Records of arrays with a leading axis of rows, and loops that serve NumPy and JAX alike."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import numpy as np

Tree = TypeVar("Tree")


def stack(trees: Sequence[Tree]) -> Tree:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


def take(tree: Tree, rows: Any) -> Tree:
    return jax.tree.map(lambda leaf: leaf[rows], tree)


def repeat(tree: Tree, count: int) -> Tree:
    return jax.tree.map(lambda leaf: np.broadcast_to(leaf, (count, *leaf.shape)), tree)


def joined(trees: Sequence[Tree]) -> Tree:
    return jax.tree.map(lambda *leaves: np.concatenate(leaves), *trees)


def map_rows(function: Callable[..., Tree], *arguments: Any) -> Tree:
    """vmap, which for NumPy's arrays is a loop."""
    first = jax.tree.leaves(arguments)[0]
    if not isinstance(first, np.ndarray):
        return jax.vmap(function)(*arguments)
    return stack([function(*take(arguments, row)) for row in range(len(first))])


def iterate(count: int, step: Callable[[Any, Tree], Tree], state: Tree) -> Tree:
    """JAX's `fori_loop`, for NumPy's arrays too."""
    if not isinstance(jax.tree.leaves(state)[0], np.ndarray):
        return jax.lax.fori_loop(0, count, step, state)
    for number in range(count):
        state = step(number, state)
    return state


def while_loop(goes_on: Callable[[Tree], Any], step: Callable[[Tree], Tree], state: Tree) -> Tree:
    """JAX's, for NumPy's arrays too."""
    if not isinstance(jax.tree.leaves(state)[0], np.ndarray):
        return jax.lax.while_loop(goes_on, step, state)
    while goes_on(state):
        state = step(state)
    return state
