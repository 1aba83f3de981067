"""Whole trials, a batch at a time, in one compiled loop."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jtite_jax.methods.batch import Blocks, Health, assess_batch
from jtite_jax.methods.build import Design
from jtite_jax.simulation import virtual_patients
from jtite_jax.simulation.virtual_patients import Deviates, Lanes, Population
from jtite_jax.trial import rules
from jtite_jax.trial.decide import (
    NONE,
    STOP,
    TREAT,
    Assessment,
    Decision,
    best,
    decide,
    remember,
    situation,
)
from jtite_jax.trial.rules import Protocol
from jtite_jax.trial.state import (
    BACKFILL,
    Patients,
    TrialState,
    as_observed,
    decision_point,
    duration,
    empty_trial,
)


class Layout(NamedTuple):
    """All that is static besides the shapes of a design's arrays."""

    places: int
    staggered: bool
    blocks: Blocks


class Trial(NamedTuple):
    state: TrialState
    decided: Array  # [places]: when the decision that gave each patient's dose was taken
    arrivals: Array  # patients who have come so far, enrolled or not
    next_arrival: Array
    running: Array
    stop_reason: Array
    selected: Array


class Finished(NamedTuple):
    """Leading axis: trials."""

    patients: Patients
    decided: Array
    stop_reason: Array
    selected: Array
    stop_time: Array
    duration: Array
    health: Health


class _World(NamedTuple):
    protocol: Protocol
    population: Population
    lane: Lanes
    deviates: Deviates


def run_trials(design: Design, population: Population, lanes: Lanes, layout: Layout) -> Finished:
    protocol = design.protocol
    draw = partial(virtual_patients.draw_deviates, population, places=layout.places)
    deviates = jax.vmap(draw)(lanes)
    keys = jax.vmap(partial(virtual_patients.stream, which=virtual_patients.DESIGN))(lanes)

    def begin(lane: Lanes) -> Trial:
        state, unset = empty_trial(layout.places, protocol.doses), jnp.int32(NONE)
        return Trial(
            state, state.patients.entry, jnp.int32(0), state.now, lane.number > 0, unset, unset
        )

    def advance(trial: Trial, assessment: Assessment, lane: Lanes, own: Deviates) -> Trial:
        return _advance(
            _World(protocol, population, lane, own), trial, assessment, layout.staggered
        )

    def step(carry: tuple[Trial, Health]) -> tuple[Trial, Health]:
        trials, health = carry
        assessments, found = assess_batch(design, trials.state, keys, trials.running, layout.blocks)
        return jax.vmap(advance)(trials, assessments, lanes, deviates), health.plus(found)

    start = jax.vmap(begin)(lanes), Health.none(len(lanes.number))
    trials, health = jax.lax.while_loop(lambda carry: carry[0].running.any(), step, start)
    patients = jax.vmap(as_observed, (0, None))(trials.state.patients, protocol.cycles)
    lengths = jax.vmap(duration, (0, None))(patients, protocol.cycles)
    return Finished(
        patients,
        trials.decided,
        trials.stop_reason,
        trials.selected,
        trials.state.now,
        lengths,
        health,
    )


def _advance(world: _World, trial: Trial, assessment: Assessment, staggered: bool) -> Trial:
    """Decide, and move on to the next decision. A finished trial stays as it is."""
    decision = decide(world.protocol, trial.state, assessment)
    stops = trial.running & (decision.action == STOP)
    trial = trial._replace(
        state=remember(world.protocol, trial.state, decision),
        running=trial.running & ~stops,
        stop_reason=jnp.where(stops, decision.stop_reason, trial.stop_reason),
        selected=jnp.where(stops, decision.dose, trial.selected),
    )
    treats = trial.running & (decision.action == TREAT)
    latest = trial.state.patients.cohort.max()
    cohort = latest + (treats & ~decision.settled_by("fill_cohort"))
    if staggered:
        trial, later = _admit_arrivals(world, trial, assessment, decision, treats, cohort)
    else:
        size = treats * world.protocol.cohort_size
        trial = _enrol(world, trial, size, decision.dose, cohort, trial.state.now)
        later = trial.state.now + 1
    return trial._replace(
        state=trial.state._replace(now=jnp.where(trial.running, later, trial.state.now))
    )


def _enrol(
    world: _World, trial: Trial, count: Array, dose: Array, cohort: Array, entry: Array
) -> Trial:
    patients = trial.state.patients
    new = ~patients.enrolled & (jnp.arange(len(patients.dose)) < patients.enrolled.sum() + count)
    times = virtual_patients.event_times(
        world.population, world.deviates, world.lane.truth[:, dose]
    )
    added = Patients(new, dose, cohort, entry, times[0], times[1], world.deviates.left_after)
    return trial._replace(
        state=trial.state._replace(patients=jax.tree.map(partial(jnp.where, new), added, patients)),
        decided=jnp.where(new, trial.state.now, trial.decided),
    )


def _admit_arrivals(
    world: _World,
    trial: Trial,
    assessment: Assessment,
    decision: Decision,
    treats: Array,
    cohort: Array,
) -> tuple[Trial, Array]:
    """Fill the cohort, backfill until its decision point, and say when that is."""
    protocol, now = world.protocol, trial.state.now
    before = situation(protocol, trial.state)
    current = jnp.where(treats, decision.dose, before.current)
    eligible = decision.eligible & before.needs_fit

    def due(trial: Trial) -> Array:
        return jnp.where(treats, decision_point(trial.state.patients, cohort), now + 1)

    def unfinished(carry: tuple[Trial, Array, Array]) -> Array:
        trial, filling, _ = carry
        return trial.running & (filling | (trial.next_arrival < due(trial)))

    def admit(carry: tuple[Trial, Array, Array]) -> tuple[Trial, Array, Array]:
        trial, filling, _ = carry
        time = trial.next_arrival
        then = trial.state._replace(now=time)
        joins = filling & ~rules.excluded(protocol, then)[current]
        lower = best(assessment, eligible & rules.open_to_backfill(protocol, then, current))
        dose = jnp.where(joins, current, lower)
        trial = _enrol(world, trial, dose != NONE, dose, jnp.where(joins, cohort, BACKFILL), time)
        arrivals = trial.arrivals + 1
        following = virtual_patients.next_arrival(world.population, world.lane, arrivals, time)
        patients = trial.state.patients
        room = ((patients.cohort == cohort).sum() < protocol.cohort_size) & ~patients.enrolled.all()
        return trial._replace(arrivals=arrivals, next_arrival=following), joins & room, time

    trial, _, latest = jax.lax.while_loop(unfinished, admit, (trial, treats, now))
    return trial, jnp.maximum(due(trial), latest)
