"""After all follow-up, one of three rules chooses among the doses that are still open."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from jtite_jax.blocks import counted, with_and
from jtite_jax.patients.follow_up import Array, follow_up_ends
from jtite_jax.trial.arms import Arms
from jtite_jax.trial.outcomes import NONE, STOP, WAIT
from jtite_jax.trial.plan import Plan
from jtite_jax.trial.records import Assessment, Choice, Situation
from jtite_jax.trial.rule import (
    Criterion,
    Described,
    Dose,
    Grounds,
    OfTheStage,
    Scope,
    Step,
    too_low,
)
from jtite_jax.trial.rules.hard_safety import chance_above, chances_above
from jtite_jax.trial.rules.randomise import forward_doses
from jtite_jax.trial.rules.selection_patients import untried

_ROUNDING = 1e-6  # of 32 bits


def counts_in_the_stage(criterion: Criterion, plan: Plan, now: Situation) -> Array:
    """No criterion closes a dose. At the end the design's own count, or else the observed ones."""
    is_final, by_design = now.enrolment_over & now.follow_up_over, plan.numbers["by_design"]
    return is_final & (~by_design if isinstance(criterion, OfTheStage) else by_design)


def observed_rates(arms: Arms) -> tuple[Array, Array]:
    """DLTs among the assessed, and responses among all."""
    xp = arms.dlts.__array_namespace__()
    pairs = (arms.dlts, arms.assessed), (arms.responses, arms.patients)
    toxicity, activity = (events.astype(np.float32) / xp.maximum(n, 1) for events, n in pairs)
    return toxicity, activity


def _by_observed_rates(plan: Plan, arms: Arms, forward: Array, finalists: Array) -> Array:
    """Going up from the least toxic, a dose takes the lead only if it is better than the leader."""
    xp, numbers, leader = plan.xp, plan.numbers, NONE
    utility = plan.study_utility(*observed_rates(arms))
    responses, patients = arms.responses, arms.patients
    for dose in forward:
        # In whole numbers, so that a lead of exactly the margin is a tie.
        lead = responses[dose] * patients[leader] - responses[leader] * patients[dose]
        margin = numbers["margin"] * (1 + _ROUNDING) * (patients[dose] * patients[leader])
        is_better = xp.where(
            numbers["by_utility"], utility[dose] > utility[leader] + _ROUNDING, lead > margin
        )
        leads = (dose != NONE) & finalists[dose] & ((leader == NONE) | is_better)
        leader = xp.where(leads, dose, leader)
    return leader


class _Observed(OfTheStage, Criterion):
    """These take the study's own `[rules]`, so that they are the same for every design."""

    scope, implied_by = Scope.SELECTION, ("not_forward",)


class ObservedEnough(_Observed):
    name, label = "observed_enough", "too few patients"

    def _fewest(self, design: Described) -> int:
        whole_cohort = design.study.trial.cohort_size * design.rules.guards("select_tried")
        return max(whole_cohort, design.study.rules.selection_patients or 0, 1)

    def numbers(self, design: Described, places: int) -> dict[str, Any]:
        return {"final_patients": design.study.rules.selection_patients or 0}

    def fails(self, plan: Plan, now: Situation, assessment: Assessment) -> Array:
        too_few = now.counts.assessed < plan.numbers["final_patients"]
        return too_few | untried(plan, now.counts) | (now.arms.assessed == 0)

    def why(self, grounds: Grounds, dose: Dose) -> str:
        if not grounds.now.arms.assessed[dose]:
            return "none of its patients in this stage is assessed"
        assessed = counted(grounds.now.counts.assessed[dose], "assessed patient")
        return f"it has {assessed}, where {self._fewest(grounds.design)} are needed"

    def clauses(self, design: Described) -> dict[str, str]:
        if design.final_rule == "design":
            return {}
        rules, fewest = design.study.rules, counted(self._fewest(design), "assessed patient")
        tests = [
            f"P({event} {limit:g}) > {threshold:g}"
            for event, limit, threshold in (
                ("toxicity <", rules.toxicity_limit, rules.safety_threshold),
                ("activity >", rules.activity_limit, rules.activity_threshold),
            )
            if threshold
        ]
        on_its_own = f", and {' and '.join(tests)} under Beta(1, 1) priors on those rates"
        return {
            "Observed rates": "among the patients who count at a dose, these are the share of the "
            "assessed who had a DLT, and the share of all who responded",
            "Eligible at the end": f"an open dose needs {fewest} in the trial{on_its_own * bool(tests)}",
        }


class ObservedSafe(_Observed):
    name, label = "observed_safe", "too many DLTs to select"

    def numbers(self, design: Described, places: int) -> dict[str, Any]:
        rules = design.study.rules
        passes = 1 - chances_above(rules.toxicity_limit, places) > rules.safety_threshold
        return {"unsafe_dlts": (passes | (rules.safety_threshold == 0)).sum(1)}

    def fails(self, plan: Plan, now: Situation, assessment: Assessment) -> Array:
        return now.arms.dlts >= plan.numbers["unsafe_dlts"][now.arms.assessed]

    def why(self, grounds: Grounds, dose: Dose) -> str:
        rules, arms = grounds.design.study.rules, grounds.now.arms
        chance = 1 - chance_above(rules.toxicity_limit, arms.dlts[dose], arms.assessed[dose])
        figure = f"on its own patients P(toxicity < {rules.toxicity_limit:g})"
        return too_low(figure, chance, rules.safety_threshold)


