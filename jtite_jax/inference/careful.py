"""One posterior for a real decision: credible intervals, its own error, and a check of the sampler."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import expit

from jtite_jax.arrays import blank
from jtite_jax.blas import one_blas_thread
from jtite_jax.cache.programs import Program
from jtite_jax.inference import convergence
from jtite_jax.inference.adaptive import Location, adaptive_fit, locate
from jtite_jax.inference.chains import ChainSettings, run_chain
from jtite_jax.inference.controls import Integrands, chain_integrands
from jtite_jax.inference.importance import ImportanceSampler
from jtite_jax.inference.posterior import INTERVAL, Data, Evidence, Sampler, Summary
from jtite_jax.models.joint import Model, log_density
from jtite_jax.models.trees import stack
from jtite_jax.waiting import side_by_side

CHAINS = 4
# Small steps from the start: at 0.85 nearly half of BLRM's fits diverge too often, and are redone.
SETTINGS = ChainSettings(warmup=300, draws=6000, max_doublings=5, target_acceptance=0.96)
RETRY = SETTINGS._replace(target_acceptance=0.99, thinning=2)
MAX_R_HAT = 1.01
MAX_ERROR = 0.005  # standard error of any probability
MAX_DIVERGENT_SHARE = 0.002
REPLICATES = 63
_OPINION_POINTS = 8192


class Fit(NamedTuple):
    summaries: Summary  # leading axis: the estimate, then REPLICATES that differ by its error
    intervals: np.ndarray  # [endpoints, 2, places on the curve]
    diagnostics: dict[str, Any]


class _Run(NamedTuple):
    z: Array  # [draws, dimension]
    logits: Array  # [endpoints, doses, draws]
    batches: Summary  # leading axis: batches of consecutive draws
    divergences: Array


def careful_fit(sampler: Sampler, evidence: Evidence, seed: int, quick: bool = False) -> Fit:
    """`quick` is for a what-if, and takes half the chains."""
    if isinstance(sampler, ImportanceSampler):
        return _importance_fit(sampler, evidence)
    return _nuts_fit(sampler.model, sampler.limits, evidence.data, seed, CHAINS // (1 + quick))


def prepare_fit(sampler: Sampler, evidence: Evidence) -> None:
    """Set the compiler to work; shapes will do for the evidence."""
    if isinstance(sampler, ImportanceSampler):
        _BANK_FIT.prepare(sampler, evidence)
    else:
        model, size = sampler.model, sampler.model.dimension
        around, seed = Location(blank(size), blank(size, size)), np.zeros(2, np.uint32)
        _CHAIN.prepare(model, sampler.limits, evidence.data, around, blank(), np.int32(0), seed)


def _chain(
    model: Model,
    limits: Array,
    data: Data,
    around: Location,
    acceptance: Array,
    thinning: Array,
    seed: Array,
) -> _Run:
    settings = SETTINGS._replace(target_acceptance=acceptance, thinning=thinning)
    chain = run_chain(partial(log_density, model, data), around, seed, settings)

    def summary(batch: Integrands) -> Summary:
        return batch.summary(model.doses, limits.shape[1], clip=False)

    values = chain_integrands(model, limits, around, chain)
    batches = jax.tree.map(lambda v: v.reshape(len(v), convergence.BATCHES, -1), values)
    logits = jnp.stack(model.logits(chain.z.T))
    return _Run(
        z=chain.z,
        logits=logits,
        batches=jax.vmap(summary, 1)(batches),
        divergences=chain.divergences,
    )


_CHAIN = Program(_chain, seldom_run=True)


def _nuts_fit(model: Model, limits: Array, data: Data, seed: int, count: int) -> Fit:
    """Several chains from scattered starts; again with smaller steps if they look unwell."""
    seeds = np.random.SeedSequence(seed).generate_state(2 * count).reshape(count, 2)
    with one_blas_thread(), np.errstate(all="ignore"):  # an absurd prior gives a flagged fit
        around = locate(model, data).joint
    for settings in (SETTINGS, RETRY):
        tuning = np.float32(settings.target_acceptance), np.int32(settings.thinning)
        runs = side_by_side(
            partial(_CHAIN.fetch, model, limits, data, around, *tuning), list(seeds)
        )
        fit = _summarise(settings, stack(runs))
        if fit.diagnostics["reliable"]:
            break
    return fit


def _summarise(settings: ChainSettings, runs: _Run) -> Fit:
    """Chains run along the first axis."""
    z, divergences = np.asarray(runs.z), int(runs.divergences.sum())
    batches: Summary = jax.tree.map(np.concatenate, runs.batches)
    count = len(z) * convergence.BATCHES
    probabilities = [
        v for moments in batches.endpoints for v in (moments.below, moments.probability)
    ]
    error = np.max([values.std(0, ddof=1).max() for values in probabilities]) / np.sqrt(count)
    r_hat, draws = convergence.r_hat(z), len(z) * settings.draws
    precise = r_hat < MAX_R_HAT and error < MAX_ERROR * np.sqrt(CHAINS / len(z))
    diagnostics = {
        "chains": len(z),
        "draws": draws,
        "r_hat": r_hat,
        "effective_size": convergence.effective_size(z),
        "monte_carlo_error": float(error),
        "divergences": divergences,
        "refitted": settings != SETTINGS,
        "reliable": bool(
            precise and divergences <= MAX_DIVERGENT_SHARE * draws * settings.thinning
        ),
    }
    # A bootstrap over the batches: the replicates scatter as repeated runs of the sampler would.
    even = np.full(count, 1 / count)
    weights = np.vstack(
        [even, np.random.default_rng(0).multinomial(count, even, REPLICATES) / count]
    )
    with np.errstate(all="ignore"):
        intervals = expit(np.quantile(runs.logits, INTERVAL, axis=(0, 3))).swapaxes(0, 1)
    return Fit(summaries=_blend(weights, batches), intervals=intervals, diagnostics=diagnostics)


def _blend(weights: np.ndarray, summaries: Summary) -> Summary:
    """A weighted sum of the summaries for each row of weights, with probabilities kept in range."""
    blend: Summary = jax.tree.map(
        lambda v: np.tensordot(weights, v, 1).astype(np.float32), summaries
    )
    endpoints = (
        m._replace(below=m.below.clip(0, 1), probability=m.probability.clip(0, 1))
        for m in blend.endpoints
    )
    return Summary(
        endpoints=tuple(endpoints), scores=None if blend.scores is None else blend.scores.clip(0, 1)
    )


_BANK_FIT = Program(ImportanceSampler.fit)


def _importance_fit(sampler: ImportanceSampler, evidence: Evidence) -> Fit:
    """Just what the simulator computes. Quantiles and the error come from a second opinion."""
    first = _BANK_FIT.fetch(sampler, evidence)
    second, draws = adaptive_fit(sampler.model, evidence.data, sampler.limits, _OPINION_POINTS)
    posterior = sampler.refit(evidence.data) if first.diagnostics.unreliable else first
    intervals = np.full((2, *draws.logits.shape[:2]), np.nan)
    if np.isfinite(draws.weight).all():
        intervals = np.quantile(
            expit(draws.logits), INTERVAL, axis=2, weights=draws.weight, method="inverted_cdf"
        )
    diagnostics = {
        "effective_size": float(posterior.diagnostics.effective_size),
        "refitted": bool(first.diagnostics.unreliable),
        "reliable": not posterior.diagnostics.unreliable,
    }
    both = stack([posterior.summary, second.summary])
    towards = np.r_[0, np.linspace(-1.5, 1.5, REPLICATES)]
    summaries = _blend(np.column_stack([1 - towards, towards]), both)
    return Fit(summaries=summaries, intervals=intervals.swapaxes(0, 1), diagnostics=diagnostics)
