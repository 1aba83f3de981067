"""The stop for a next dose that has had enough patients already."""

from collections.abc import Iterator
from typing import Any

from jtite_jax.blocks import counted
from jtite_jax.fields import Count, Table
from jtite_jax.patients.follow_up import Array
from jtite_jax.trial.outcomes import NONE, STOP, TREAT
from jtite_jax.trial.records import Choice
from jtite_jax.trial.rule import Described, Grounds, Step
from jtite_jax.trial.rules.criteria import Active
from jtite_jax.trial.rules.min_patients import MinPatients
from jtite_jax.trial.rules.selection_patients import SelectionPatients, assessed_to_select


class SufficientInformation(Step):
    name, action, stop_reason = "sufficient_information", STOP, "sufficient_information"
    title, because, compares_doses = "Enough information", "enough is known", True

    class Keys(Table):
        sufficient_patients: Count = 30

    def is_used(self, design: Described) -> bool:
        return bool(design.rules.sufficient_patients < design.study.trial.max_patients)

    def numbers(self, design: Described, places: int) -> dict[str, Any]:
        return {
            "sufficient_patients": design.rules.sufficient_patients,
            "selects_only_active": design.selects_only_active,
        }

    def applies(self, choice: Choice) -> Array:
        enough = choice.now.counts.treated >= choice.plan.numbers["sufficient_patients"]
        is_futile = self.dose(choice) == NONE  # and such a stop is never delayed
        early = choice.failed["min_patients"] & ~is_futile
        return (enough & ~choice.failed["selection_patients"] & ~early)[choice.proposed]

    def dose(self, choice: Choice) -> Array:
        inactive = (
            choice.plan.numbers["selects_only_active"] & choice.failed["active"][choice.proposed]
        )
        return choice.plan.xp.where(inactive, NONE, choice.proposed)

    def words(self, design: Described, numbers: dict[str, int]) -> tuple[str, str]:
        first, last = numbers[self.name] + 1, len(numbers)
        later = f"steps {first} to {last}" if first < last else f"step {last}"
        fewest, _ = assessed_to_select(design)
        assessed = f", {fewest} or more of them assessed" * bool(fewest)
        in_the_trial, waiver = _in_the_trial(design)
        return (
            f"Take the dose that {later} would give.{waiver} Does that dose have at least "
            f"{design.rules.sufficient_patients} patients{assessed}{in_the_trial}?",
            "Stop at once, and select that dose"
            + (" if it is active, and else no dose." if design.selects_only_active else "."),
        )

    def reason(self, grounds: Grounds) -> Iterator[str]:
        rules, treated, dose = (
            grounds.design.rules,
            grounds.now.counts.treated,
            grounds.decision.proposed,
        )
        yield (
            f"The dose that would come next already has enough patients. That is {grounds.name(dose)}, "
            f"with {counted(treated[dose], 'patient')}, and sufficient_patients is "
            f"{rules.sufficient_patients}."
        )
        if grounds.decision.dose == NONE:
            yield f"It is not selected: {Active().why(grounds, dose)}."
        elif treated.sum() < (rules.min_patients or 0):
            yield (
                f"The trial has {treated.sum()} of its min_patients of {rules.min_patients}, which is "
                f"waived as {grounds.design.waiver(float(grounds.assessment.waiver[dose]))}."
            )


def _in_the_trial(design: Described) -> tuple[str, str]:
    """What min_patients adds to the question, and the sentence that waives it."""
    if not (fewest := design.rules.min_patients):
        return "", ""
    text = f", and does the trial have at least {counted(fewest, 'patient')}"
    if waiver := design.waiver():
        waiver = f"{'the start-up is over and ' * design.rules.start_up}{waiver}"
    elif design.selects_only_active:
        waiver = "that dose is not active"
    return text, f" The trial's size does not matter here if {waiver}." * bool(waiver)


def held_back(grounds: Grounds) -> Iterator[str]:
    """Why the trial goes on, where the dose that it has chosen has enough patients."""
    decision, now = grounds.decision, grounds.now
    is_chosen = decision.action == TREAT and not (decision.fills or now.repeating)
    if is_chosen and now.counts.treated[decision.dose] >= grounds.design.rules.sufficient_patients:
        causes = [
            r
            for r in (SelectionPatients(), MinPatients())
            if decision.failed[r.name][decision.dose]
        ]
        yield (
            f"{grounds.name(decision.dose)} has reached sufficient_patients, but the trial goes on: "
            f"{'; and '.join(rule.why(grounds, decision.dose) for rule in causes)}."
        )
