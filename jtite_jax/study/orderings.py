"""Complete orderings of a dose grid."""

from collections.abc import Iterable, Iterator
from math import factorial, prod

import numpy as np

from jtite_jax.fields import dose_name
from jtite_jax.study.grid import Grid

Ordering = tuple[tuple[int, int], ...]
MAX_BENCHMARK_ORDERINGS = 100_000  # 4×4 has 24,024 and 3×6 has 87,516

# The paper's list for 2×5 is not quite what its own 3×3 pattern gives.
_PAPER_2X5 = (
    "11 12 13 14 15 21 22 23 24 25",
    "11 21 12 22 13 23 14 24 15 25",
    "11 12 21 13 22 14 23 15 24 25",
    "11 12 21 22 13 14 23 24 15 25",
    "11 21 12 13 22 14 23 15 24 25",
)


def standard_orderings(grid: Grid) -> tuple[Ordering, ...]:
    """Rows, columns, the two alternating and the two plain diagonal sweeps, without repeats."""
    if grid.shape == (2, 5):
        return tuple(tuple((int(d[0]), int(d[1])) for d in line.split()) for line in _PAPER_2X5)
    sweeps = (
        lambda d: d,
        lambda d: d[::-1],
        lambda d: (sum(d), d[0] * (-1) ** sum(d)),
        lambda d: (sum(d), -d[0] * (-1) ** sum(d)),
        lambda d: (sum(d), d[0]),
        lambda d: (sum(d), -d[0]),
    )
    return tuple(dict.fromkeys(tuple(sorted(grid.doses, key=sweep)) for sweep in sweeps))


def count_orderings(grid: Grid) -> int:
    """By the hook length formula."""
    return factorial(grid.size) // prod(i + j - 1 for i, j in grid.doses)


def all_orderings(grid: Grid) -> Iterator[Ordering]:
    """Every ordering in which no dose comes before one that is lower in both agents."""
    rows, columns = grid.shape

    def extend(ordering: Ordering, used: tuple[int, ...]) -> Iterator[Ordering]:
        if len(ordering) == grid.size:
            yield ordering
        for row in range(rows):
            if used[row] < (used[row - 1] if row else columns):
                after = (*used[:row], used[row] + 1, *used[row + 1 :])
                yield from extend((*ordering, (row + 1, after[row])), after)

    return extend((), (0,) * rows)


def ranks(grid: Grid, orderings: Iterable[Ordering]) -> np.ndarray:
    """[orderings, doses]: each dose's place in each ordering, from 0."""
    index = {dose: place for place, dose in enumerate(grid.doses)}
    return np.argsort([[index[dose] for dose in ordering] for ordering in orderings])


def ordering_fault(grid: Grid, ordering: Ordering) -> str | None:
    faults = {
        "off the grid": [dose for dose in ordering if dose not in grid.doses],
        "repeated": [dose for dose in grid.doses if ordering.count(dose) > 1],
        "missing": [dose for dose in grid.doses if dose not in ordering],
    }
    named = [f"{' '.join(map(dose_name, doses))} {how}" for how, doses in faults.items() if doses]
    if named:
        return f"not a permutation of the grid's doses ({'; '.join(named)})"
    for place, (i, j) in enumerate(ordering):
        for lower in ((i - 1, j), (i, j - 1)):
            if lower in ordering[place:]:
                return (
                    f"breaks the grid's order: {dose_name((i, j))} comes before {dose_name(lower)}"
                )
    return None
