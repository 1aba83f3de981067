"""One posterior for a real decision: credible intervals, and a thorough check of the sampler."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jtite_jax.inference.adaptive import Location, adaptive_draws, locate
from jtite_jax.inference.importance import ImportanceSampler
from jtite_jax.inference.nuts import NutsSettings, chain_integrands, run_chain
from jtite_jax.inference.posterior import Data, Moments, Posterior, unstack
from jtite_jax.models.joint import Model

CHAINS = 4
# Small steps from the start: at 0.85 nearly half of BLRM's fits diverge too often, and are redone.
SETTINGS = NutsSettings(warmup=300, draws=10_000, max_doublings=5, target_acceptance=0.96)
RETRY = SETTINGS._replace(target_acceptance=0.99, thinning=2)
MAX_R_HAT = 1.01
MAX_ERROR = 0.005  # standard error of any probability
MAX_DIVERGENT_SHARE = 0.002
INTERVAL = (0.025, 0.975)
_BATCHES = 20  # of each chain, for the Monte Carlo error


class Fit(NamedTuple):
    moments: tuple[Moments, ...]
    intervals: np.ndarray  # [endpoints, 2, places on the curve]
    diagnostics: dict[str, Any]


_locate = jax.jit(locate)


@jax.jit
def _chain(
    model: Model, limits: Array, data: Data, around: Location, seed: Array, tuning: tuple[Any, Any]
) -> tuple[Array, Array, list[Array], Array]:
    """Coordinates, logits, batch means of the integrands, and divergences."""
    first, second = jax.random.split(jax.random.wrap_key_data(seed, impl="threefry2x32"))
    start = jax.random.normal(first, around.mean.shape, around.mean.dtype)
    settings = SETTINGS._replace(target_acceptance=tuning[0], thinning=tuning[1])
    chain = run_chain(model, data, around, start, second, settings)
    values = chain_integrands(model, limits, chain)
    batches = [endpoint.reshape(len(endpoint), _BATCHES, -1).mean(2) for endpoint in values]
    return chain.z, jax.numpy.stack(model.logits(chain.z.T)), batches, chain.divergences


def nuts_fit(model: Model, limits: Array, data: Data, seed: int, chains: int = CHAINS) -> Fit:
    """Several chains from scattered starts; again with smaller steps if they look unwell."""
    around = jax.device_get(_locate(model, data))
    seeds = np.random.SeedSequence(seed).generate_state(2 * chains).reshape(chains, 2)
    for settings in (SETTINGS, RETRY):
        tuning = np.float32(settings.target_acceptance), np.int32(settings.thinning)

        def run(own: np.ndarray, tuning: tuple[Any, Any] = tuning) -> Any:
            return jax.device_get(_chain(model, limits, data, around, own, tuning))

        with ThreadPoolExecutor(chains) as pool:
            found = jax.tree.map(lambda *leaves: np.stack(leaves), *pool.map(run, seeds))
        fit = _summarise(model.doses, limits.shape[1], settings, *found)
        if fit.diagnostics["reliable"]:
            break
    return fit


def _summarise(doses: int, limits: int, settings: NutsSettings, *found: Any) -> Fit:
    # NumPyro's diagnostics are plain NumPy, so they need no compiling; its import is slow.
    from numpyro.diagnostics import effective_sample_size, split_gelman_rubin

    z, logits, batches, divergences = found  # chains run along the first axis
    means = [np.concatenate(list(endpoint), axis=1) for endpoint in batches]
    probabilities = np.concatenate([endpoint[: (limits + 1) * doses] for endpoint in means])
    error = probabilities.std(1, ddof=1).max() / np.sqrt(probabilities.shape[1])
    with np.errstate(all="ignore"):
        r_hat = split_gelman_rubin(z.astype(float)).max()
        size = effective_sample_size(z.astype(float)).min()
        intervals = 1 / (1 + np.exp(-np.quantile(logits, INTERVAL, axis=(0, 3))))
    transitions = len(z) * settings.draws * settings.thinning
    reliable = r_hat < MAX_R_HAT and error < MAX_ERROR * np.sqrt(CHAINS / len(z))
    diagnostics = {
        "chains": len(z),
        "draws": len(z) * settings.draws,
        "r_hat": float(r_hat),
        "effective_size": float(size),
        "monte_carlo_error": float(error),
        "divergences": int(divergences.sum()),
        "refitted": settings != SETTINGS,
        "reliable": bool(reliable and divergences.sum() <= MAX_DIVERGENT_SHARE * transitions),
    }
    moments = tuple(_unstack(endpoint.mean(1), doses, limits) for endpoint in means)
    return Fit(jax.device_get(moments), intervals.swapaxes(0, 1), diagnostics)


_unstack = jax.jit(unstack, static_argnums=(1, 2))


@jax.jit
def _bank_fit(sampler: ImportanceSampler, data: Data) -> tuple[Posterior, Array, Array, Array]:
    key = jax.random.key(0)  # neither fit draws random numbers
    first = sampler.fit(data, key)
    again = first.diagnostics.unreliable
    posterior = jax.lax.cond(again, lambda: sampler.refit(data, key), lambda: first)
    z, weight, _ = adaptive_draws(sampler.model, data)
    return posterior, again, jax.nn.sigmoid(jax.numpy.stack(sampler.model.logits(z))), weight


def importance_fit(sampler: ImportanceSampler, data: Data) -> Fit:
    """Just what the simulator computes. A bank has no quantiles, so those come from draws."""
    posterior, again, rates, weight = jax.device_get(_bank_fit(sampler, data))
    intervals = np.full((2, *rates.shape[:2]), np.nan)
    if np.isfinite(weight).all():
        intervals = np.quantile(rates, INTERVAL, axis=2, weights=weight, method="inverted_cdf")
    diagnostics = {
        "effective_size": float(posterior.diagnostics.effective_size),
        "refitted": bool(again),
        "reliable": not posterior.diagnostics.unreliable,
    }
    return Fit(posterior.moments, intervals.swapaxes(0, 1), diagnostics)
