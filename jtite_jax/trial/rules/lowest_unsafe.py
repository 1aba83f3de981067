"""The stop for a lowest dose that is too toxic, and the fit that it shares with its opposite."""

from collections.abc import Iterator
from typing import Any, Literal

import numpy as np

from jtite_jax.blocks import beside
from jtite_jax.fields import Rate, Switch, Table
from jtite_jax.patients.follow_up import Array
from jtite_jax.trial.outcomes import STOP
from jtite_jax.trial.records import Choice
from jtite_jax.trial.rule import Described, Grounds, Step
from jtite_jax.trial.rules.no_dose import unless_closed


def event(design: Described, sign: str) -> str:
    rules = design.rules
    view = " in cycle 1" * (rules.stopping_fit == "first_cycle")
    return f"toxicity{view} {sign} {rules.stopping_limit or rules.toxicity_limit:g}"


def each_of(design: Described, doses: np.ndarray) -> str:
    return f"{'each of ' * int(doses.sum() > 1)}{' and '.join(design.grid.names(doses))}"


class LowestUnsafe(Step):
    name, action, stop_reason = "lowest_unsafe", STOP, "lowest_unsafe"
    title, because = "Lowest unsafe", "the lowest dose is too toxic"

    class Keys(Table):
        stop_lowest_unsafe: Switch = True
        lowest_unsafe_threshold: Rate = 0.8
        stopping_limit: Rate | None = None  # it follows toxicity_limit
        stopping_fit: Literal["first_cycle", "all_cycles"] = "first_cycle"

    def is_used(self, design: Described) -> bool:
        return bool(design.rules.stop_lowest_unsafe)

    def numbers(self, design: Described, places: int) -> dict[str, Any]:
        rules = design.rules
        return {
            "lowest_unsafe_threshold": rules.lowest_unsafe_threshold,
            "stopping_limit": rules.stopping_limit or rules.toxicity_limit,
            "stops_on_first_cycle": rules.stopping_fit == "first_cycle",
        }

    def applies(self, choice: Choice) -> Array:
        unsafe = (
            1 - choice.assessment.p_stopping_safe > choice.plan.numbers["lowest_unsafe_threshold"]
        )
        out = ((choice.now.counts.treated > 0) & unsafe) | choice.now.gate.barriers["hard_safety"]
        return choice.interim & (out | ~choice.plan.lowest).all()

    def words(self, design: Described, numbers: dict[str, int]) -> tuple[str, str]:
        rules, lowest = design.rules, design.grid.lowest
        test = f"tried, with P({event(design, '>')}) > {rules.lowest_unsafe_threshold:g}"
        if lowest.sum() > 1 and rules.hard_safety:
            test = f"excluded by hard safety, or {test}"
        return (
            f"{unless_closed(numbers, rules.start_up)} Has {each_of(design, lowest)} been {test}?",
            "Stop, and select no dose: the lowest is too toxic.",
        )

    def reason(self, grounds: Grounds) -> Iterator[str]:
        threshold = grounds.design.rules.lowest_unsafe_threshold
        yield "The lowest dose is too toxic, so the rule lowest_unsafe stops the trial."
        for dose in np.flatnonzero(grounds.plan.lowest):
            if grounds.now.gate.barriers["hard_safety"][dose]:
                yield f"Hard safety has excluded {grounds.name(dose)}."
            else:
                chance = beside(1 - float(grounds.assessment.p_stopping_safe[dose]), threshold)
                yield (
                    f"At the lowest dose P({event(grounds.design, '>')}) is {chance}, above the "
                    f"threshold of {threshold:g}; counting every cycle, {grounds.dlts_at(dose)}."
                )
