"""Early in a trial, a lack of activity does not stop it."""

from collections.abc import Iterator

from jtite_jax.fields import CountFromZero, Table
from jtite_jax.patients.follow_up import Array
from jtite_jax.trial.outcomes import TREAT
from jtite_jax.trial.records import Choice
from jtite_jax.trial.rule import Described, Grounds, Step


class SafetyAlone(Step):
    name, action, compares_doses = "safety_alone", TREAT, True

    class Keys(Table):
        futility_after_patients: CountFromZero = 0

    def is_used(self, design: Described) -> bool:
        return design.rules.futility_after_patients > 0 and "Active" in design.criteria()

    def applies(self, choice: Choice) -> Array:
        return choice.safety_alone

    def words(self, design: Described, numbers: dict[str, int]) -> tuple[str, str]:
        return (
            "Is no dose eligible?",
            "Waive the need to be active, and treat the next cohort at the eligible dose "
            f"with {design.best}.",
        )

    def reason(self, grounds: Grounds) -> Iterator[str]:
        yield "No dose that could come next passes both criteria, so the toxicity criterion alone decides."
