"""Two-way isotonic regression, exactly, by minimum lower sets.

The cells of lowest fit are the lower set of smallest weighted mean. They take that mean, and the
rest is fitted in the same way. A lower set of a grid is a staircase, found row by row.
"""

from typing import NamedTuple

import numpy as np
from jax import Array

from jtite_jax.arrays import as_32_bit, libraries
from jtite_jax.models.trees import while_loop
from jtite_jax.study.grid import Grid
from jtite_jax.trial.records import Assessment, Situation


class _Progress(NamedTuple):
    fit: Array
    left: Array  # cells without a fit
    block: Array  # the lower set of those with the smallest mean so far


def _cheapest_lower_set(cost: Array) -> Array:
    """The staircase [rows, columns] whose costs have the smallest sum."""
    xp, lengths = libraries(cost)[0], np.arange(cost.shape[1] + 1)
    prefix = xp.where(lengths[:, None] > lengths[:-1], cost[:, None], 0).sum(2)  # [rows, length]
    no_longer = lengths <= lengths[:, None]  # a higher row takes no more cells than a lower one
    totals = [prefix[-1]]
    for row in prefix[-2::-1] if len(prefix) > 1 else ():
        totals.insert(0, row + xp.where(no_longer, totals[0], np.inf).min(1))
    taken = [lengths[-1]]
    for total in totals:
        taken.append(xp.argmin(xp.where(lengths <= taken[-1], total, np.inf)))
    return lengths[:-1] < xp.stack(taken[1:])[:, None]


def isotonic(values: Array, weights: Array, wanted: Array) -> Array:
    """[rows, columns], rising along both. Unless `wanted`, no work is done and `values` return."""
    xp, _ = libraries(values)

    def mean(cells: Array) -> Array:
        return xp.where(cells, weights * values, 0).sum() / xp.maximum(
            xp.where(cells, weights, 0).sum(), 1e-9
        )

    def improve(progress: _Progress) -> _Progress:
        level = mean(progress.block)
        cost = xp.where(progress.left, weights * (values - level), 0)
        rival = progress.left & _cheapest_lower_set(cost)
        better = rival.any() & (mean(rival) < level - 1e-6)
        done = progress.block & ~better
        left = progress.left & ~done
        return _Progress(
            fit=xp.where(done, level, progress.fit), left=left, block=xp.where(better, rival, left)
        )

    cells = xp.full(values.shape, wanted)
    return while_loop(
        lambda progress: progress.left.any(), improve, _Progress(values, cells, cells)
    ).fit


def isotonic_rates(patients: Array, dlts: Array, height: Array, wanted: Array) -> Array:
    """[doses]: BOIN's estimates for its selection. `height` is of `heights`, and parts equal ones."""

    def on_grid(values: Array) -> Array:
        return values.reshape(height.shape[::-1]).T

    weights = on_grid(patients + 0.1)
    return (isotonic(on_grid(dlts + 0.05) / weights, weights, wanted) + 1e-5 * height).T.ravel()


def heights(grid: Grid) -> Array:
    """[rows, columns]: the sum of the two levels."""
    return as_32_bit(np.indices(grid.shape).sum(0) + 2.0)


def final_grid(
    now: Situation, assessment: Assessment, patients: Array, dlts: Array, height: Array
) -> dict[str, np.ndarray]:
    """What a meeting shows: the estimates of the tried doses, at the final analysis only."""
    is_final = (now.enrolment_over | (assessment.certainty > 0)) & now.follow_up_over
    rates = isotonic_rates(patients, dlts, height, is_final)
    return {"isotonic": np.where(is_final & (patients > 0), rates, np.nan)}
