"""Patients are randomised among the open doses, and a dose that closes stays closed."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from jtite_jax.blocks import beside, counted, with_and
from jtite_jax.patients.follow_up import Array
from jtite_jax.trial.arms import Arms
from jtite_jax.trial.outcomes import NONE, RANDOMISE, STOP
from jtite_jax.trial.plan import Plan
from jtite_jax.trial.records import Choice, Facts, Gate, Situation
from jtite_jax.trial.rule import Described, Dose, Grounds, Limit, OfTheStage, Scope, Step
from jtite_jax.trial.rules.hard_safety import chance_above, chances_above
from jtite_jax.trial.state import TrialState


def places_left(plan: Plan, arms: Arms, gate: Gate) -> Array:
    """[doses], once the stage has begun."""
    return plan.xp.maximum(plan.numbers["stage_patients"] - arms.patients, 0) * gate.may_treat


def with_closures(state: TrialState, now: Situation) -> TrialState:
    """A dose that is out when a patient is randomised, or at a recorded meeting, is closed for good."""
    is_out = ~now.gate.may_treat & ~now.gate.barriers["not_forward"] & now.randomising
    return state._replace(stage=state.stage._replace(closed=state.stage.closed | is_out))


def forward_doses(grounds: Grounds) -> list[int]:
    return [dose for dose in grounds.decision.forward.tolist() if dose != NONE]


class Futile(OfTheStage, Limit):
    name, scope, label = "futile", Scope.ALWAYS, "futility"
    implied_by = ("not_forward",)

    def is_used(self, design: Described) -> bool:
        return super().is_used(design) and bool(design.stage.futility_after)

    def numbers(self, design: Described, places: int) -> dict[str, Any]:
        stage, limit = design.stage, design.study.rules.activity_limit
        too_few = chances_above(limit, places) < stage.futility_threshold
        return {"futility_after": stage.futility_after, "responses_to_go_on": too_few.sum(1)}

    def forbids(self, plan: Plan, facts: Facts) -> Array:
        arms, numbers = facts.arms, plan.numbers
        too_few = arms.responses < numbers["responses_to_go_on"][arms.known]
        return too_few & (arms.finished >= numbers["futility_after"])

    def why(self, grounds: Grounds, dose: Dose) -> str:
        arms, threshold = grounds.now.arms, grounds.design.stage.futility_threshold
        limit = grounds.design.study.rules.activity_limit
        chance = float(chance_above(limit, arms.responses[dose], arms.known[dose]))
        return (
            f"it has {counted(arms.responses[dose], 'response')} in "
            f"{counted(arms.known[dose], 'patient')}, so P(activity > {limit:g}) is "
            f"{beside(chance, threshold)}, below the threshold of {threshold:g} for futility"
        )

    def clauses(self, design: Described) -> dict[str, str]:
        stage, limit = design.stage, design.study.rules.activity_limit
        return {
            "Futility": f"once the response window has passed for {stage.futility_after} of the "
            f"patients who count at a dose, it closes if P(activity > {limit:g}) < "
            f"{stage.futility_threshold:g} under a Beta(1, 1) prior. The test is put to all whose window "
            "has passed or who have responded already; a patient who left without a response counts as "
            "having none"
        }


class ClosedEarlier(OfTheStage, Limit):
    name, scope, label = "closed_earlier", Scope.ALWAYS, "closed earlier"
    implied_by = ("hard_safety", "late_dlts", "futile")

    def forbids(self, plan: Plan, facts: Facts) -> Array:
        return facts.stage.closed

    def why(self, grounds: Grounds, dose: Dose) -> str:
        return "it closed earlier in the stage"

    def clauses(self, design: Described) -> dict[str, str]:
        tests = {
            "hard safety": design.rules.hard_safety,
            "the rule for too many DLTs": design.rules.guards("late_dlts"),
        }
        text = "no rule closes a dose for its DLTs"
        if on := " or ".join(name for name, is_on in tests.items() if is_on):
            text = (
                f"a dose closes, with all above it, if {on} puts it out on all the trial's patients"
            )
        return {
            "Closing a dose": f"{text}. The rules for steps up do not apply in this stage",
            "Closed for good": "the rules are applied before each patient is randomised, and at each "
            "meeting. A dose that closes stays closed, and its places go to no other",
        }


class AllClosed(OfTheStage, Step):
    name, action, stop_reason = "all_doses_closed", STOP, "all_doses_closed"
    because = "every dose of the randomised stage is closed"

    def applies(self, choice: Choice) -> Array:
        return ~choice.now.gate.may_treat.any()

    def words(self, design: Described, numbers: dict[str, int]) -> tuple[str, str]:
        return "Is every dose closed?", "Stop, and select no dose."

    def reason(self, grounds: Grounds) -> Iterator[str]:
        yield "Every dose of the randomised stage is closed, so none is selected."


class Randomise(OfTheStage, Step):
    name, action = "randomise", RANDOMISE

    def numbers(self, design: Described, places: int) -> dict[str, Any]:
        return {
            "stage_patients": design.stage.patients,
            "count_earlier": design.stage.count_earlier,
        }

    def applies(self, choice: Choice) -> Array:
        return ~choice.now.enrolment_over

    def clauses(self, design: Described) -> dict[str, str]:
        stage, patients = design.stage, counted(design.stage.patients, "patient")
        text = f"each dose takes {patients} of the stage, and only these count in its own rates"
        if stage.count_earlier:
            text = f"each dose is filled to {patients}. Its earlier patients count in its own rates too"
        return {
            "Places": f"{text}. A patient who leaves is not replaced",
            "Randomisation": "patients are randomised equally, in permuted blocks, among the open "
            "doses that have a place. Nobody waits for another's outcome",
        }

    def words(self, design: Described, numbers: dict[str, int]) -> tuple[str, str]:
        return "Has an open dose a place left?", "Randomise among the open doses that have one."

    def reason(self, grounds: Grounds) -> Iterator[str]:
        stage, doses = grounds.design.stage, np.flatnonzero(grounds.now.stage_places)
        yield (
            f"Each open dose takes {counted(stage.patients, 'patient')}"
            f"{', counting its earlier ones' * stage.count_earlier}, and "
            f"{with_and([grounds.name(dose) for dose in doses])} "
            f"{'have' if doses[1:].size else 'has'} places left."
        )
        if doses[1:].size:
            yield "The trial's own system draws the lots, in permuted blocks."
