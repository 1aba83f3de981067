"""Importance sampling that goes to the posterior, wherever it lies. For NumPy and JAX alike.

Slower than the bank, and exact in the link. It is the second opinion of the bank and of NUTS, and
tells NUTS where to start and how to scale its steps.

Each endpoint is sampled alone, and the draws are then paired. In a large trial the link moves both
posteriors, so each endpoint takes the part of its logarithm that is linear in π: the *tilt*. The
pairs are weighted by the rest.
"""

from functools import cache
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jtite_jax.arrays import as_32_bit, libraries, sigmoid, softmax
from jtite_jax.blas import one_blas_thread
from jtite_jax.cache.store import remembered
from jtite_jax.inference.bank import sobol_normal
from jtite_jax.inference.basis import FINE
from jtite_jax.inference.posterior import (
    Data,
    Posterior,
    Summary,
    conclude,
    integrands,
    scores_at,
    unstack,
)
from jtite_jax.models.curves import Curve, log_prior
from jtite_jax.models.joint import Model, log_link_at, residuals, sum_of_logs
from jtite_jax.models.trees import iterate, map_rows, take
from jtite_jax.patients.follow_up import Outcomes

ROUNDS, ROUND_POINTS = 5, 1024
REFIT_POINTS = 4096
LARGE_TRIAL_POINTS = 8192  # a compiled refit cannot take more when it finds these too few
_ENOUGH_SIZE = 800  # effective; with less, all rounds are taken, and four times the points
MIN_EFFECTIVE_SIZE = 400
MOST_ONE_BY_ONE = 180  # patients
# The proposal is a mixture of these widths: posteriors are skewed, and keep the prior's tails.
_WIDTHS = (1.0, 1.3, 1.3, 2.2)
_TEMPERINGS = as_32_bit(0.5 ** np.arange(14))
_IS_LAST = np.arange(14) == 13
_TILT_STEP = 0.02  # in π


class Location(NamedTuple):
    mean: Array  # [coordinates]
    scale: Array  # [coordinates, coordinates]: Cholesky factor of the covariance


class Proposal(NamedTuple):
    """Leading axis: endpoints."""

    around: Location
    tilt: Array  # [doses]

    @property
    def joint(self) -> Location:
        """Of all the model's coordinates."""
        mean, scales = self.around
        is_own = np.eye(len(mean), dtype=bool)[:, None, :, None]
        blocks = libraries(mean)[0].where(is_own, scales[:, :, None, :], 0)
        return Location(mean=mean.ravel(), scale=blocks.reshape(mean.size, mean.size))


class Points(NamedTuple):
    """Quasi-random draws from the proposal, before it is moved to a posterior."""

    standard: Array  # [dimension, points]
    log_proposal: Array  # [points]
    places: Array  # [endpoints, points]: the quantiles at which to resample


class Draws(NamedTuple):
    standard: Array  # [endpoints, dimension, points]: in the coordinates that the proposal whitens
    parameters: Array  # [endpoints, parameters, points]
    logits: Array  # [endpoints, doses, points]
    weight: Array  # [points], summing to 1
    effective_size: Array

    def posterior(self, model: Model, limits: Array) -> Posterior:
        values = map_rows(integrands, self.parameters, self.logits, limits)
        scores = scores_at(model, list(self.logits))
        summary = Summary(
            endpoints=tuple(
                unstack(means, model.doses, limits.shape[1]) for means in values @ self.weight
            ),
            scores=None if scores is None else scores @ self.weight,
        )
        return conclude(summary, self.effective_size, self.effective_size < MIN_EFFECTIVE_SIZE)


@cache
def standard_points(dimension: int, count: int, seed: int = 0) -> Points:
    return remembered(_standard_points, dimension, count, seed)


