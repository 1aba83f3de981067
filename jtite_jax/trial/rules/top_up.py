"""After the end of enrolment, a dose that would be selected is given the patients that it lacks."""

from collections.abc import Iterator
from typing import Annotated

import numpy as np
from pydantic import Field

from jtite_jax.arrays import count_each
from jtite_jax.blocks import counted
from jtite_jax.fields import CountFromZero, Table
from jtite_jax.patients.cohorts import at_limit, suspect
from jtite_jax.patients.follow_up import TOP_UP, Array, assessed, evaluable, observe
from jtite_jax.trial.outcomes import NONE, TREAT
from jtite_jax.trial.plan import Plan
from jtite_jax.trial.records import Choice, Facts, Gate
from jtite_jax.trial.rule import Described, Grounds, Step
from jtite_jax.trial.rules.selection_patients import untried
from jtite_jax.trial.state import MAX_PATIENTS


def shortfalls(plan: Plan, facts: Facts, gate: Gate, room: Array) -> Array:
    """[doses]: what each lacks of `selection_patients`, if the rules and the places left allow it all."""
    xp, patients, now, limit = plan.xp, facts.patients, facts.now, plan.toxicity_limit
    added = patients.enrolled & (patients.cohort == TOP_UP)
    staying, seen, dlts = (
        count_each(patients.dose, who, plan.doses)
        for who in (
            evaluable(patients, now, plan.windows),
            added & assessed(patients, now, plan.windows),
            added & observe(patients, now, plan.windows)[0].event,
        )
    )
    lacking = xp.maximum(plan.numbers["selection_patients"].astype(np.int32) - staying, 0)
    # Whoever was enrolled beyond the trial's size has taken one of these places too.
    left = plan.numbers["top_up_patients"] - added.sum() + xp.minimum(room, 0)
    # The safeguards treat those who were added at a dose as they treat a cohort.
    paused = plan.uses["pause_cohort"] & suspect(dlts, seen, limit)
    above_toxic = plan.uses["coherence"] & plan.above(at_limit(dlts, seen, limit))
    allowed = gate.may_treat & (facts.counts.assessed > 0) & ~paused & ~above_toxic
    return xp.where(allowed & (lacking <= left), lacking, 0)


def topped_up_last(facts: Facts) -> Array:
    """The dose of the newest patient who was added, or NONE."""
    patients = facts.patients
    xp, added = patients.xp, patients.enrolled & (patients.cohort == TOP_UP)
    newest = xp.where(added, np.arange(len(added)), -1).max()
    return xp.where(newest >= 0, patients.dose[newest], NONE)


class TopUpStep(Step):
    action, is_optional = TREAT, True

    def is_used(self, design: Described) -> bool:
        return bool(design.rules.top_up_patients and design.rules.selection_patients)

    def applies(self, choice: Choice) -> Array:
        dose = self.dose(choice)
        return choice.ending & (dose != NONE) & (choice.now.shortfalls[dose] > 0)

    def _lacks(self, grounds: Grounds) -> str:
        dose, rules = grounds.decision.dose, grounds.design.rules
        return (
            f"It lacks {counted(int(grounds.now.shortfalls[dose]), 'evaluable patient')} of the "
            f"{rules.selection_patients} that selection_patients needs, and top_up_patients allows "
            f"{rules.top_up_patients} in all."
        )


class FillTopUp(TopUpStep):
    name = "fill_top_up"

    def dose(self, choice: Choice) -> Array:
        return choice.now.topping_up

    def words(self, design: Described, numbers: dict[str, int]) -> tuple[str, str]:
        return "Is a dose being topped up, and can that be completed?", "Complete it."

    def reason(self, grounds: Grounds) -> Iterator[str]:
        yield f"{grounds.name(grounds.decision.dose)} is being topped up. {self._lacks(grounds)}"


class TopUp(TopUpStep):
    name = "top_up"

    class Keys(Table):
        top_up_patients: Annotated[CountFromZero, Field(le=MAX_PATIENTS)] | None = None

    def dose(self, choice: Choice) -> Array:
        now = choice.now
        would_do = (
            choice.but_for_patients & (now.shortfalls > 0) & ~untried(choice.plan, now.counts)
        )
        return choice.assessment.best(choice.finalists | would_do, choice.assessment.merit)

    def clauses(self, design: Described) -> dict[str, str]:
        rules = design.rules
        safeguards = ". Those who are added at a dose count as a cohort for the safeguards"
        return {
            "Topping up": f"up to {counted(rules.top_up_patients, 'patient')} may be added after the end "
            f"of enrolment. A dose can be topped up if it has an assessed patient, is allowed as a next "
            f"step, and the places left bring it to {rules.selection_patients} evaluable patients"
            + safeguards
            * (rules.guards("pause_cohort") or rules.guards("coherence"))
        }

    def words(self, design: Described, numbers: dict[str, int]) -> tuple[str, str]:
        return (
            "Has enrolment ended, and would a dose that can be topped up be selected, but for its "
            f"having fewer than {design.rules.selection_patients} assessed patients?",
            "Top it up. The selection is made again after their follow-up.",
        )

    def reason(self, grounds: Grounds) -> Iterator[str]:
        yield grounds.ended()
        yield f"{grounds.name(grounds.decision.dose)} would be selected, if it had enough patients."
        yield f"{self._lacks(grounds)} The selection is made again after their follow-up."
