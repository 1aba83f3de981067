"""What happens to a batch of trials between two assessments. It is the same for every design."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jtite_jax.arrays import if_needed
from jtite_jax.inference.tally import Settled
from jtite_jax.methods.batch import Batch, Health
from jtite_jax.patients.cohorts import awaited_until, members_of
from jtite_jax.patients.follow_up import (
    BACKFILL,
    RANDOMISED,
    TOP_UP,
    Patients,
    as_observed,
    duration,
    followed_until,
)
from jtite_jax.simulation import virtual_patients
from jtite_jax.simulation.virtual_patients import Deviates, Lanes, Population
from jtite_jax.trial.decide import decide, is_top_up, remember
from jtite_jax.trial.outcomes import NONE, RANDOMISE, STOP, TREAT, WAIT
from jtite_jax.trial.plan import Plan
from jtite_jax.trial.records import Assessment, Decision, Situation
from jtite_jax.trial.rules import STEP_NAMES
from jtite_jax.trial.rules.backfill import backfill_dose, room_for_cohorts
from jtite_jax.trial.rules.outcomes_pending import OutcomesPending
from jtite_jax.trial.rules.randomise import with_closures
from jtite_jax.trial.rules.smaller_cohorts import places_at
from jtite_jax.trial.situation import situation
from jtite_jax.trial.state import Stage, TrialState, empty_trial


class Handover(NamedTuple):
    """The end of the escalation, in a study with a randomised stage."""

    selected: Array
    time: Array


class SimulatedTrial(NamedTuple):
    state: TrialState
    situation: Situation
    decided: Array  # [places]: when the decision that gave each patient's dose was taken
    arrivals: Array  # patients who have come so far, enrolled or not
    next_arrival: Array
    running: Array
    stop_reason: Array
    selected: Array
    health: Health
    handover: Handover | None


class Draws(NamedTuple):
    """All that is fixed about a trial before it starts."""

    lane: Lanes
    deviates: Deviates
    key: Array  # [2] uint32, for the design's own random numbers


class Finished(NamedTuple):
    patients: Patients
    decided: Array
    stop_reason: Array
    selected: Array
    stop_time: Array
    duration: Array
    health: Health
    handover: Handover | None
    forward: Array | None


class _World(NamedTuple):
    plan: Plan
    population: Population
    draws: Draws


def for_lane(plan: Plan, lane: Lanes) -> Plan:
    chosen: Plan = (
        plan if lane.variant is None else jax.tree.map(lambda leaf: leaf[lane.variant], plan)
    )
    # Simulated patients get what was decided, so only a DLT that comes after that can rule it out.
    learns_late = chosen.uses["backfill"] | (chosen.windows.toxicity > chosen.windows.assessment)
    return chosen._replace(may_depart=learns_late)


def draw_trials(population: Population, lanes: Lanes, places: int) -> Draws:
    def one(lane: Lanes) -> Draws:
        deviates = virtual_patients.draw_deviates(population, lane, places)
        key = jax.random.key_data(virtual_patients.stream(lane, virtual_patients.DESIGN))
        return Draws(lane=lane, deviates=deviates, key=key)

    return jax.vmap(one)(lanes)


def begin(plan: Plan, draws: Draws) -> SimulatedTrial:
    def one(draws: Draws) -> SimulatedTrial:
        state = empty_trial(len(draws.deviates.left_after), draws.lane.truth.shape[1])
        # The first decision is the starting dose, and needs only the counts of 0 and the room.
        its_plan = for_lane(plan, draws.lane)
        nothing = jax.tree.map(jnp.zeros_like, jax.eval_shape(situation, its_plan, state))
        now, handover = nothing._replace(room=its_plan.max_patients), None
        if plan.has_stage:  # which may stand alone
            state = state._replace(stage=Stage.of(its_plan.numbers["first_forward"], plan.doses))
            state = jax.tree.map(jnp.asarray, state)
            now, handover = situation(its_plan, state), Handover(jnp.int32(NONE), state.now)
        return SimulatedTrial(
            state=state,
            situation=now,
            decided=state.patients.entry,
            arrivals=jnp.int32(0),
            next_arrival=state.now,
            running=draws.lane.number > 0,
            stop_reason=jnp.int32(NONE),
            selected=jnp.int32(NONE),
            health=Health.none(()),
            handover=handover,
        )

    return jax.vmap(one)(draws)


def to_assess(trials: SimulatedTrial, draws: Draws, settled: Settled | None = None) -> Batch:
    is_idle = trials.situation.randomising & ~trials.situation.needs_fit  # until its one fit
    return Batch(
        states=trials.state,
        situations=trials.situation,
        keys=draws.key,
        running=trials.running & ~is_idle,
        variant=draws.lane.variant,
        settled=settled,
    )


def advance(
    plan: Plan,
    population: Population,
    trials: SimulatedTrial,
    draws: Draws,
    assessments: Assessment,
    health: Health,
    staggered: bool,
) -> SimulatedTrial:
    """Each running trial decides, and moves on to its next decision. A finished one stays as it is."""

    def world_of(draws: Draws) -> _World:
        its_plan = for_lane(plan, draws.lane)
        if plan.has_stage:  # which sets nobody aside, so sparing that work changes no trial
            escalating = trials.running & ~trials.situation.randomising
            its_plan = its_plan._replace(may_depart=its_plan.may_depart & escalating.any())
        return _World(its_plan, population, draws)

    def one(trial: SimulatedTrial, draws: Draws, assessment: Assessment) -> SimulatedTrial:
        return _advance(world_of(draws), trial, assessment, staggered)

    trials = trials._replace(health=trials.health.plus(health))
    return jax.vmap(one)(trials, draws, assessments)


def finish(population: Population, trials: SimulatedTrial) -> Finished:
    patients = jax.vmap(as_observed, (0, None))(trials.state.patients, population.windows)
    return Finished(
        patients=patients,
        decided=trials.decided,
        stop_reason=trials.stop_reason,
        selected=trials.selected,
        stop_time=trials.state.now,
        duration=jax.vmap(duration, (0, None))(patients, population.windows),
        health=trials.health,
        handover=trials.handover,
        forward=trials.state.stage and trials.state.stage.forward,
    )


def _advance(
    world: _World, trial: SimulatedTrial, assessment: Assessment, staggered: bool
) -> SimulatedTrial:
    decision = decide(world.plan, trial.state, trial.situation, assessment)
    stops, hands_over = trial.running & (decision.action == STOP), jnp.bool_(False)
    if world.plan.has_stage:
        trial, hands_over = _hand_over(trial, decision, stops)
        stops &= ~hands_over
    trial = trial._replace(
        state=remember(trial.state, decision),
        running=trial.running & ~stops,
        stop_reason=jnp.where(stops, decision.stop_reason, trial.stop_reason),
        selected=jnp.where(stops, decision.dose, trial.selected),
    )
    if world.plan.has_stage or world.plan.tops_up:
        is_beyond = trial.running & (is_top_up(decision) | trial.situation.randomising)
        running, others = trial.running, trial.running & ~is_beyond & ~hands_over
        trial = trial._replace(running=others)
        trial = if_needed(
            others, partial(_escalate, world, trial, assessment, decision, staggered), trial
        )
        trial = trial._replace(running=running)
        trial = if_needed(
            is_beyond, partial(_enrol_beyond, world, trial, decision, is_beyond, staggered), trial
        )
    else:
        trial = _escalate(world, trial, assessment, decision, staggered)
    return trial._replace(situation=situation(world.plan, trial.state))


def _escalate(
    world: _World,
    trial: SimulatedTrial,
    assessment: Assessment,
    decision: Decision,
    staggered: bool,
) -> SimulatedTrial:
    """Treat a cohort, or wait, up to the next decision."""
    opens = trial.running & (decision.action == TREAT) & ~decision.fills
    cohort = trial.state.patients.cohort.max() + opens
    if staggered:
        trial, later = _admit_arrivals(world, trial, assessment, decision, cohort)
    else:
        count = jnp.where(trial.running, decision.patients, 0)
        trial = _enrol_together(
            world, _judged(trial, trial.situation, opens), count, decision.dose, cohort
        )
        later = trial.state.now + jnp.where(
            decision.action == TREAT, world.plan.windows.assessment, 1
        )
    return _at(trial, jnp.where(trial.running, later, trial.state.now))


def _at(trial: SimulatedTrial, time: Array) -> SimulatedTrial:
    return trial._replace(state=trial.state._replace(now=time))


def _hand_over(
    trial: SimulatedTrial, decision: Decision, stops: Array
) -> tuple[SimulatedTrial, Array]:
    """Also whether doses go forward. The stage then takes its first decision at the same time."""
    state, ends = trial.state, stops & ~trial.situation.randomising
    forward = jnp.where(ends, decision.forward, state.stage.forward)
    handover = jax.tree.map(
        partial(jnp.where, ends), Handover(decision.dose, state.now), trial.handover
    )
    state = state._replace(stage=state.stage._replace(forward=forward))
    return trial._replace(state=state, handover=handover), ends & state.stage.has_begun


def _enrol_beyond(
    world: _World, trial: SimulatedTrial, decision: Decision, wanted: Array, staggered: bool
) -> SimulatedTrial:
    """Top up, or act on a decision of the randomised stage. Each arrival has a decision of their own."""
    now, treats = trial.state.now, wanted & (decision.action != WAIT)
    takes = treats & (trial.next_arrival == now) if staggered else treats
    count, dose, times = _allocate(world, trial, decision, takes, staggered)
    stage = jnp.where(decision.action == RANDOMISE, RANDOMISED, TOP_UP)
    trial = _enrol(world, trial, count, dose, stage, now, times)
    if world.plan.has_stage:
        closed = with_closures(trial.state, trial.situation)
        trial = trial._replace(state=jax.tree.map(partial(jnp.where, takes), closed, trial.state))
    return (
        _to_the_next_arrival(world, trial, treats, now + wanted)
        if staggered
        else _at(trial, now + wanted)
    )


def _allocate(
    world: _World, trial: SimulatedTrial, decision: Decision, takes: Array, staggered: bool
) -> tuple[Array, Array, Array]:
    """How many start now; and by place, their doses and event times. Topping up has a single arm."""
    plan, randomises = world.plan, decision.action == RANDOMISE
    doses = jnp.where(randomises, decision.forward, decision.dose)
    quota = jnp.where(
        randomises,
        jnp.minimum(decision.places, plan.cohort_size),
        jnp.zeros_like(doses).at[0].set(decision.patients),
    )
    given = trial.situation.arms.randomised[doses] if plan.has_stage else jnp.zeros_like(doses)
    key = virtual_patients.stream(world.draws.lane, virtual_patients.LOTS)
    places, first = jnp.arange(len(trial.decided)), trial.state.patients.enrolled.sum()

    def draw(place: Array, so_far: tuple[Array, ...]) -> tuple[Array, ...]:
        """A permuted block has each dose once, so the lot falls among those that are behind."""
        taken, dose, times = so_far
        lots = jax.random.uniform(jax.random.fold_in(key, place), doses.shape, jnp.float32) / 2
        arm = jnp.where(taken < quota, given + taken + lots, jnp.inf).argmin()
        return (
            taken + (jnp.arange(len(taken)) == arm),
            jnp.where(places == place, doses[arm], dose),
            jnp.where(places == place, _event_times(world, place, doses[arm]), times),
        )

    count = takes.astype(jnp.int32) * (1 if staggered else quota.sum())
    nobody = tuple(map(jnp.zeros_like, (quota, places, world.draws.deviates.normal)))
    _, dose, times = (
        draw(first, nobody) if staggered else jax.lax.fori_loop(first, first + count, draw, nobody)
    )
    return count, dose, times


def _to_the_next_arrival(
    world: _World, trial: SimulatedTrial, wanted: Array, otherwise: Array
) -> SimulatedTrial:
    now = trial.state.now
    has_come = wanted & (trial.next_arrival <= now)  # one who came during a wait was turned away
    following = virtual_patients.next_arrival(
        world.population, world.draws.lane, trial.arrivals + 1, trial.next_arrival
    )
    following = jnp.where(has_come, following, trial.next_arrival)
    trial = trial._replace(arrivals=trial.arrivals + has_come, next_arrival=following)
    return _at(trial, jnp.where(wanted, jnp.maximum(following, now), otherwise))


def _judged(trial: SimulatedTrial, now: Situation, opens: Array) -> SimulatedTrial:
    """When a cohort opens, the one before it is judged for the last time."""
    departed = jnp.where(opens, now.departed, trial.state.departed)
    return trial._replace(state=trial.state._replace(departed=departed))


def _event_times(world: _World, place: Array, dose: Array) -> Array:
    """[2 endpoints, 1], of one patient. Those of every place took a fifth of an advance."""
    deviates = jax.tree.map(
        lambda leaf: jax.lax.dynamic_slice_in_dim(leaf, place, 1, -1), world.draws.deviates
    )
    return virtual_patients.event_times(world.population, deviates, world.draws.lane.truth[:, dose])


def _enrol_together(
    world: _World, trial: SimulatedTrial, count: Array, dose: Array, cohort: Array
) -> SimulatedTrial:
    enrolled = trial.state.patients.enrolled
    first, places = enrolled.sum(), jnp.arange(len(enrolled))

    def with_those_of(place: Array, times: Array) -> Array:
        return jnp.where(places == place, _event_times(world, place, dose), times)

    times = jax.lax.fori_loop(
        first, first + count, with_those_of, jnp.zeros_like(world.draws.deviates.normal)
    )
    return _enrol(world, trial, count, dose, cohort, trial.state.now, times)


def _enrol(
    world: _World,
    trial: SimulatedTrial,
    count: Array,
    dose: Array,
    cohort: Array,
    entry: Array,
    times: Array,
) -> SimulatedTrial:
    patients, draws, (dlt_after, activity_after) = trial.state.patients, world.draws, times
    total = patients.enrolled.sum() + count
    new = ~patients.enrolled & (jnp.arange(len(patients.dose)) < total)
    added = Patients(
        enrolled=new,
        dose=dose,
        cohort=cohort,
        entry=entry,
        dlt_after=dlt_after,
        activity_after=activity_after,
        left_after=draws.deviates.left_after,
    )
    return trial._replace(
        state=trial.state._replace(patients=jax.tree.map(partial(jnp.where, new), added, patients)),
        decided=jnp.where(new, trial.state.now, trial.decided),
    )


class _Queue(NamedTuple):
    trial: SimulatedTrial
    turned_away: Array  # the cohort's dose was out when a patient came for it
    latest: Array  # the time of the last arrival


def _admit_arrivals(
    world: _World, trial: SimulatedTrial, assessment: Assessment, decision: Decision, cohort: Array
) -> tuple[SimulatedTrial, Array]:
    """Fill the cohort, backfill until its decision point, and say when that is."""
    plan, now, treats = world.plan, trial.state.now, decision.action == TREAT
    before = trial.situation
    current = jnp.where(treats, decision.dose, before.current)
    eligible = decision.eligible & before.needs_fit

    ends = followed_until(trial.state.patients, plan.windows.toxicity)
    next_outcome = jnp.where(ends > now, ends, jnp.inf).min()
    resumes = jnp.where(
        decision.step == STEP_NAMES.index(OutcomesPending.name), next_outcome, now + 1
    )

    def due(trial: SimulatedTrial) -> Array:
        point = awaited_until(trial.state.patients, plan.windows).max()
        return jnp.where(treats, jnp.maximum(point, now), resumes)

    def has_room(queue: _Queue, time: Array) -> Array:
        then = queue.trial.state._replace(now=time)
        patients, members = then.patients, members_of(then.patients, cohort)
        places = plan.cohort_rules.places(patients, members, time)
        is_full = room_for_cohorts(plan, patients) <= 0
        is_full |= places_at(plan, then, current, members) == 0
        return treats & ~queue.turned_away & (places.open > 0) & ~is_full

    def unfinished(queue: _Queue) -> Array:
        point = due(queue.trial)
        return queue.trial.running & ((queue.trial.next_arrival < point) | has_room(queue, point))

    def admit(queue: _Queue) -> _Queue:
        trial, time = queue.trial, queue.trial.next_arrival
        then = trial.state._replace(now=time)
        today, wanted = situation(plan, then), has_room(queue, time)
        joins = wanted & today.gate.may_treat[current]
        has_begun = members_of(then.patients, cohort).any()
        trial = _judged(trial, today, joins & ~has_begun)
        upper = jnp.where(has_begun, today.current, current)
        lower = backfill_dose(plan, then, today, upper, assessment, eligible)
        dose = jnp.where(joins, current, lower)
        # A cohort that had room at its decision point, and has closed since, is decided on now.
        turned_away = queue.turned_away | (~joins & (wanted | (time >= due(trial))))
        times = _event_times(world, trial.state.patients.enrolled.sum(), dose)
        trial = _enrol(
            world, trial, dose != NONE, dose, jnp.where(joins, cohort, BACKFILL), time, times
        )
        arrivals = trial.arrivals + 1
        following = virtual_patients.next_arrival(
            world.population, world.draws.lane, arrivals, time
        )
        trial = trial._replace(arrivals=arrivals, next_arrival=following)
        return _Queue(trial=trial, turned_away=turned_away, latest=time)

    queue = jax.lax.while_loop(unfinished, admit, _Queue(trial, jnp.bool_(False), now))
    return queue.trial, jnp.maximum(due(queue.trial), queue.latest)
