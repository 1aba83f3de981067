"""Checks of several Markov chains, on the host. Draws are [chains, draws, quantities]."""

import numpy as np

BATCHES = 20  # of consecutive draws in each chain


def r_hat(draws: np.ndarray) -> float:
    """The largest split R-hat."""
    halves = draws.reshape(2 * len(draws), draws.shape[1] // 2, -1).astype(float)
    within, length = halves.var(1, ddof=1).mean(0), halves.shape[1]
    with np.errstate(all="ignore"):
        return float(np.sqrt(1 - 1 / length + halves.mean(1).var(0, ddof=1) / within).max())


def effective_size(draws: np.ndarray) -> float:
    """The smallest, from the spread of the batches' means."""
    means = draws.reshape(len(draws) * BATCHES, -1, draws.shape[2]).mean(1, dtype=float)
    with np.errstate(all="ignore"):
        return float((len(means) * draws.var((0, 1), dtype=float) / means.var(0, ddof=1)).min())
