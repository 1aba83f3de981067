"""How a cohort is opened, filled and awaited.

Its places are counted by `CohortRules`, which a listing needs to tell its cohorts apart.
"""

from collections.abc import Iterator

from jtite_jax.blocks import counted
from jtite_jax.fields import dose_name
from jtite_jax.patients.cohorts import awaited_until
from jtite_jax.patients.follow_up import Array
from jtite_jax.trial.outcomes import TREAT, WAIT
from jtite_jax.trial.records import Choice, Gate
from jtite_jax.trial.rule import Described, Dose, Grounds, Safeguard, Scope, Step, dlts_in


class PauseCohort(Safeguard):
    name, scope, title = "pause_cohort", Scope.COHORT, "Pause of a toxic cohort"

    def counts_behind(self, grounds: Grounds, guarded: Gate, dose: Dose) -> str:
        latest = grounds.now.latest
        return f"{grounds.latest_cohort()} {dlts_in(latest.dlts, latest.assessed, latest.size)}"

    def clauses(self, design: Described) -> dict[str, str]:
        limit = f"{design.rules.toxicity_limit * 100:g}%"
        text = (
            "a cohort takes nobody more while it has two DLTs or more, in at least "
            f"{limit} of its assessed patients"
        )
        return {self.title: text}


class ReplaceLeavers(Safeguard):
    name, scope, title = "replace_leavers", Scope.COHORT, "Replacement of leavers"

    def counts_behind(self, grounds: Grounds, guarded: Gate, dose: Dose) -> str:
        latest = grounds.now.latest
        leavers = counted(latest.leavers, "patient")
        return f"{grounds.latest_cohort()} {leavers} of {latest.size} who left unevaluated"

    def clauses(self, design: Described) -> dict[str, str]:
        return {self.title: "a patient who leaves unevaluated frees a place in the cohort"}


class FirstCohort(Step):
    name, action = "first_cohort", TREAT

    def applies(self, choice: Choice) -> Array:
        return choice.now.counts.treated.sum() == 0

    def dose(self, choice: Choice) -> Array:
        return choice.plan.start

    def words(self, design: Described, numbers: dict[str, int]) -> tuple[str, str]:
        start = dose_name(design.grid.starting_dose)
        return "Has nobody been treated yet?", f"Treat at the starting dose, {start}."

    def reason(self, grounds: Grounds) -> Iterator[str]:
        yield f"No patient started before {grounds.today}, so the trial begins at its starting dose."


class FillCohort(Step):
    name, action = "fill_cohort", TREAT

    def applies(self, choice: Choice) -> Array:
        return choice.now.free_places > 0

    def dose(self, choice: Choice) -> Array:
        return choice.now.current

    def words(self, design: Described, numbers: dict[str, int]) -> tuple[str, str]:
        return (
            "Has the latest cohort a free place, with enrolment open and its dose still allowed?",
            "Fill it at that dose.",
        )

    def reason(self, grounds: Grounds) -> Iterator[str]:
        yield (
            "The latest cohort is not full, and is filled at its dose "
            "(--close-cohort counts it as complete)."
        )


class CohortPending(Step):
    name, action = "cohort_pending", WAIT

    def applies(self, choice: Choice) -> Array:
        return choice.now.pending & ~choice.stopped

    def words(self, design: Described, numbers: dict[str, int]) -> tuple[str, str]:
        trial, outside = design.study.trial, " outside backfill" * design.rules.backfill
        joining = "; a patient who comes may join a cohort that can still grow"
        return (
            f"Is any patient{outside} still in {design.awaited}, with no DLT so far?",
            f"Wait{joining * (trial.largest_cohort > trial.cohort_size)}.",
        )

    def reason(self, grounds: Grounds) -> Iterator[str]:
        yield f"Not every patient has been followed through {grounds.design.awaited}."
        yield grounds.wait_for(awaited_until(grounds.patients, grounds.plan.windows))
