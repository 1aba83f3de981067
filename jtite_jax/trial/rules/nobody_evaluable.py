"""A cohort that left unevaluated allows no step up, and is repeated."""

from collections.abc import Iterator

from jtite_jax.patients.follow_up import Array
from jtite_jax.trial.outcomes import TREAT
from jtite_jax.trial.plan import Plan
from jtite_jax.trial.records import Choice, Facts
from jtite_jax.trial.rule import Described, Dose, Grounds, Limit, Scope, Step


class AboveUnevaluated(Limit):
    name, scope = "above_unevaluated", Scope.NEXT_STEP
    label = "nobody evaluable below"

    def forbids(self, plan: Plan, facts: Facts) -> Array:
        return facts.latest.all_left & plan.above(plan.only(facts.current))

    def why(self, grounds: Grounds, dose: Dose) -> str:
        return "it has nobody evaluable below"

    def clauses(self, design: Described) -> dict[str, str]:
        text = "if the whole latest cohort left unevaluated, the next dose is not above its dose"
        return {"Nobody assessed": text}


class RepeatCohort(Step):
    name, action = "repeat_cohort", TREAT

    def applies(self, choice: Choice) -> Array:
        return choice.now.repeating

    def dose(self, choice: Choice) -> Array:
        return choice.now.current

    def words(self, design: Described, numbers: dict[str, int]) -> tuple[str, str]:
        return (
            "Did the whole latest cohort leave unevaluated, with enrolment open and its dose still allowed?",
            "Treat a new cohort at that dose.",
        )

    def reason(self, grounds: Grounds) -> Iterator[str]:
        yield "Every patient of the latest cohort left unevaluated, so its places are filled again."
