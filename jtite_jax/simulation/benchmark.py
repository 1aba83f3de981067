"""The non-parametric benchmark of Mozgunov, Paoletti and Jaki, for an unknown ordering."""

from functools import cache, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import betainc, betaincc

from jtite_jax.arrays import as_32_bit
from jtite_jax.cache.programs import Program
from jtite_jax.inference.batching import map_where
from jtite_jax.models.joint import TINY
from jtite_jax.simulation import virtual_patients
from jtite_jax.simulation.engine import Draws
from jtite_jax.simulation.virtual_patients import Lanes
from jtite_jax.study.grid import Grid
from jtite_jax.study.orderings import all_orderings, ranks
from jtite_jax.study.study import Study, planned_patients
from jtite_jax.study.utility import Utility
from jtite_jax.trial.state import places_for

MAX_LISTED_PAIRS = 4096
SAMPLED_PAIRS = 256
_ELEMENTS = 2**16  # that a place in a block has room for
_TIE = 1e-6


class Benchmark(NamedTuple):
    rank: Array  # [orderings, doses]
    tempering: Array  # [doses]: 1 / (1 + the doses not comparable with this one)
    patients: Array
    admissible: Array  # [2 endpoints, places + 1], by count of events
    is_open: Array  # [doses]: not barred
    utility: Utility


@cache
def _all_ranks(grid: Grid) -> np.ndarray:
    return ranks(grid, all_orderings(grid))


def build_benchmark(study: Study) -> Benchmark:
    rules, patients = study.rules, planned_patients(study)
    (rows, columns), (i, j) = study.grid.shape, np.array(study.grid.doses).T
    incomparable = (i - 1) * (columns - j) + (rows - i) * (j - 1)
    events = np.arange(places_for(patients) + 1).clip(max=patients)
    beta = 1 + events, 1 + patients - events
    admissible = (
        betainc(*beta, rules.toxicity_limit) > rules.safety_threshold,
        betaincc(*beta, rules.activity_limit) > rules.activity_threshold,
    )
    return Benchmark(
        rank=as_32_bit(_all_ranks(study.grid)),
        tempering=as_32_bit(1 / (1 + incomparable)),
        patients=as_32_bit(patients),
        admissible=as_32_bit(admissible),
        is_open=as_32_bit(study.grid.is_open),
        utility=Utility.of(rules).in_32_bits(),
    )


def ordering_weights(benchmark: Benchmark, counts: Array, truth: Array) -> Array:
    """[orderings], from one endpoint's counts and true probabilities [doses]."""
    ordered = jnp.sort(truth)
    logs = jnp.log(jnp.maximum(jnp.stack([ordered, 1 - ordered]), TINY))
    score = counts[:, None] * logs[0] + (benchmark.patients - counts)[:, None] * logs[1]
    score *= benchmark.tempering[:, None]  # [dose, rank]
    return jax.nn.softmax(score[jnp.arange(len(truth)), benchmark.rank].sum(1))


def selection_shares(benchmark: Benchmark, counts: Array, truth: Array, key: Array) -> Array:
    """[doses + 1], the last being no dose, from counts and truth [2 endpoints, doses]."""
    weights = jax.vmap(ordering_weights, (None, 0, 0))(benchmark, counts, truth)
    rank, orderings = jnp.asarray(benchmark.rank), len(benchmark.rank)
    if orderings**2 <= MAX_LISTED_PAIRS:
        pair_ranks = rank.T[:, :, None], rank.T[:, None, :]
        weight = weights[0][:, None] * weights[1]
    else:
        draws = zip(jax.random.split(key), weights, strict=True)
        first, second = (jax.random.choice(k, orderings, (SAMPLED_PAIRS,), p=w) for k, w in draws)
        pair_ranks = rank[first].T[:, :, None], rank[second].T[:, :, None]
        weight = jnp.float32(1 / SAMPLED_PAIRS)
    ordered = jnp.sort(counts)
    passes = jnp.take_along_axis(benchmark.admissible, ordered, axis=1)
    rate = ordered.astype(jnp.float32) / benchmark.patients
    # The utility is a sum, so each side is masked alone, before the two make thousands of pairs.
    cost = jnp.where(passes[0], benchmark.utility(rate[0], 0), -jnp.inf)[pair_ranks[0]]
    cost = jnp.where(benchmark.is_open[:, None, None], cost, -jnp.inf)
    gain = jnp.where(passes[1], rate[1], -jnp.inf)[pair_ranks[1]]
    utility = cost + gain  # [doses, pairs, pairs]
    top = utility.max(0)
    chosen = (utility >= jnp.where(top > -jnp.inf, top - _TIE, jnp.inf)).astype(jnp.float32)
    ties = chosen.sum(0)
    earned = (chosen * (weight / jnp.maximum(ties, 1))).sum((1, 2))
    return jnp.append(earned, jnp.where(ties == 0, weight, 0).sum())


def complete_counts(benchmark: Benchmark, draws: Draws) -> Array:
    """Events [2 endpoints, doses] if each of the trial's patients could be given every dose."""
    events = jax.vmap(virtual_patients.has_event, (None, 1), 1)(draws.deviates, draws.lane.truth)
    return (events & (jnp.arange(events.shape[2]) < benchmark.patients)).sum(2, dtype=jnp.int32)


def run_benchmark(benchmark: Benchmark, draws: Draws, block: int) -> Array:
    """`block` trials at once, or fewer if the grid has many orderings."""

    def one(counts: Array, lane: Lanes) -> Array:
        key = virtual_patients.stream(lane, virtual_patients.BENCHMARK)
        return selection_shares(benchmark, counts, lane.truth, key)

    counts = jax.vmap(partial(complete_counts, benchmark))(draws)
    block = int(np.clip(block * _ELEMENTS // benchmark.rank.size, 1, block))
    return map_where(draws.lane.number > 0, one, (counts, draws.lane), block)


BENCHMARK = Program(run_benchmark, shared=1)
