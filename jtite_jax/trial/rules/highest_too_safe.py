"""The stop for a highest dose that is well below the limit of toxicity."""

from collections.abc import Iterator

import numpy as np

from jtite_jax.blocks import beside
from jtite_jax.fields import Rate, Switch, Table
from jtite_jax.patients.cohorts import at_limit
from jtite_jax.patients.follow_up import Array
from jtite_jax.trial.counts import Counts
from jtite_jax.trial.outcomes import STOP
from jtite_jax.trial.plan import Plan
from jtite_jax.trial.records import Choice
from jtite_jax.trial.rule import Described, Grounds, Step
from jtite_jax.trial.rules.lowest_unsafe import each_of, event
from jtite_jax.trial.rules.no_dose import unless_closed


def refuted(plan: Plan, counts: Counts) -> Array:
    """With the safeguard late_dlts, a highest dose's DLTs of any cycle forbid this stop."""
    toxic = at_limit(counts.dlts, counts.assessed, plan.toxicity_limit)
    return plan.uses["late_dlts"] & (toxic & plan.highest).any()


class HighestTooSafe(Step):
    name, action, stop_reason = "highest_too_safe", STOP, "highest_too_safe"
    title, because = "Highest too safe", "the highest dose is too safe"

    class Keys(Table):
        stop_highest_too_safe: Switch = True
        highest_too_safe_threshold: Rate = 0.8

    def is_used(self, design: Described) -> bool:
        return bool(design.rules.stop_highest_too_safe)

    def applies(self, choice: Choice) -> Array:
        too_safe = (
            choice.assessment.p_stopping_safe > choice.plan.numbers["highest_too_safe_threshold"]
        )
        each = ((choice.now.counts.tried & too_safe) | ~choice.plan.highest).all()
        return choice.interim & each & ~refuted(choice.plan, choice.now.counts)

    def words(self, design: Described, numbers: dict[str, int]) -> tuple[str, str]:
        rules, highest = design.rules, each_of(design, design.grid.highest)
        test = f"tried, with P({event(design, '<')}) > {rules.highest_too_safe_threshold:g}"
        if rules.guards("late_dlts"):
            test += f" and a share of DLTs below {100 * rules.toxicity_limit:g}%"
        return (
            f"{unless_closed(numbers, rules.start_up)} Has {highest} been {test}?",
            "Stop, and select no dose: the highest is too safe.",
        )

    def reason(self, grounds: Grounds) -> Iterator[str]:
        threshold = grounds.design.rules.highest_too_safe_threshold
        yield "Even the highest dose is well below the limit, so the rule highest_too_safe stops the trial."
        for dose in np.flatnonzero(grounds.plan.highest):
            chance = beside(grounds.assessment.p_stopping_safe[dose], threshold)
            yield (
                f"At the highest dose P({event(grounds.design, '<')}) is {chance}, above the "
                f"threshold of {threshold:g}; counting every cycle, {grounds.dlts_at(dose)}."
            )
