"""Take out the error of a bank that comes from holding the likelihood constant over each cell.

A likelihood is smooth, so its values at all the points tell how it slopes within a cell. That is a
linear map, which can be moved over to the integrands once (kernel quadrature). The posterior is
then computed as before, with about a third of the error.
"""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from jtite_jax.arrays import as_32_bit
from jtite_jax.inference.bank import Cells, Points

# The kernel is the likelihood of half so many patients, spread evenly over the doses.
_SHARPNESS = 44
_RIDGE = 0.01
_CHUNK = 256  # of the pool at once, so that the kernel stays in the processor's cache


def sharpened(points: Points, cells: Cells, values: np.ndarray) -> np.ndarray:
    """[points, quantities], to stand in for the cells' means of `values` [pool, quantities]."""
    mass = np.exp(np.asarray(points.log_mass, float))
    means, used = np.asarray(cells.shares @ values, float), mass > 0
    # On the arcsine scale one patient gives the same information wherever π lies.
    centres, pool = (
        np.arcsin(np.sqrt(np.clip(rates, 0, 1)))
        for rates in (np.asarray(points.probability)[:, used], cells.probability)
    )
    weighted = as_32_bit(cells.shares.T @ mass)[:, None] * values
    chunks = [slice(start, start + _CHUNK) for start in range(0, len(values), _CHUNK)]
    with ThreadPoolExecutor(2) as threads:  # summed in order, so that rounding is always the same
        exact = sum(
            threads.map(lambda part: _kernel(centres, pool[:, part]) @ weighted[part], chunks),
            np.zeros_like(means[used]),
        )
    gram = _kernel(centres.astype(float), centres.astype(float))
    error = exact - gram @ (mass[used, None] * means[used])
    gram[np.diag_indices_from(gram)] += _RIDGE
    factor = cho_factor(gram.T, overwrite_a=True)  # in LAPACK's own order, which spares a copy
    means[used] += cho_solve(factor, error, check_finite=False) / mass[used, None]
    return np.asarray(as_32_bit(means))


def _kernel(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """exp(−_SHARPNESS·mean squared distance), for each pair of columns, from one product."""
    left_square, right_square = ((side**2).sum(0, keepdims=True) for side in (left, right))
    rows = np.vstack([2 * left, -left_square, -np.ones_like(left_square)])
    columns = np.vstack([right, np.ones_like(right_square), right_square])
    exponent = (_SHARPNESS / len(left) * rows).T @ columns
    # The floor keeps later products clear of slow subnormal numbers.
    return np.asarray(np.exp(np.maximum(exponent, -20, out=exponent), out=exponent))
