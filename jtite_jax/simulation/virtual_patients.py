"""Virtual patients: their deviates, and the event times that a dose makes of them."""

import hashlib
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtr, ndtri

from jtite_jax.arrays import as_32_bit, when
from jtite_jax.patients.follow_up import TICK, Windows
from jtite_jax.study.study import Study

SHAPES = ("lognormal", "weibull", "uniform")
PATIENTS, ARRIVALS, DESIGN, BENCHMARK, LOTS = range(5)  # a trial's independent random streams


class Population(NamedTuple):
    windows: Windows
    shape: Array  # [2 endpoints]: place in SHAPES
    first_cycle_share: Array  # [2]
    correlation: Array
    dropout: Array  # probability of leaving during follow-up
    gap: Array  # mean cycles between arrivals
    poisson: Array


class Lanes(NamedTuple):
    """What sets one trial apart from the others of its batch."""

    scenario_key: Array  # [2] uint32
    number: Array  # from 1; 0 marks a spare lane
    truth: Array  # [2 endpoints, doses]
    variant: Array | None = None  # which of the batch's designs, if it has several


class Deviates(NamedTuple):
    normal: Array  # [2 endpoints, places]
    uniform: Array  # [2, places]: Φ(normal)
    left_after: Array  # [places]


def build_population(study: Study) -> Population:
    times, accrual, trial = study.event_times, study.accrual, study.trial
    return Population(
        windows=jax.tree.map(as_32_bit, Windows.of(trial)),
        shape=as_32_bit([SHAPES.index(times.toxicity_shape), SHAPES.index(times.activity_shape)]),
        first_cycle_share=as_32_bit([float(share) for share in times.first_cycle_shares(trial)]),
        correlation=as_32_bit(float(times.correlation)),
        dropout=as_32_bit(float(accrual.dropout)),
        gap=as_32_bit(1 / (accrual.rate(trial) or 1)),
        poisson=as_32_bit(accrual.pattern == "poisson"),
    )


def scenario_key(seed: int, scenario: str) -> np.ndarray:
    """From the scenario's name, not its place, so that it does not matter which others run."""
    return np.frombuffer(hashlib.sha256(f"{seed}:{scenario}".encode()).digest()[:8], "<u4")


def stream(lane: Lanes, which: int) -> Array:
    key = jax.random.wrap_key_data(lane.scenario_key, impl="threefry2x32")
    return jax.random.fold_in(jax.random.fold_in(key, lane.number), which)


def draw_deviates(population: Population, lane: Lanes, places: int) -> Deviates:
    """A patient's deviates depend on the lane and the patient's number, not on `places`."""
    key = stream(lane, PATIENTS)

    def draw(number: Array) -> Array:
        return jax.random.normal(jax.random.fold_in(key, number), (3,), jnp.float32)

    first, second, leaving = jax.vmap(draw, out_axes=1)(jnp.arange(places))
    rho = population.correlation
    normal = jnp.stack([first, rho * first + jnp.sqrt(1 - rho**2) * second])
    uniform = jnp.minimum(ndtr(normal), 1 - 2.0**-24)  # so that a probability of 1 is certain

    def left_after() -> Array:
        follow_up = jnp.maximum(population.windows.toxicity, population.windows.activity)
        exponential = follow_up * jnp.log1p(-ndtr(leaving)) / jnp.log1p(-population.dropout)
        return jnp.where(ndtr(leaving) < population.dropout, _next_tick(exponential), jnp.inf)

    never = jnp.full_like(leaving, jnp.inf)
    return Deviates(normal, uniform, when(population.dropout > 0, left_after, never))


def has_event(deviates: Deviates, probability: Array) -> Array:
    """Within the window, before any censoring: [2 endpoints, places], from [2]."""
    return deviates.uniform < probability[:, None]


def event_times(population: Population, deviates: Deviates, probability: Array) -> Array:
    """[2 endpoints, places] at a dose with these two probabilities; inf if not in the window."""
    cycles = jnp.stack([population.windows.toxicity, population.windows.activity])[:, None]
    u, p = deviates.uniform, probability[:, None]
    share, shape = population.first_cycle_share[:, None], population.shape[:, None]
    is_uniform = (shape == SHAPES.index("uniform")) | (cycles == 1)
    # A seed must keep its patients, and a division in place of a product here moves some by a tick.
    evenly = cycles * u * (1 / p)

    def shaped() -> Array:
        """Both families are straight lines in log time, through (1, share·p) and (cycles, p)."""
        weibull = shape == SHAPES.index("weibull")

        def straighten(q: Array) -> Array:
            return jnp.where(weibull, jnp.log(-jnp.log1p(-q)), ndtri(q))

        deviate = jnp.where(weibull, jnp.log(-jnp.log1p(-u)), deviates.normal)
        steepness = 1 / (straighten(p) - straighten(share * p))
        time = cycles ** ((deviate - straighten(share * p)) * steepness)
        return jnp.where(is_uniform | (p == 1), evenly, jnp.where(share == 1, u / p, time))

    time = jnp.minimum(_next_tick(when(~is_uniform.all(), shaped, evenly)), cycles)
    return jnp.where(has_event(deviates, probability), time, jnp.inf)


def next_arrival(population: Population, lane: Lanes, arrivals: Array, latest: Array) -> Array:
    """When the next patient comes, after `arrivals` of them, the last at `latest`."""
    key = jax.random.fold_in(stream(lane, ARRIVALS), arrivals)
    random = latest + _next_tick(population.gap * jax.random.exponential(key, dtype=jnp.float32))
    regular = jnp.round(arrivals * population.gap / TICK) * TICK
    return jnp.where(population.poisson, random, regular)


def _next_tick(time: Array) -> Array:
    """Rounding up leaves the probability of an event by the end of each cycle as it is."""
    return jnp.maximum(jnp.ceil(time / TICK), 1) * TICK
