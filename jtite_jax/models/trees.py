"""Records of NumPy arrays with a leading axis of rows."""

from collections.abc import Sequence
from typing import Any, TypeVar

import jax
import numpy as np

Tree = TypeVar("Tree")


def stack(trees: Sequence[Tree]) -> Tree:
    stacked: Tree = jax.tree.map(lambda *leaves: np.stack(leaves), *trees)
    return stacked


def take(tree: Tree, rows: Any) -> Tree:
    taken: Tree = jax.tree.map(lambda leaf: leaf[rows], tree)
    return taken


def repeat(tree: Tree, count: int) -> Tree:
    repeated: Tree = jax.tree.map(lambda leaf: np.broadcast_to(leaf, (count, *leaf.shape)), tree)
    return repeated


def joined(trees: Sequence[Tree]) -> Tree:
    whole: Tree = jax.tree.map(lambda *leaves: np.concatenate(leaves), *trees)
    return whole
