"""The fewest patients in the trial before an early stop may select a dose."""

from jtite_jax.blocks import counted
from jtite_jax.fields import CountFromZero, Table
from jtite_jax.patients.follow_up import Array
from jtite_jax.trial.counts import Counts
from jtite_jax.trial.plan import Plan
from jtite_jax.trial.records import Assessment, Situation
from jtite_jax.trial.rule import Criterion, Described, Dose, Grounds, Problems, Rules, Scope, Study


def too_early(plan: Plan, counts: Counts) -> Array:
    return counts.treated.sum() < plan.numbers["min_patients"]


class MinPatients(Criterion):
    name, scope = "min_patients", Scope.SELECTION
    label = "too few in the trial"

    class Keys(Table):
        min_patients: CountFromZero | None = None

    def problems(self, rules: Rules, study: Study) -> Problems:
        if (rules.min_patients or 0) > study.trial.max_patients:
            yield self.name, "is larger than trial.max_patients, so no dose could be selected"

    def is_used(self, design: Described) -> bool:
        return bool(design.rules.min_patients)

    def fails(self, plan: Plan, now: Situation, assessment: Assessment) -> Array:
        waived = ~now.starting_up & (assessment.waiver > 0)
        return too_early(plan, now.counts) & ~waived

    def why(self, grounds: Grounds, dose: Dose) -> str:
        enrolled = counted(grounds.now.counts.treated.sum(), "patient")
        return f"the trial has {enrolled}, where min_patients needs {grounds.design.rules.min_patients}"

    def clauses(self, design: Described) -> dict[str, str]:
        fewest = counted(design.rules.min_patients, "patient")
        unless = f", unless {waiver}" if (waiver := design.waiver()) else ""
        return {
            "Fewest patients": f"no early stop selects a dose before {fewest}{unless}; stops for "
            "safety or futility are never delayed"
        }
