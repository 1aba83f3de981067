"""Which doses go forward to the randomised stage, once the escalation has selected one."""

from typing import Any

import numpy as np

from jtite_jax.blocks import counted
from jtite_jax.fields import dose_name
from jtite_jax.patients.follow_up import Array
from jtite_jax.trial.outcomes import NONE
from jtite_jax.trial.plan import Plan
from jtite_jax.trial.records import Assessment, Facts, Situation
from jtite_jax.trial.rule import Described, Dose, Grounds, Limit, OfTheStage, Scope
from jtite_jax.trial.state import MOST_FORWARD, NONE_FORWARD


def going_forward(
    plan: Plan, now: Situation, assessment: Assessment, selectable: Array, selected: Array
) -> Array:
    """[MOST_FORWARD]: from the least toxic up. `selectable` is the mask of those that could have been."""
    numbers = plan.numbers
    others = selectable & now.gate.may_compare & numbers["listed"]
    others &= plan.below(selected) | ~numbers["and_lower"]
    chosen = plan.only(selected) & numbers["listed"]
    for _ in range(MOST_FORWARD):
        best = plan.only(assessment.best(others & ~chosen, assessment.merit))
        chosen |= best & (chosen.sum() < numbers["forward_doses"])
    return by_toxicity(plan.at_least, chosen, assessment.toxicity)


def by_toxicity(at_least: Array, doses: Array, toxicity: Array) -> Array:
    """[MOST_FORWARD]: in the grid's order, and where that says nothing by the estimates; then NONE."""
    xp, ordered = doses.__array_namespace__(), []
    # A dose counts as no less toxic than any below it, and of equals the first in column order wins.
    height = xp.where(doses[:, None] & at_least, toxicity[:, None], 0).max(0)
    for _ in range(MOST_FORWARD):
        ordered.append(xp.where(doses.any(), xp.where(doses, height, np.inf).argmin(), NONE))
        doses = doses & (np.arange(len(doses)) != ordered[-1])
    return xp.stack(ordered).astype(np.int32)


def _standing_alone(design: Described) -> np.ndarray:
    """With no data, a model's prior orders the doses; without a model, the study's list does."""
    grid, listed = design.grid, design.stage.listed
    place = np.array([listed.index(dose) if dose in listed else NONE for dose in grid.doses])
    rates = design.prior_rates().get("toxicity", place[:, None]).mean(1)
    return np.asarray(by_toxicity(grid.at_least, place != NONE, rates))


class NotForward(OfTheStage, Limit):
    name, scope, label = "not_forward", Scope.ALWAYS, "not in the stage"
    implied_by = ("barred",)

    def numbers(self, design: Described, places: int) -> dict[str, Any]:
        stage = design.stage
        return {
            "listed": [not stage.listed or dose in stage.listed for dose in design.grid.doses],
            "forward_doses": stage.most_doses,
            "and_lower": stage.choose == "and_lower",
            "first_forward": NONE_FORWARD if design.escalates else _standing_alone(design),
        }

    def forbids(self, plan: Plan, facts: Facts) -> Array:
        return ~plan.only(facts.stage.forward[:, None]).any(0)

    def why(self, grounds: Grounds, dose: Dose) -> str:
        return "it did not go forward"

    def clauses(self, design: Described) -> dict[str, str]:
        stage, named = design.stage, ", ".join(map(dose_name, design.stage.listed))
        if not design.escalates:
            doses = [design.grid.doses[dose] for dose in _standing_alone(design) if dose != NONE]
            return {
                "Doses compared": f"from the lowest up, these are {', '.join(map(dose_name, doses))}"
            }
        suspect = (
            f"at least two DLTs in {100 * design.rules.toxicity_limit:g}% or more of its assessed "
            "patients, alone or together with all doses below it"
        )
        text = "the selected dose goes forward alone, as an expansion cohort"
        if stage.listed:
            text = (
                f"of {named}, each goes forward that was selected or could have been. Only the "
                f"selected dose may have {suspect}. If none qualifies, the trial ends with the "
                "escalation's selection"
            )
        elif stage.most_doses > 1:
            below = " and lie below it" * (stage.choose == "and_lower")
            text = (
                f"up to {counted(stage.most_doses, 'dose')} go forward: the selected one, and the next "
                f"best of those that could have been selected{below}. No further dose may have "
                f"{suspect}. If fewer qualify, the stage runs with those"
            )
        return {
            "Start of the stage": "it starts once the escalation has selected a dose",
            "Going forward": text,
        }
