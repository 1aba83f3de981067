"""The point bank: a prior compressed into a few weighted points, placed where posteriors fall.

A large quasi-random pool covers the prior, widened. It is cut into cells of curves so alike that
a trial's data can hardly tell them apart. Each cell becomes one point, which carries the cell's
prior mass, its mean curve, and the mean of everything that is to be integrated.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from jax import Array
from scipy import sparse
from scipy.special import expit, log_softmax, ndtri

from jtite_jax.arrays import as_32_bit, blank
from jtite_jax.inference.basis import COARSE
from jtite_jax.inference.posterior import integrands
from jtite_jax.models.curves import Curve, prior_coordinates

_WIDENING = 1.6
_PILOT_POINTS = 128
_TYPICAL_TRIALS = 64
_AXES = 6  # principal directions along which cells are cut


class Points(NamedTuple):
    log_mass: Array  # [points]
    probability: Array  # [doses, points]
    table: Array  # [rows of the basis, points]


class Bank(NamedTuple):
    pilot: Points  # a few large cells, for a first look at the mean curve
    full: Points
    powers: Array  # [1 + 2·doses, points]: 1, π and π²
    integrands: Array  # [points, 1 + quantities]: 1 comes first
    thinness: Array  # [points, 2]: 1, and 1 / the effective number of pool points in the cell
    blur: Array  # [points, doses]: the variance of π within the cell


@cache
def sobol_normal(dimension: int, points: int, seed: int) -> np.ndarray:
    """Scrambled Sobol points mapped to a standard normal: [dimension, points]."""
    from scipy.stats import qmc  # slow to import, and a second start has no need of it

    uniform = qmc.Sobol(dimension, seed=seed).random(points) + 2.0**-31
    return np.ascontiguousarray(ndtri(uniform).T, np.float32)


class Cells(NamedTuple):
    """The pool behind a bank."""

    probability: np.ndarray  # [doses, pool]
    integrands: np.ndarray  # [quantities, pool]
    shares: sparse.csc_array  # [points, pool]: averages within each cell


def build_bank(curve: Curve, limits: np.ndarray, points: int, pool: int, seed: int = 0) -> Bank:
    """In NumPy: it runs once for a prior, in less time than JAX would take to compile it."""
    return bank_and_cells(curve, limits, points, pool, seed, _WIDENING)[0]


def blank_bank(curve: Curve, limits: np.ndarray, points: int) -> Bank:
    """With the shapes of one that is built."""
    doses, parameters = curve.doses, len(curve.parameters(np.zeros((curve.dimension, 1))))

    def blank_points(count: int) -> Points:
        return Points(blank(count), blank(doses, count), blank(doses * COARSE.rows, count))

    return Bank(
        pilot=blank_points(_PILOT_POINTS),
        full=blank_points(points),
        powers=blank(1 + 2 * doses, points),
        integrands=blank(points, 1 + (len(limits) + 1) * doses + parameters),
        thinness=blank(points, 2),
        blur=blank(points, doses),
    )


def bank_and_cells(
    curve: Curve, limits: np.ndarray, points: int, pool: int, seed: int, widening: float
) -> tuple[Bank, Cells]:
    normal = sobol_normal(curve.dimension, pool, seed)
    log_mass = log_softmax(0.5 * (1 - widening**2) * (normal**2).sum(0))
    with np.errstate(all="ignore"):  # an absurd prior gives a bank whose fits are flagged
        parameters = curve.parameters(
            prior_coordinates(curve, widening * normal).astype(np.float32)
        )
        logit = curve.logit(parameters)
        central = curve.logit(curve.parameters(np.zeros((curve.dimension, 1), np.float32)))[:, 0]
        relevance = _relevance(logit, log_mass, central)
        curves = expit(np.concatenate([logit, -logit]))  # π, then 1 − π
        pilot_cell, cell = _partition(
            _coordinates(curves, relevance), relevance, (_PILOT_POINTS, points)
        )
        mass, by_point = np.exp(log_mass), np.ascontiguousarray(curves.T)
        full, shares = _condense(cell, points, mass, by_point)
        cells = Cells(curves[: len(logit)], integrands(parameters, logit, limits), shares)
        ones, probability = np.ones(points), np.asarray(full.probability)
        return Bank(
            pilot=_condense(pilot_cell, _PILOT_POINTS, mass, by_point)[0],
            full=full,
            powers=as_32_bit(np.vstack([ones, probability, probability**2])),
            integrands=as_32_bit(np.column_stack([ones, shares @ cells.integrands.T])),
            thinness=as_32_bit(np.column_stack([ones, shares.power(2).sum(1)])),
            blur=as_32_bit(shares @ (cells.probability - probability[:, cell]).T ** 2),
        ), cells


def _coordinates(curves: np.ndarray, relevance: np.ndarray) -> np.ndarray:
    """[axes, pool]: each curve's place along the principal directions."""
    # On the arcsine scale one patient gives the same information wherever π lies.
    angle = np.arctan2(*np.split(np.sqrt(curves), 2))
    angle = np.nan_to_num(angle - (angle @ relevance)[:, None])
    axes = np.linalg.eigh(np.nan_to_num(angle * relevance) @ angle.T)[1]
    return np.asarray(axes[:, -_AXES:].T @ angle)


