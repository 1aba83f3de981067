"""A scorer's posterior means from two banks, without drawing pairs of points.

The endpoints are independent, so each mean is w_Tᵀ·G·w_A, for their two weight vectors and a fixed
0/1 matrix G. That is made small once. Of each endpoint only a few *features* matter, and the mean
is a bilinear form in their posterior means.

A curve's raw features are its scores against a few *landmark* curves of the other endpoint. They
are reduced to the combinations that differ most between made-up trials (balanced truncation).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jax import Array
from scipy.special import softmax

from jtite_jax.arrays import as_32_bit, blank
from jtite_jax.inference.bank import Bank, Points, bank_and_cells
from jtite_jax.inference.sharpening import sharpened
from jtite_jax.models.joint import TINY, Model, Scorer

RANK = 64
_LANDMARKS = 64
_TRIALS, _MOST_PATIENTS = 512, 90  # that are made up
_WIDENING = 1.3  # less than a plain bank's: once it is sharpened, the pool's own error counts
_PAIRS = 2**15  # scored at once, so that they stay in the processor's cache


class Factors(NamedTuple):
    features: tuple[Array, ...]  # for each endpoint: [points, RANK]
    core: Array  # [scores, RANK of toxicity, RANK of activity]


def factored_banks(
    model: Model, limits: np.ndarray, points: int, pool: int, seed: int
) -> tuple[tuple[Bank, ...], Factors]:
    """Both banks, sharpened, and the factors of the model's scorer. All in NumPy."""
    assert model.scorer is not None
    built = [
        bank_and_cells(curve, its_limits, points, pool, seed, _WIDENING)
        for curve, its_limits in zip(model.curves, limits, strict=True)
    ]
    random = np.random.default_rng(seed)
    curves = [np.asarray(bank.full.probability) for bank, _ in built]
    posteriors = [_made_up_posteriors(bank.full, random) for bank, _ in built]
    banks, features, directions = [], [], []
    for side, (bank, cells) in enumerate(built):
        usual = posteriors[1 - side].mean(0, dtype=float)
        landmarks = curves[1 - side][:, random.choice(points, _LANDMARKS, p=usual / usual.sum())]
        raw = np.hstack(list(_scores(model.scorer, side, curves[side], landmarks)))
        mix, direction = _balanced(posteriors[side], raw)
        in_pool = [
            part.T @ mix for part in _scores(model.scorer, side, cells.probability, landmarks)
        ]
        values = np.column_stack(
            [np.ones(pool, np.float32), cells.integrands.T, np.vstack(in_pool)]
        )
        sharp = sharpened(bank.full, cells, values)
        banks.append(bank._replace(integrands=as_32_bit(sharp[:, :-RANK])))
        features.append(as_32_bit(sharp[:, -RANK:]))
        directions.append(direction)
    halves = [
        part.reshape(-1, points, part.shape[1]).transpose(0, 2, 1) @ directions[1]
        for part in _scores(model.scorer, 0, *curves)
    ]
    core = directions[0].T @ np.concatenate(halves, 1)
    return tuple(banks), Factors(tuple(features), as_32_bit(core))


def blank_factors(model: Model, points: int) -> Factors | None:
    """With the shapes of those that are built."""
    if model.scorer is None:
        return None
    scores = len(model.scorer(*blank(2, model.doses, 1)))
    return Factors(features=(blank(points, RANK),) * 2, core=blank(scores, RANK, RANK))


def _scores(
    scorer: Scorer, endpoint: int, curves: np.ndarray, others: np.ndarray
) -> Iterator[np.ndarray]:
    """Of this endpoint's curves against the other's: [scores·others, curves], some curves at a time."""
    step = max(_PAIRS // others.shape[1], 1)
    for start in range(0, curves.shape[1], step):
        pair = curves[:, None, start : start + step], others[:, :, None]
        scores = scorer(*(pair[::-1] if endpoint else pair))
        yield scores.reshape(-1, scores.shape[2])


def _made_up_posteriors(points: Points, random: np.random.Generator) -> np.ndarray:
    """[trials, points], of trials small and large, whose truths the flattened prior draws."""
    rates, log_mass = np.asarray(points.probability, float), np.asarray(points.log_mass, float)
    truths = rates.T[random.choice(len(log_mass), _TRIALS, p=softmax(log_mass / 2))]
    treated = random.multinomial(
        random.integers(0, _MOST_PATIENTS, _TRIALS),
        random.dirichlet(np.full(len(rates), 0.4), _TRIALS),
    )
    events = random.binomial(treated, truths.clip(0, 1))
    logs = np.log(np.maximum(np.vstack([rates, 1 - rates]), TINY))
    weight = softmax(np.hstack([events, treated - events]) @ logs + log_mass, 1)
    return np.asarray(as_32_bit(np.where(weight > 1e-12, weight, 0)))


def _balanced(posteriors: np.ndarray, raw: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How features are mixed from `raw` [raw features, points]: [raw features, RANK].

    And the weights [points, RANK] that have a mean of 1 in one feature, and of 0 in the others.
    """
    means = (posteriors @ raw.T).astype(float)
    strength, trials = np.linalg.eigh(means @ means.T)
    strength, trials = strength[-RANK:], trials[:, -RANK:]
    # A small grid has fewer features than there is room for.
    trials = np.where(strength > 1e-9 * strength[-1], trials, 0)
    mix = means.T @ trials / np.maximum(strength, TINY)
    return as_32_bit(mix), as_32_bit(posteriors.T @ trials)
