"""One decision, as masked array operations. The simulator and the live trial both call it."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jtite_jax.arrays import as_32_bit
from jtite_jax.trial import rules, safeguards
from jtite_jax.trial.outcomes import NONE, STOP_REASONS, TREAT
from jtite_jax.trial.plan import Plan
from jtite_jax.trial.situation import Situation, situation
from jtite_jax.trial.state import TrialState
from jtite_jax.trial.steps import STEPS

_ACTION_OF_STEP = [step.action for step in STEPS.values()]
_REASON_OF_STEP = [
    STOP_REASONS.index(step.stop_reason) if step.stop_reason else NONE for step in STEPS.values()
]


class Assessment(NamedTuple):
    """What a design makes of the data. Each is [doses], or a scalar where marked."""

    p_safe: Array
    toxicity: Array
    utility: Array  # ranks the doses for the next cohort
    merit: Array  # ranks them for the final selection
    p_stopping_safe: Array  # P(toxicity < limit), as the two stopping rules see it
    p_active: Array  # inf without an activity model
    activity: Array  # NaN without one
    exempt: Array  # admissible whatever P(safe) and P(active) are
    candidate: Array  # may be the next dose, if eligible
    selectable: Array  # may be the final selection, if eligible
    selection_margin: Array  # the probability by which that is so, or not; it only marks near ties
    priority: Array  # the highest wins a tie
    tie_tolerance: Array  # scalar: utilities this close, relatively, are tied
    selects_only_active: Array  # scalar: also at a stop for sufficient information
    certainty: Array  # scalar: above 0 the design knows enough, and enrolment ends
    waiver: Array  # above 0 it knows the dose well enough to select it before min_patients

    @classmethod
    def of(cls, p_safe: Array, utility: Array, **others: Array) -> "Assessment":
        """With defaults that leave every choice to the rules and to `utility`."""
        everywhere = np.ones(len(p_safe), bool)
        defaults = {
            "merit": utility,
            "p_stopping_safe": p_safe,
            "p_active": as_32_bit(np.full(len(p_safe), np.inf)),
            "activity": as_32_bit(np.full(len(p_safe), np.nan)),
            "exempt": as_32_bit(~everywhere),
            "candidate": as_32_bit(everywhere),
            "selectable": as_32_bit(everywhere),
            "selection_margin": as_32_bit(np.ones(len(p_safe))),
            "priority": as_32_bit(-np.arange(len(p_safe), dtype=float)),
            "tie_tolerance": as_32_bit(0.0),
            "selects_only_active": as_32_bit(False),
            "certainty": as_32_bit(-1.0),
            "waiver": as_32_bit(-np.ones(len(p_safe))),
        }
        return cls(p_safe=p_safe, utility=utility, **defaults | others)

    @classmethod
    def blank(cls, doses: int) -> "Assessment":
        nothing = as_32_bit(np.zeros(doses))
        return cls.of(p_safe=nothing, utility=nothing, toxicity=nothing)


class Decision(NamedTuple):
    step: Array  # place in STEPS
    action: Array  # place in ACTIONS
    dose: Array  # the next dose, or the selected one at a stop, or NONE
    stop_reason: Array  # place in STOP_REASONS, or NONE
    patients: Array  # how many are to be treated
    may_join: Array  # how many may join the latest cohort during a wait for it
    proposed: Array  # the dose that would come next if nothing else applied, or NONE
    final: Array  # enrolment and follow-up are over
    eligible: Array  # [doses]: for the selection if `final`, and else for treatment

    def settled_by(self, *steps: str) -> Array:
        places = np.array([list(STEPS).index(step) for step in steps], np.int32)
        return (self.step[..., None] == places).any(-1)


def best(assessment: Assessment, allowed: Array, ranking: Array | None = None) -> Array:
    """The allowed dose of highest utility, or of highest `ranking`; NONE if none is allowed."""
    values = assessment.utility if ranking is None else ranking
    top = jnp.where(allowed, values, -jnp.inf).max()
    tied = allowed & (values >= top - assessment.tie_tolerance * jnp.abs(top))
    return jnp.where(tied.any(), jnp.argmax(jnp.where(tied, assessment.priority, -jnp.inf)), NONE)


def admissible(plan: Plan, assessment: Assessment) -> tuple[Array, Array]:
    """The doses that pass the toxicity criterion, and those that pass the activity criterion."""
    return (
        assessment.exempt | (assessment.p_safe > plan.safety_threshold),
        assessment.exempt | (assessment.p_active > plan.activity_threshold),
    )


def unready(plan: Plan, now: Situation, assessment: Assessment) -> tuple[Array, Array]:
    """The doses that have too few patients to be selected, and those for which the trial has."""
    too_few = safeguards.too_few_assessed(plan, now.counts)
    waived = ~now.starting_up & (assessment.waiver > 0)
    return (
        too_few | rules.too_few_to_select(plan, now.counts),
        rules.too_early(plan, now.counts) & ~waived,
    )


def _stopping_rules(plan: Plan, now: Situation, p_safe: Array) -> tuple[Array, Array]:
    """Whether every lowest dose is too toxic, and whether every highest dose is too safe."""
    tried = now.counts.treated > 0
    unsafe = tried & (1 - p_safe > plan.lowest_unsafe_threshold)
    too_safe = tried & (p_safe > plan.highest_too_safe_threshold)
    too_safe &= ~safeguards.never_too_safe(plan, now.counts)
    return (unsafe | now.barriers.excluded | ~plan.lowest).all(), (too_safe | ~plan.highest).all()


def decide(plan: Plan, state: TrialState, now: Situation, assessment: Assessment) -> Decision:
    """`now` is the state's situation, which the design has needed before."""
    treated, current = now.counts.treated, now.current
    enrolled = treated.sum()
    interim = ~now.starting_up & ~state.closing
    ending = now.enrolment_over | (interim & now.needs_fit & (assessment.certainty > 0))
    allowed = ~jnp.where(ending, now.barriers.to_selection, now.barriers.to_treatment)
    safe, active = admissible(plan, assessment)
    eligible = safe & active & allowed

    waiting = plan.waits & ~now.follow_up_over
    preferred = best(assessment, eligible & assessment.candidate)
    safety_alone = (preferred == NONE) & ~waiting & (enrolled < plan.futility_after_patients)
    fallback = best(assessment, safe & allowed & assessment.candidate)
    on_path = rules.start_up_dose(plan, current, treated > 0, allowed)
    proposed = jnp.where(now.starting_up, on_path, jnp.where(safety_alone, fallback, preferred))
    nothing = ~state.closing & (proposed == NONE)

    lowest_unsafe, too_safe = _stopping_rules(plan, now, assessment.p_stopping_safe)
    too_few, too_early = unready(plan, now, assessment)
    finalists = eligible & assessment.selectable & ~too_few & ~too_early
    final = best(assessment, finalists, assessment.merit)
    settled = jnp.where(assessment.selects_only_active & ~active[proposed], NONE, proposed)
    sufficient = (treated >= plan.sufficient_patients) & ~too_few
    sufficient &= ~too_early | (settled == NONE)  # a stop for futility is never delayed
    stopped_before = (state.excluded | now.barriers.barred).all()
    steps: dict[str, tuple[ArrayLike, ArrayLike]] = {  # when each applies, and its dose
        "first_cohort": (enrolled == 0, plan.start),
        "fill_cohort": (now.free_places > 0, current),
        "cohort_pending": (now.pending & ~stopped_before, NONE),
        "hard_safety": (now.all_excluded, NONE),
        "repeat_cohort": (now.repeating, current),
        "nothing_eligible_yet": (nothing & waiting, NONE),
        "no_admissible_dose": (nothing, NONE),
        "lowest_unsafe": (interim & lowest_unsafe, NONE),
        "highest_too_safe": (interim & too_safe, NONE),
        "final_follow_up": (ending & ~now.follow_up_over, NONE),
        "max_patients": (now.full, final),
        "conclusive_for_none": (ending & (final == NONE), NONE),
        "conclusive": (ending, final),
        "sufficient_information": (sufficient[proposed], settled),
        "start_up": (now.starting_up, proposed),
        "safety_alone": (safety_alone, proposed),
        "best_eligible": (True, proposed),
    }
    step, dose = jnp.int32(0), jnp.int32(NONE)
    for place, name in reversed(list(enumerate(STEPS))):  # so that the first that applies wins
        applies, its_dose = steps[name]
        step, dose = jnp.where(applies, place, step), jnp.where(applies, its_dose, dose)
    action = jnp.array(_ACTION_OF_STEP, jnp.int32)[step]
    size = plan.cohort_rules.size_given(now.counts.dlts)
    new_cohort = jnp.minimum(size, plan.max_patients - enrolled)
    places = jnp.where(now.free_places > 0, now.free_places, new_cohort)
    selects = ending & now.follow_up_over
    return Decision(
        step=step,
        action=action,
        dose=dose,
        stop_reason=jnp.array(_REASON_OF_STEP, jnp.int32)[step],
        patients=jnp.where(action == TREAT, places, 0),
        may_join=jnp.where(step == list(STEPS).index("cohort_pending"), now.open_places, 0),
        proposed=proposed,
        final=selects,
        eligible=jnp.where(selects, finalists, safe & active & ~now.barriers.to_treatment),
    )


def backfill_dose(
    plan: Plan, state: TrialState, current: Array, last: Assessment, eligible: Array
) -> Array:
    """Where a patient who comes during a wait goes, by the last decision's assessment; or NONE."""
    allowed = ~situation(plan, state).barriers.to_treatment
    return best(last, eligible & allowed & rules.open_to_backfill(plan, state, current))


def remember(state: TrialState, now: Situation, decision: Decision) -> TrialState:
    """What a decision leaves for later ones."""
    at_decision_point = ~decision.settled_by("fill_cohort", "cohort_pending")
    return state._replace(
        excluded=jnp.where(at_decision_point, now.barriers.excluded, state.excluded),
        closing=state.closing | decision.settled_by("final_follow_up"),
    )
