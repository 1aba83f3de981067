"""One decision, as masked array operations. The simulator and the live trial both call it."""

from functools import partial

import numpy as np

from jtite_jax.arrays import if_needed
from jtite_jax.patients.follow_up import Array
from jtite_jax.trial.outcomes import NONE, RANDOMISE, STOP, TREAT
from jtite_jax.trial.plan import Plan
from jtite_jax.trial.records import Assessment, Choice, Decision, Situation
from jtite_jax.trial.rule import Rule, Scope
from jtite_jax.trial.rules import CRITERIA, STEP_NAMES, STEPS, STOP_REASONS
from jtite_jax.trial.rules.final_dose import counts_in_the_stage
from jtite_jax.trial.rules.going_forward import going_forward
from jtite_jax.trial.rules.smaller_cohorts import places_at
from jtite_jax.trial.rules.start_up import dose_on_path
from jtite_jax.trial.situation import passing
from jtite_jax.trial.state import NONE_FORWARD, TrialState

_ACTIONS = np.array([step.action for step in STEPS], np.int32)
_REASONS = np.array(
    [STOP_REASONS.index(step.stop_reason) if step.stop_reason else NONE for step in STEPS], np.int32
)


def finalists(now: Situation, failed: dict[str, Array], *waived: str) -> Array:
    """[doses]: those that could be selected, with the criteria of these names waived."""
    criteria = [rule for rule in CRITERIA if rule.name not in waived]
    return now.gate.may_select & passing(failed, criteria, Scope.ALWAYS, Scope.SELECTION)


def could_have_been_selected(now: Situation, decision: Decision) -> Array:
    """[doses]: at a stop that has selected one."""
    return decision.eligible & finalists(now, decision.failed, "min_patients")


def _failed(plan: Plan, now: Situation, assessment: Assessment) -> dict[str, Array]:
    failed = dict.fromkeys((rule.name for rule in CRITERIA), np.zeros(plan.doses, bool))
    for rule in filter(partial(_is_present, plan, now), CRITERIA):
        failed[rule.name] = _is_on(plan, now, rule) & rule.fails(plan, now, assessment)
        if now.arms:
            failed[rule.name] &= ~now.randomising | counts_in_the_stage(rule, plan, now)
    return failed


def _is_present(plan: Plan, now: Situation, rule: Rule) -> bool:
    return rule.name in plan.uses and (rule.in_escalation or now.arms is not None)


def _is_on(plan: Plan, now: Situation, rule: Rule) -> Array:
    return plan.uses[rule.name] & rule.holds(now.randomising)


def _choose(plan: Plan, state: TrialState, now: Situation, assessment: Assessment) -> Choice:
    xp, failed = plan.xp, _failed(plan, now, assessment)
    interim = ~now.starting_up & ~state.closing & ~now.randomising
    is_sure = now.needs_fit & (assessment.certainty > 0)
    ending = now.enrolment_over | (interim & is_sure)
    allowed = xp.where(ending, now.gate.may_select, now.gate.may_treat)
    but_activity = [rule for rule in CRITERIA if rule.name != "active"]
    safe = allowed & passing(failed, but_activity, Scope.ALWAYS, Scope.NEXT_STEP)
    preferred = assessment.best(safe & ~failed["active"])
    may_wait = plan.uses["nothing_eligible_yet"] & ~now.follow_up_over
    is_early = now.counts.treated.sum() < plan.numbers["futility_after_patients"]
    safety_alone = (preferred == NONE) & ~may_wait & is_early
    by_estimates = xp.where(safety_alone, assessment.best(safe), preferred)
    return Choice(
        plan=plan,
        now=now,
        assessment=assessment,
        failed=failed,
        closed=state.closing,
        stopped=(state.excluded | ~plan.is_open).all(),
        interim=interim,
        ending=ending,
        may_wait=may_wait,
        safety_alone=safety_alone,
        proposed=xp.where(now.starting_up, dose_on_path(plan, now, allowed), by_estimates),
        finalists=finalists(now, failed),
        but_for_patients=finalists(now, failed, "selection_patients"),
        selected=assessment.best(finalists(now, failed), assessment.merit),
        forward=state.stage.forward if state.stage else NONE_FORWARD,
    )


