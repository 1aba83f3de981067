"""Early in a trial, a lack of activity does not stop it."""

from collections.abc import Iterator
from typing import Any

from jtite_jax.fields import (
    CountFromZero,
    Table,
)
from jtite_jax.patients.follow_up import Array
from jtite_jax.trial.outcomes import TREAT
from jtite_jax.trial.plan import Plan
from jtite_jax.trial.records import Choice, Situation
from jtite_jax.trial.rule import (
    Described,
    Grounds,
    Step,
)


class SafetyAlone(Step):
    name, action, compares_doses = "safety_alone", TREAT, True

    class Keys(Table):
        futility_after_patients: CountFromZero = 0

    def is_used(self, design: Described) -> bool:
        return design.rules.futility_after_patients > 0 and "Active" in design.criteria()

    def numbers(self, design: Described, places: int) -> dict[str, Any]:
        return {"futility_after_patients": design.rules.futility_after_patients}

    def applies(self, plan: Plan, now: Situation, choice: Choice) -> Array:
        return choice.safety_alone

    def dose(self, plan: Plan, now: Situation, choice: Choice) -> Array:
        return choice.proposed

    def words(self, design: Described, numbers: dict[str, int]) -> tuple[str, str]:
        return (
            "Is no dose eligible?",
            "Waive the need to be active, and treat the next cohort at the eligible dose "
            f"with {design.best}.",
        )

    def reason(self, grounds: Grounds) -> Iterator[str]:
        yield "No dose that could come next passes both criteria, so the toxicity criterion alone decides."