def _standard_points(dimension: int, count: int, seed: int) -> Points:
    standard = sobol_normal(dimension, count, seed) * np.repeat(_WIDTHS, count // len(_WIDTHS))
    radius = (standard**2).sum(0)
    proposal = sum(np.exp(-0.5 * radius / width**2) / width**dimension for width in _WIDTHS)
    # Toxicity's draws in their order, and activity's shuffled.
    order = np.array([np.arange(count), np.random.default_rng(seed).permutation(count)])
    return Points(*map(as_32_bit, (standard, np.log(proposal), (order + 0.5) / count)))


def _log_likelihood(outcomes: Outcomes, rate: Array, complement: Array) -> Any:
    """Many patients are first counted, in the rows of the fine basis."""
    if outcomes.patients is not None or len(outcomes.weight) <= MOST_ONE_BY_ONE:
        return sum_of_logs(residuals(outcomes, rate, complement)[0], 1, outcomes.patients)
    return FINE.log_likelihood(FINE.counts(outcomes, len(rate)), rate, complement)


class _Weighted(NamedTuple):
    """One endpoint's points at their location."""

    z: Array
    parameters: Array
    logit: Array
    rate: Array
    log_weight: Array


def _weighted(curve: Curve, outcomes: Outcomes, proposal: Proposal, points: Points) -> _Weighted:
    z = proposal.around.mean[:, None] + proposal.around.scale @ points.standard
    parameters = curve.parameters(z)
    logit, xp = curve.logit(parameters), libraries(z)[0]
    rate = sigmoid(logit)
    log_weight = _log_likelihood(outcomes, rate, sigmoid(-logit)) + proposal.tilt @ rate
    log_weight += log_prior(curve, z) - points.log_proposal
    log_weight = xp.where(xp.isnan(log_weight), -xp.inf, log_weight)
    return _Weighted(z=z, parameters=parameters, logit=logit, rate=rate, log_weight=log_weight)


def _by_endpoint(model: Model, data: Data) -> tuple[Curve, Outcomes]:
    xp, _ = libraries(data[0].weight)
    return jax.tree.map(lambda *leaves: xp.stack(leaves), *zip(model.curves, data, strict=True))


def locate(model: Model, data: Data, rounds: int = ROUNDS) -> Proposal:
    """By matching moments, in rounds that start from the prior."""
    xp, dimension = libraries(data[0].weight)[0], model.curves[0].dimension
    points, identity = standard_points(dimension, ROUND_POINTS), xp.eye(dimension, dtype=xp.float32)
    endpoints = _by_endpoint(model, data)

    def match(curve: Curve, outcomes: Outcomes, proposal: Proposal) -> tuple[Location, Array]:
        z, _, _, rate, log_weight = _weighted(curve, outcomes, proposal, points)
        # Far from the posterior a few points take all the weight: temper until enough count.
        tempered = softmax(_TEMPERINGS[:, None] * log_weight)
        enough = (tempered**2).sum(1) < 25 / ROUND_POINTS
        weight = tempered[xp.argmax(enough | _IS_LAST)]
        mean = z @ weight
        centred = z - mean[:, None]
        covariance = (centred * weight) @ centred.T + 1e-5 * identity
        return Location(mean=mean, scale=cholesky(covariance)), rate @ weight

    def improve(_: Any, proposal: Proposal) -> Proposal:
        around, rates = map_rows(match, *endpoints, proposal)
        return Proposal(
            around, proposal.tilt if model.association is None else _tilt(model, data, rates)
        )

    means = xp.zeros((len(data), dimension), xp.float32)
    prior = Location(mean=means, scale=means[..., None] + identity)
    return iterate(rounds, improve, Proposal(prior, xp.zeros((len(data), model.doses), xp.float32)))


def _tilt(model: Model, data: Data, rates: Array) -> Array:
    """The slope of the log link in each of these rates [endpoints, doses], by differences."""
    xp, _ = libraries(rates)
    step = xp.where(rates < 0.5, 1, -1).astype(xp.float32) * _TILT_STEP
    moves = np.eye(rates.size, rates.size + 1, dtype=np.float32).reshape(*rates.shape, -1)
    links = log_link_at(model, data, rates[..., None] + step[..., None] * moves)
    return xp.nan_to_num((links[:-1] - links[-1]).reshape(rates.shape) / step)


def cholesky(matrix: Array) -> Array:
    """Column by column, with a floor on the pivots: it cannot fail, and needs no LAPACK."""
    xp, _ = libraries(matrix)
    place = np.arange(len(matrix))

    def add_column(index: Any, factor: Array) -> Array:
        rest = matrix[index] - (factor * factor[index]).sum(1)
        column = rest / xp.sqrt(xp.maximum(rest[index], 1e-8))
        return xp.where((place[:, None] >= index) & (place == index), column[:, None], factor)

    return iterate(len(matrix), add_column, xp.zeros_like(matrix))


def draws_from(model: Model, data: Data, proposal: Proposal, points: Points) -> Draws:
    xp, _ = libraries(proposal.tilt)

    def resample(curve: Curve, outcomes: Outcomes, fit: Proposal, places: Array) -> tuple[Any, ...]:
        _, parameters, logit, _, log_weight = _weighted(curve, outcomes, fit, points)
        weight = softmax(log_weight)
        # A lone point far out in a tail must not take over. The effective size still tells of it.
        running = xp.cumsum(xp.minimum(weight, count**-0.5))
        chosen = xp.searchsorted(running, places * running[-1])
        values = points.standard, parameters, logit
        return *(xp.take(v, chosen, axis=1, mode="clip") for v in values), 1 / (weight**2).sum()

    places, count = points.places[: len(data)], len(points.log_proposal)
    standard, parameters, logits, sizes = map_rows(
        resample, *_by_endpoint(model, data), proposal, places
    )
    weight = xp.full(count, 1 / count, xp.float32)
    if model.association is not None:
        rates = sigmoid(logits)
        tilted = proposal.tilt.ravel() @ rates.reshape(-1, count)
        weight = softmax(log_link_at(model, data, rates) - tilted)
    return Draws(standard, parameters, logits, weight, 1 / (1 / sizes.min() + (weight**2).sum()))


def fit_on_device(model: Model, data: Data, limits: Array) -> Posterior:
    """For large trials, where refits are common."""
    points = standard_points(model.curves[0].dimension, LARGE_TRIAL_POINTS)
    return draws_from(model, data, locate(model, data), points).posterior(model, limits)


def _alike_together(data: Data) -> Data:
    """One entry for all the patients who have the same dose and outcomes."""
    _, first, patients = np.unique(
        np.stack(jax.tree.leaves(data)), axis=1, return_index=True, return_counts=True
    )
    return tuple(outcomes._replace(patients=np.float32(patients)) for outcomes in take(data, first))


def adaptive_fit(
    model: Model, data: Data, limits: Array, points: int = REFIT_POINTS, rounds: int = ROUNDS
) -> tuple[Posterior, Draws]:
    """In NumPy, for fits so rare that compiling would take longer than all those of a run."""
    data, dimension = _alike_together(data), model.curves[0].dimension
    with one_blas_thread(), np.errstate(all="ignore"):  # an absurd prior gives a flagged fit
        proposal = locate(model, data, rounds)
        draws = draws_from(model, data, proposal, standard_points(dimension, points))
        if draws.effective_size < _ENOUGH_SIZE:
            proposal = proposal if rounds == ROUNDS else locate(model, data)
            draws = draws_from(model, data, proposal, standard_points(dimension, 4 * points))
        return draws.posterior(model, limits), draws
