"""Where no other step applies, the next cohort has the dose that the design prefers."""

from collections.abc import Iterator

from jtite_jax.patients.follow_up import Array
from jtite_jax.trial.outcomes import TREAT
from jtite_jax.trial.records import Choice
from jtite_jax.trial.rule import Described, Grounds, Step


class BestEligible(Step):
    name, action, compares_doses = "best_eligible", TREAT, True

    def applies(self, choice: Choice) -> Array:
        return True

    def words(self, design: Described, numbers: dict[str, int]) -> tuple[str, str]:
        return "", f"Treat the next cohort at the eligible dose with {design.best}."

    def reason(self, grounds: Grounds) -> Iterator[str]:
        yield from grounds.design.why_this_move(grounds)
        dose = grounds.name(grounds.decision.dose)
        yield f"Of the doses that can be given, {dose} has {grounds.design.best}."
