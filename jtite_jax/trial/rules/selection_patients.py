"""The fewest assessed patients at the selected dose: a study's own number, or the safeguard's."""

from jtite_jax.blocks import counted
from jtite_jax.fields import CountFromZero, Table
from jtite_jax.patients.follow_up import Array
from jtite_jax.trial.counts import Counts
from jtite_jax.trial.plan import Plan
from jtite_jax.trial.records import Assessment, Gate, Situation
from jtite_jax.trial.rule import (
    Criterion,
    Described,
    Dose,
    Grounds,
    Problems,
    Rules,
    Safeguard,
    Scope,
    Study,
)


def assessed_to_select(design: Described) -> tuple[int, str]:
    """How many, and by which of the two rules."""
    whole_cohort = design.study.trial.cohort_size * design.rules.guards(SelectTried.name)
    asked = design.rules.selection_patients or 0
    return max((whole_cohort, SelectTried.name), (asked, SelectionPatients.name))


def too_few(plan: Plan, counts: Counts) -> Array:
    return counts.assessed < plan.numbers["selection_patients"]


def untried(plan: Plan, counts: Counts) -> Array:
    return plan.uses["select_tried"] & (counts.assessed < plan.cohort_size)


class SelectTried(Safeguard):
    name, scope, title = "select_tried", Scope.SELECTION, "Selection of a tried dose"

    def counts_behind(self, grounds: Grounds, guarded: Gate, dose: Dose) -> str:
        assessed = counted(grounds.now.counts.assessed[dose], "assessed patient")
        return f"{grounds.name(dose)} has {assessed}"

    def clauses(self, design: Described) -> dict[str, str]:
        fewest = counted(design.study.trial.cohort_size, "assessed patient")
        return {self.title: f"only a dose with at least {fewest} is selected"}


class SelectionPatients(Criterion):
    name, scope = "selection_patients", Scope.SELECTION
    label, when_randomising = "too few patients", True

    class Keys(Table):
        selection_patients: CountFromZero | None = None

    def problems(self, rules: Rules, study: Study) -> Problems:
        most, key = study.trial.max_patients, "trial.max_patients"
        if study.optimisation and not most:
            most, key = study.optimisation.patients, "optimisation.patients"
        if (rules.selection_patients or 0) > most:
            yield self.name, f"is larger than {key}, so no dose could be selected"

    def fails(self, plan: Plan, now: Situation, assessment: Assessment) -> Array:
        return untried(plan, now.counts) | too_few(plan, now.counts)

    def why(self, grounds: Grounds, dose: Dose) -> str:
        fewest, rule = assessed_to_select(grounds.design)
        assessed = counted(grounds.now.counts.assessed[dose], "assessed patient")
        return f"it has {assessed}, where {rule} needs {fewest}"

    def clauses(self, design: Described) -> dict[str, str]:
        fewest, rule = assessed_to_select(design)
        if not fewest and not design.selects_only_tried:
            return {"Selected dose": "it may be one that no patient has had"}
        text = f"it needs at least {counted(fewest, 'assessed patient')}"
        return {"Selected dose": text} if fewest and rule == self.name else {}
