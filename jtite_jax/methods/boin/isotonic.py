"""Two-way isotonic regression, exactly, by minimum lower sets.

The cells of lowest fit are the lower set of smallest weighted mean. They take that mean, and the
rest is fitted in the same way. A lower set of a grid is a staircase, found row by row.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array


class _Search(NamedTuple):
    fit: Array
    left: Array  # cells without a fit
    block: Array  # the lower set of those with the smallest mean so far


def _cheapest_lower_set(cost: Array) -> Array:
    """The staircase [rows, columns] whose costs have the smallest sum."""
    lengths = jnp.arange(cost.shape[1] + 1)
    prefix = jnp.where(lengths[:, None] > lengths[:-1], cost[:, None], 0).sum(2)  # [rows, length]
    no_longer = lengths <= lengths[:, None]  # a higher row takes no more cells than a lower one
    totals = [prefix[-1]]
    for row in prefix[-2::-1] if len(prefix) > 1 else ():
        totals.insert(0, row + jnp.where(no_longer, totals[0], jnp.inf).min(1))
    taken = [lengths[-1]]
    for total in totals:
        taken.append(jnp.argmin(jnp.where(lengths <= taken[-1], total, jnp.inf)))
    return lengths[:-1] < jnp.stack(taken[1:])[:, None]


def isotonic(values: Array, weights: Array, wanted: Array) -> Array:
    """[rows, columns], rising along both. Unless `wanted`, no work is done and `values` return."""

    def mean(cells: Array) -> Array:
        return jnp.where(cells, weights * values, 0).sum() / jnp.where(cells, weights, 0).sum()

    def improve(search: _Search) -> _Search:
        level = mean(search.block)
        cost = jnp.where(search.left, weights * (values - level), 0)
        rival = search.left & _cheapest_lower_set(cost)
        better = rival.any() & (mean(rival) < level - 1e-6)
        done = search.block & ~better
        left = search.left & ~done
        return _Search(
            fit=jnp.where(done, level, search.fit), left=left, block=jnp.where(better, rival, left)
        )

    cells = jnp.full(values.shape, wanted)
    return jax.lax.while_loop(
        lambda search: search.left.any(), improve, _Search(values, cells, cells)
    ).fit