class ObservedActive(_Observed):
    name, label = "observed_active", "too few responses to select"

    def numbers(self, design: Described, places: int) -> dict[str, Any]:
        rules = design.study.rules
        fails = chances_above(rules.activity_limit, places) <= rules.activity_threshold
        return {"active_responses": (fails & (rules.activity_threshold > 0)).sum(1)}

    def fails(self, plan: Plan, now: Situation, assessment: Assessment) -> Array:
        return now.arms.responses < plan.numbers["active_responses"][now.arms.patients]

    def why(self, grounds: Grounds, dose: Dose) -> str:
        rules, arms = grounds.design.study.rules, grounds.now.arms
        chance = chance_above(rules.activity_limit, arms.responses[dose], arms.patients[dose])
        figure = f"on its own patients P(activity > {rules.activity_limit:g})"
        return too_low(figure, chance, rules.activity_threshold)


class StageFollowUp(OfTheStage, Step):
    name, action = "stage_follow_up", WAIT

    def applies(self, choice: Choice) -> Array:
        return ~choice.now.follow_up_over

    def words(self, design: Described, numbers: dict[str, int]) -> tuple[str, str]:
        return "Is any patient still in follow-up?", "Wait."

    def reason(self, grounds: Grounds) -> Iterator[str]:
        yield "The open doses are full, and the comparison awaits the end of follow-up."
        yield grounds.wait_for(follow_up_ends(grounds.patients, grounds.plan.windows))


class FinalComparison(OfTheStage, Step):
    name, action, stop_reason = "final_comparison", STOP, "comparison_complete"
    because = "the randomised stage is complete"

    def numbers(self, design: Described, places: int) -> dict[str, Any]:
        return {
            "by_design": design.final_rule == "design",
            "by_utility": design.final_rule == "utility",
            "margin": float(design.stage.margin),
        }

    def applies(self, choice: Choice) -> Array:
        return True

    def dose(self, choice: Choice) -> Array:
        plan = choice.plan
        observed = _by_observed_rates(plan, choice.now.arms, choice.forward, choice.finalists)
        return plan.xp.where(plan.numbers["by_design"], choice.selected, observed)

    def clauses(self, design: Described) -> dict[str, str]:
        order = (
            ". Doses that the grid does not order are ordered by their estimated toxicity at the stage's "
            "start"
        ) * (design.escalates and design.has_two_agents and design.stage.most_doses > 1)
        if design.final_rule == "design":
            text = (
                "the design's own rules of selection choose among the open doses, on all patients"
            )
        elif design.final_rule == "utility":
            text = (
                f"the eligible dose with the highest utility at its observed rates, which is "
                f"{design.study_utility}. A tie goes to the lower dose{order}"
            )
        else:
            text = (
                "the lowest eligible dose, unless a higher one's observed rate of response exceeds its "
                f"own by more than {design.stage.margin:g}. A lead of exactly that goes to the lower dose"
                + ". A dose that wins is then compared in the same way with those above it"
                * (design.stage.most_doses > 2)
                + order
            )
        return {"Final dose": text}

    def words(self, design: Described, numbers: dict[str, int]) -> tuple[str, str]:
        return "", "Stop, and select the final dose, or none."

    def reason(self, grounds: Grounds) -> Iterator[str]:
        dose, is_open = grounds.decision.dose, grounds.now.gate.may_select
        yield f"The randomised stage is complete, and {grounds.name(dose)} is selected."
        finalists = [d for d in forward_doses(grounds) if grounds.decision.eligible[d]]
        if len(finalists) > 1:
            yield _deciding_figures(grounds, finalists)
        for other in forward_doses(grounds):
            if is_open[other] and other not in finalists:
                yield grounds.why_not("open dose", other)


def _deciding_figures(grounds: Grounds, doses: list[int]) -> str:
    design, arms = grounds.design, grounds.now.arms
    if design.final_rule == "design":
        return f"The design's own rules chose on all the trial's patients, among {_each(grounds, doses)}."
    if design.final_rule == "utility":
        utility = grounds.plan.study_utility(*observed_rates(arms))
        figures = _each(grounds, doses, [f"{value:z.3f} at " for value in utility])
        return f"The utility at the observed rates is {figures}."
    counts = [f"{r} of {n} at " for r, n in zip(arms.responses, arms.patients, strict=True)]
    return (
        f"From the lowest dose up, responses are {_each(grounds, doses, counts)}. A higher dose needs a "
        f"rate that leads by more than {design.stage.margin:g}."
    )


def _each(grounds: Grounds, doses: list[int], figures: list[str] | None = None) -> str:
    return with_and([f"{figures[dose] if figures else ''}{grounds.name(dose)}" for dose in doses])