def _relevance(logit: np.ndarray, log_mass: np.ndarray, central_logit: np.ndarray) -> np.ndarray:
    """The mean posterior over made-up trials, small and large, with rising rates of every height."""
    doses = logit.shape[0]
    random = np.random.default_rng(0)
    lowest = random.uniform(0.02, 0.45, (_TYPICAL_TRIALS, 1))
    highest = random.uniform(lowest, 0.8)
    sizes = np.geomspace(3, 60, _TYPICAL_TRIALS)[:, None]
    treated = sizes * random.dirichlet(np.full(doses, 0.4), _TYPICAL_TRIALS)
    events = treated * (
        lowest + (highest - lowest) * np.argsort(np.argsort(central_logit)) / max(doses - 1, 1)
    )
    # y·logit − n·log(1 + exp(logit)), in a form that does not overflow.
    log_total = np.maximum(logit, 0) + np.log1p(np.exp(-np.minimum(abs(logit), 60)))
    weight = (
        as_32_bit(np.hstack([events, treated - events]))
        @ np.vstack([logit - log_total, -log_total])
        + log_mass
    )
    weight -= weight.max(1, keepdims=True)
    np.exp(np.maximum(weight, -60, out=weight), out=weight)
    # The root flattens it, so that unusual trials find points too.
    relevance = np.sqrt((1 / weight.sum(1)) @ weight / _TYPICAL_TRIALS + 0.05 * np.exp(log_mass))
    return np.asarray(relevance / relevance.sum())


def _partition(
    coordinates: np.ndarray, relevance: np.ndarray, sizes: tuple[int, ...]
) -> list[np.ndarray]:
    """Each pool point's cell at each size, from splitting the widest cells again and again."""
    axes, pool = coordinates.shape
    place = coordinates.T.astype(np.float64)
    powers = np.hstack([np.ones((pool, 1)), place, place**2]) * (relevance[:, None] + 1e-30)
    cell, cells = np.zeros(pool, np.int32), 1
    partitions = []
    for size in sizes:
        while cells < size:
            total, first, second = np.split(_membership(cell, cells) @ powers, [1, 1 + axes], 1)
            centre = first / np.maximum(total, 1e-300)
            spread = second - first * centre
            widest = np.argsort(-spread.sum(1), kind="stable")[: min(-(-cells // 2), size - cells)]
            axis = spread.argmax(1)
            cut = np.full(cells, np.inf)
            cut[widest] = centre[widest, axis[widest]]
            offshoot = np.zeros(cells, np.int32)
            offshoot[widest] = cells + np.arange(len(widest))
            beyond = place.ravel()[np.arange(pool) * axes + axis[cell]] > cut[cell]
            cell = np.where(beyond, offshoot[cell], cell)
            cells += len(widest)
        partitions.append(cell)
    return partitions


def _membership(cell: np.ndarray, cells: int, weight: np.ndarray | None = None) -> sparse.csc_array:
    entries = np.ones(len(cell)) if weight is None else weight
    return sparse.csc_array((entries, cell, np.arange(len(cell) + 1)), shape=(cells, len(cell)))


def _condense(
    cell: np.ndarray, cells: int, mass: np.ndarray, curves: np.ndarray
) -> tuple[Points, sparse.csc_array]:
    """The cells as points, and the matrix [cells, pool] that averages within them."""
    mass = mass.astype(np.float64) + 1e-300
    total = np.bincount(cell, mass, cells)
    shares = _membership(cell, cells, (mass / total[cell]).astype(np.float32))
    probability, complement = map(as_32_bit, np.split((shares @ curves).T, 2))
    log_mass = np.where(total > 0, np.log(total + 1e-300), -1e30)  # an empty cell never counts
    return Points(
        log_mass=as_32_bit(log_mass),
        probability=probability,
        table=COARSE.table(probability, complement),
    ), shares
