"""What a design's own estimates ask of a dose. Each method words these for its protocol."""

from jtite_jax.fields import Probability, Table
from jtite_jax.patients.follow_up import Array
from jtite_jax.trial.plan import Plan
from jtite_jax.trial.records import Assessment, Situation
from jtite_jax.trial.rule import Criterion, Described, Dose, Grounds, Scope, too_low


class Safe(Criterion):
    name, scope = "safe", Scope.ALWAYS
    label, when_randomising = "P(safe) too low", True

    class Keys(Table):
        safety_threshold: Probability = 0.2

    def fails(self, plan: Plan, now: Situation, assessment: Assessment) -> Array:
        return ~(assessment.exempt | (assessment.p_safe > plan.numbers["safety_threshold"]))

    def why(self, grounds: Grounds, dose: Dose) -> str:
        threshold = grounds.design.rules.safety_threshold
        return too_low("its P(safe)", grounds.assessment.p_safe[dose], threshold)

    def clauses(self, design: Described) -> dict[str, str]:
        return design.criteria()


class Active(Criterion):
    name, scope = "active", Scope.ALWAYS
    label, when_randomising = "P(active) too low", True

    class Keys(Table):
        activity_threshold: Probability = 0.2

    def fails(self, plan: Plan, now: Situation, assessment: Assessment) -> Array:
        return ~(assessment.exempt | (assessment.p_active > plan.numbers["activity_threshold"]))

    def why(self, grounds: Grounds, dose: Dose) -> str:
        threshold = grounds.design.rules.activity_threshold
        return too_low("its P(active)", grounds.assessment.p_active[dose], threshold)


class Direction(Criterion):
    name, scope = "direction", Scope.NEXT_STEP
    implied_by = ("failed_dose", "off_path", "above_unpassed")

    def label_for(self, design: Described) -> str:
        return design.refused

    def fails(self, plan: Plan, now: Situation, assessment: Assessment) -> Array:
        return ~assessment.candidate

    def clauses(self, design: Described) -> dict[str, str]:
        return design.moves()


class Selectable(Criterion):
    name, scope = "selectable", Scope.SELECTION
    when_randomising = True

    def fails(self, plan: Plan, now: Situation, assessment: Assessment) -> Array:
        return ~(assessment.selection_margin > 0)

    def label_for(self, design: Described) -> str:
        return design.unselectable

    def why(self, grounds: Grounds, dose: Dose) -> str:
        return grounds.design.why_unselectable(grounds.assessment.merit[dose], grounds.details)

    def clauses(self, design: Described) -> dict[str, str]:
        return design.selection()
