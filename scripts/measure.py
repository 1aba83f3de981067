"""One measurement of the benchmark, in a process of its own. It prints its figures as JSON."""

import json
import sys
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

import jtite_jax as jt
import peer_jags
import peer_models
import reference
from jtite_jax.cache.programs import on_devices
from jtite_jax.methods import Purpose, build_design
from jtite_jax.methods.batch import assess_batch
from jtite_jax.runtime.sizing import sizes_for
from jtite_jax.verification.cases import to_fit

PLACES = 60
Figures = dict[str, Any]


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    began = time.perf_counter()
    return jax.block_until_ready(work()), time.perf_counter() - began


def _figures(
    cases: list[reference.Case], fits: list[Figures], seconds: float, set_up: float
) -> Figures:
    run = {name: np.array([fit[name] for fit in fits]) for name in fits[0]}
    return {"seconds": seconds, "set_up": set_up, "error": reference.accuracy(cases, [run]).rmse}


def _cases(design: str, every: int) -> list[reference.Case]:
    return reference.posteriors(design, "typical")[::every]


def jags(design: str, every: int, draws: int) -> Figures:
    cases, fits, seconds = _cases(design, every), [], []
    for seed, case in enumerate(cases):
        data = peer_models.known(case)
        found, took = peer_jags.sample(design, data, draws, seed)
        fits.append(peer_models.summarise(design, found, data))
        seconds.append(took)
    return _figures(cases, fits, float(np.mean(seconds)), 0)


def numpyro(design: str, every: int) -> Figures:
    """Its default NUTS, 1,000 + 1,000 steps. Padding the data lets it compile only once."""
    from numpyro.infer import MCMC, NUTS, init_to_median

    @jax.jit
    def sample(seed: int, data: Figures) -> Figures:
        kernel = NUTS(lambda: peer_models.model(design, data), init_strategy=init_to_median)
        chain = MCMC(kernel, num_warmup=1000, num_samples=1000, progress_bar=False)
        chain.run(jax.random.key(seed))
        return chain.get_samples()

    cases = _cases(design, every)
    padded = [
        {
            k: v if k[0] == "x" else np.pad(v, (0, PLACES - len(v)))
            for k, v in peer_models.known(c).items()
        }
        for c in cases
    ]
    first = timed(lambda: sample(0, padded[0]))[1]
    draws, seconds = timed(lambda: [sample(seed, data) for seed, data in enumerate(padded)])
    fits = [peer_models.summarise(design, *pair) for pair in zip(draws, padded, strict=True)]
    return _figures(cases, fits, seconds / len(cases), first - seconds / len(cases))


def ours(design: str, every: int, sampler: str) -> Figures:
    """From patients to summaries, with POCRM's choice of orderings and any refits."""
    cases, began = _cases(design, every), time.perf_counter()
    built = build_design(reference.STUDY, design, Purpose(sampler))
    block = sizes_for(built.sampler, accelerated=False).block
    # Whole blocks, in which every data set comes about equally often.
    rows = -(-len(cases) * (20 if sampler == "importance" else 2) // block) * block
    built, batch = on_devices((built, to_fit(built, reference.states_of((cases * rows)[:rows]), 0)))
    assess_batch(built, batch, block)
    set_up, repeats = time.perf_counter() - began, 50 if sampler == "importance" else 2
    found, seconds = timed(
        lambda: [assess_batch(built, batch, block).assessments for _ in range(repeats)]
    )
    first = jax.device_get(found[0])._asdict()
    names = reference.PROBABILITIES + reference.ESTIMATES
    fits = [{name: first[name][n] for name in names} for n in range(len(cases))]
    return _figures(cases, fits, seconds / repeats / rows, set_up)


def trials(design: str, sampler: str, count: int, changes: Figures) -> Figures:
    """Whole trials of T3.A1 through `simulate`, with the benchmark, after one that compiles."""
    study = reference.STUDY.with_changes(changes)
    set_up = timed(lambda: jt.simulate(study, [design], ["T3.A1"], 1, 0, sampler))[1]
    results, seconds = timed(lambda: jt.simulate(study, [design], ["T3.A1"], count, 0, sampler))
    means = results.trials[["posteriors", "patients"]].mean().to_dict()
    return means | {
        "seconds": seconds / count,
        "set_up": set_up,
        "device": results.run["device"]["kind"],
    }


if __name__ == "__main__":
    name, *arguments = json.loads(sys.argv[1])
    measurements: dict[str, Callable[..., Figures]] = {
        f.__name__: f for f in (jags, numpyro, ours, trials)
    }
    print(json.dumps(measurements[name](*arguments)))