def decide(plan: Plan, state: TrialState, now: Situation, assessment: Assessment) -> Decision:
    """`now` is the state's situation, which the design has needed before."""
    xp, choice = plan.xp, _choose(plan, state, now, assessment)
    step, dose = xp.int32(0), xp.int32(NONE)
    for place, rule in reversed(list(enumerate(STEPS))):  # so that the first that applies wins
        if _is_present(plan, now, rule):
            applies = _is_on(plan, now, rule) & rule.applies(choice)
            step = xp.where(applies, place, step)
            dose = xp.where(applies, rule.dose(choice), dose)
    fills, awaits, closes = (
        step == STEP_NAMES.index(name)
        for name in ("fill_cohort", "cohort_pending", "final_follow_up")
    )
    action, final = xp.asarray(_ACTIONS)[step], choice.ending & now.follow_up_over
    lacking = places_at(plan, state._replace(departed=now.departed), dose, np.False_)
    size = xp.minimum(plan.cohort_rules.size_given(now.counts.dlts), lacking)
    new_cohort = xp.minimum(size, now.room)
    treatable = now.gate.may_treat & passing(choice.failed, CRITERIA, Scope.ALWAYS)
    decision = Decision(
        step=step,
        action=action,
        dose=dose,
        stop_reason=xp.asarray(_REASONS)[step],
        patients=xp.where(action == TREAT, xp.where(fills, now.free_places, new_cohort), 0),
        fills=fills,
        may_join=xp.where(awaits, now.open_places, 0),
        proposed=choice.proposed,
        final=final,
        eligible=xp.where(final, choice.finalists, treatable),
        failed=choice.failed,
        # Hard safety's exclusions last only from a decision point.
        excluded=xp.where(
            fills | awaits | now.randomising, state.excluded, now.gate.barriers["hard_safety"]
        ),
        closing=state.closing | closes,
        forward=NONE_FORWARD,
        places=np.zeros_like(NONE_FORWARD),
    )
    if plan.tops_up:
        decision = _with_top_up(plan, state, choice, decision)
    return (
        with_forward(plan, choice.now, assessment, decision, choice.forward)
        if plan.has_stage
        else decision
    )


def _with_top_up(plan: Plan, state: TrialState, choice: Choice, decision: Decision) -> Decision:
    xp, tops_up = plan.xp, is_top_up(decision)
    return decision._replace(
        patients=xp.where(tops_up, choice.now.shortfalls[decision.dose], decision.patients),
        final=decision.final | tops_up,
        eligible=xp.where(tops_up, choice.finalists, decision.eligible),
        excluded=xp.where(tops_up & choice.now.pending, state.excluded, decision.excluded),
        closing=decision.closing | tops_up,
    )


def is_top_up(decision: Decision) -> Array:
    first, second = (decision.step == STEP_NAMES.index(name) for name in ("top_up", "fill_top_up"))
    return first | second


def with_forward(
    plan: Plan,
    now: Situation,
    assessment: Assessment,
    decision: Decision,
    so_far: Array = NONE_FORWARD,
) -> Decision:
    """A stop of the escalation that selects a dose sends doses forward, and so starts the stage."""
    xp, selects = plan.xp, (decision.action == STOP) & (decision.dose != NONE) & ~now.randomising

    def sent() -> Array:
        selectable = could_have_been_selected(now, decision)
        return xp.where(
            selects, going_forward(plan, now, assessment, selectable, decision.dose), so_far
        )

    forward = if_needed(selects, sent, so_far)
    if now.arms is None:
        return decision._replace(forward=forward)
    is_offered = (decision.action == RANDOMISE) & (forward != NONE)
    return decision._replace(
        forward=forward, places=xp.where(is_offered, now.stage_places[forward], 0)
    )


def remember(state: TrialState, decision: Decision) -> TrialState:
    return state._replace(excluded=decision.excluded, closing=decision.closing)
