"""With no eligible dose the trial waits for follow-up, if its design does, and then stops."""

from collections.abc import Iterator

import numpy as np

from jtite_jax.patients.follow_up import Array
from jtite_jax.trial.outcomes import NONE, STOP, WAIT
from jtite_jax.trial.records import Choice
from jtite_jax.trial.rule import Described, Grounds, Step


def nearest_dose(grounds: Grounds) -> Iterator[str]:
    """Why not the dose that came nearest; or, where none is safe and allowed, the lowest."""
    decision, gate, assessment = grounds.decision, grounds.now.gate, grounds.assessment
    allowed = gate.may_select if decision.final else gate.may_treat & assessment.candidate
    if (left := allowed & ~decision.failed["safe"]).any():
        active = left & ~decision.failed["active"]
        ranking = (
            np.where(active, assessment.merit, -np.inf) if active.any() else assessment.p_active
        )
        yield grounds.why_not("dose that came nearest", np.where(left, ranking, -np.inf).argmax())
    else:
        for lowest in np.flatnonzero(grounds.plan.lowest):
            yield grounds.why_not("lowest dose", lowest)


def unless_closed(numbers: dict[str, int], starting_up: bool = False) -> str:
    start_up = "during the start-up, and " * starting_up
    return f"Skip this step {start_up}once step {numbers['final_follow_up']} has closed enrolment."


class NothingEligibleYet(Step):
    name, action, compares_doses = "nothing_eligible_yet", WAIT, True

    def is_used(self, design: Described) -> bool:
        return bool(design.settings.waits)

    def applies(self, choice: Choice) -> Array:
        return ~choice.closed & (choice.proposed == NONE) & choice.may_wait

    def words(self, design: Described, numbers: dict[str, int]) -> tuple[str, str]:
        return (
            f"{unless_closed(numbers)} Is no dose eligible, with follow-up unfinished?",
            "Wait, and decide again in a cycle.",
        )

    def reason(self, grounds: Grounds) -> Iterator[str]:
        yield "No dose can be given now, but follow-up is unfinished: decide again in a cycle."
        yield from nearest_dose(grounds)


class NoAdmissibleDose(Step):
    name, action, stop_reason = "no_admissible_dose", STOP, "no_admissible_dose"
    because, compares_doses = "no dose qualifies", True

    def applies(self, choice: Choice) -> Array:
        return ~choice.closed & (choice.proposed == NONE)

    def words(self, design: Described, numbers: dict[str, int]) -> tuple[str, str]:
        below = design.rules.futility_after_patients
        when = f" (it is waived before {below} patients)" * (
            below <= design.study.trial.max_patients
        )
        waived = f", even with the need to be active waived{when}" * ("safety_alone" in numbers)
        return (
            f"{unless_closed(numbers)} Is no dose eligible{waived}?",
            "Stop, and select no dose.",
        )

    def reason(self, grounds: Grounds) -> Iterator[str]:
        if grounds.now.follow_up_over:
            yield "No dose can be given, and no follow-up is left to change that."
        else:
            yield "No dose can be given, and this design does not wait for follow-up."
        yield from nearest_dose(grounds)
