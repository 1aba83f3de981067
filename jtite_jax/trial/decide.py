"""One decision, as masked array operations. The simulator and the live trial both call it."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jtite_jax.trial import rules
from jtite_jax.trial.rules import Protocol
from jtite_jax.trial.state import TrialState, decision_point, followed_until, observe

NONE = -1
ACTIONS = ("treat", "wait", "stop")
TREAT, WAIT, STOP = range(3)
STOP_REASONS = (
    "no_admissible_dose",
    "lowest_unsafe",
    "highest_too_safe",
    "hard_safety",
    "sufficient_information",
    "max_patients",
)
# What settled a decision, in order of precedence, with its action.
STEPS = {
    "first_cohort": TREAT,
    "fill_cohort": TREAT,
    "cohort_pending": WAIT,
    "hard_safety": STOP,
    "nothing_eligible_yet": WAIT,
    "no_admissible_dose": STOP,
    "lowest_unsafe": STOP,
    "highest_too_safe": STOP,
    "final_follow_up": WAIT,
    "max_patients": STOP,
    "sufficient_information": STOP,
    "start_up": TREAT,
    "safety_alone": TREAT,
    "best_eligible": TREAT,
}


class Assessment(NamedTuple):
    """What a design makes of the data. Each is [doses], or a scalar where marked."""

    p_safe: Array
    p_active: Array
    exempt: Array  # admissible whatever those two are
    toxicity: Array
    activity: Array
    utility: Array
    p_lowest_unsafe: Array  # scalar, for the stopping rule
    p_highest_safe: Array  # scalar
    candidate: Array  # may be the next dose, if eligible
    selectable: Array  # may be the final selection, if eligible
    priority: Array  # the highest wins a tie
    tie_tolerance: Array  # scalar: utilities this close, relatively, are tied
    selects_only_active: Array  # scalar: also at a stop for sufficient information


class Situation(NamedTuple):
    """What the rules say before any model is fitted."""

    treated: Array  # [doses]
    reachable: Array  # [doses]
    excluded: Array  # [doses]
    current: Array  # the dose of the latest cohort
    filling: Array  # that cohort has room, and its dose is not excluded
    pending: Array  # that cohort has not reached its decision point
    starting_up: Array
    enrolment_over: Array
    follow_up_over: Array
    needs_fit: Array
    needs_first_cycle_fit: Array


class Decision(NamedTuple):
    step: Array  # place in STEPS
    action: Array  # place in ACTIONS
    dose: Array  # the next dose, or the selected one at a stop, or NONE
    stop_reason: Array  # place in STOP_REASONS, or NONE
    eligible: Array  # [doses]

    def settled_by(self, *steps: str) -> Array:
        return jnp.isin(self.step, jnp.array([list(STEPS).index(step) for step in steps]))


def situation(protocol: Protocol, state: TrialState) -> Situation:
    patients = state.patients
    treated = rules.treated(protocol, patients)
    excluded = rules.excluded(protocol, state)
    latest = patients.cohort.max()
    members = patients.enrolled & (patients.cohort == latest)
    newest = jnp.where(members, jnp.arange(len(members)), 0).max()
    current = jnp.where(members.any(), patients.dose[newest], protocol.start)
    enrolment_over = treated.sum() >= protocol.max_patients
    filling = (members.sum() < protocol.cohort_size) & ~enrolment_over & ~excluded[current]
    pending = decision_point(patients, latest) > state.now
    follow_up_over = followed_until(patients, protocol.cycles).max() <= state.now
    toxicity, activity = observe(patients, state.now, protocol.cycles)
    starting_up = protocol.start_up & ~(toxicity.event | activity.event).any()
    interim = ~(filling | pending | excluded[0] | starting_up | state.closing)
    watched = ((treated[0] > 0) & (protocol.lowest_unsafe_threshold < 1)) | (
        (treated[-1] > 0) & (protocol.highest_too_safe_threshold < 1)
    )
    return Situation(
        treated=treated,
        reachable=rules.reachable(protocol, treated > 0),
        excluded=excluded,
        current=current,
        filling=filling,
        pending=pending,
        starting_up=starting_up,
        enrolment_over=enrolment_over,
        follow_up_over=follow_up_over,
        needs_fit=interim | (enrolment_over & follow_up_over),
        needs_first_cycle_fit=interim & watched & protocol.stops_on_first_cycle,
    )


def best(assessment: Assessment, allowed: Array) -> Array:
    """The allowed dose of highest utility, or NONE."""
    top = jnp.where(allowed, assessment.utility, -jnp.inf).max()
    tied = allowed & (assessment.utility >= top - assessment.tie_tolerance * jnp.abs(top))
    return jnp.where(tied.any(), jnp.argmax(jnp.where(tied, assessment.priority, -jnp.inf)), NONE)


def admissible(protocol: Protocol, assessment: Assessment) -> tuple[Array, Array]:
    """The doses that pass the toxicity criterion, and those that pass the activity criterion."""
    return (
        assessment.exempt | (assessment.p_safe > protocol.safety_threshold),
        assessment.exempt | (assessment.p_active > protocol.activity_threshold),
    )


def decide(protocol: Protocol, state: TrialState, assessment: Assessment) -> Decision:
    now = situation(protocol, state)
    enrolled, tried = now.treated.sum(), now.treated > 0
    safe, active = admissible(protocol, assessment)
    allowed = now.reachable & ~now.excluded
    eligible = safe & active & allowed

    waiting = protocol.waits & ~now.follow_up_over
    preferred = best(assessment, eligible & assessment.candidate)
    safety_alone = (preferred == NONE) & ~waiting & (enrolled < protocol.futility_after_patients)
    proposed = jnp.where(
        safety_alone, best(assessment, safe & allowed & assessment.candidate), preferred
    )
    proposed = jnp.where(
        now.starting_up, rules.start_up_dose(protocol, now.current, tried), proposed
    )
    interim = ~now.starting_up & ~state.closing

    lowest_unsafe = tried[0] & (assessment.p_lowest_unsafe > protocol.lowest_unsafe_threshold)
    too_safe = tried[-1] & (assessment.p_highest_safe > protocol.highest_too_safe_threshold)
    final = best(assessment, eligible & assessment.selectable)
    settled = jnp.where(assessment.selects_only_active & ~active[proposed], NONE, proposed)
    steps = {  # when each applies, and its dose
        "first_cohort": (enrolled == 0, protocol.start),
        "fill_cohort": (now.filling, now.current),
        "cohort_pending": (now.pending & ~state.excluded[0], NONE),
        "hard_safety": (now.excluded[0], NONE),
        "nothing_eligible_yet": (interim & (proposed == NONE) & waiting, NONE),
        "no_admissible_dose": (interim & (proposed == NONE), NONE),
        "lowest_unsafe": (interim & lowest_unsafe, NONE),
        "highest_too_safe": (interim & too_safe, NONE),
        "final_follow_up": (now.enrolment_over & ~now.follow_up_over, NONE),
        "max_patients": (now.enrolment_over, final),
        "sufficient_information": (now.treated[proposed] >= protocol.sufficient_patients, settled),
        "start_up": (now.starting_up, proposed),
        "safety_alone": (safety_alone, proposed),
        "best_eligible": (True, proposed),
    }
    applies, doses = zip(*(steps[name] for name in STEPS), strict=True)
    step = jnp.argmax(jnp.array(applies)).astype(jnp.int32)
    reasons = [STOP_REASONS.index(name) if name in STOP_REASONS else NONE for name in STEPS]
    action, dose, reason = (
        jnp.array(column, jnp.int32)[step] for column in (list(STEPS.values()), doses, reasons)
    )
    return Decision(step, action, dose, reason, eligible)


def remember(protocol: Protocol, state: TrialState, decision: Decision) -> TrialState:
    """What a decision leaves for later ones."""
    at_decision_point = ~decision.settled_by("fill_cohort", "cohort_pending")
    return state._replace(
        excluded=jnp.where(at_decision_point, rules.excluded(protocol, state), state.excluded),
        closing=state.closing | decision.settled_by("final_follow_up"),
    )
