"""Hard safety: too many DLTs in cycle 1 put a dose out for good, with all above it."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from jtite_jax.blocks import beside, counted
from jtite_jax.fields import Count, Rate, Switch, Table
from jtite_jax.patients.follow_up import Array
from jtite_jax.trial.counts import Counts
from jtite_jax.trial.outcomes import STOP
from jtite_jax.trial.plan import Plan
from jtite_jax.trial.records import Choice, Facts
from jtite_jax.trial.rule import Described, Dose, Grounds, Limit, Rules, Scope, Step


def chance_above(limit: float, dlts: Array, assessed: Array) -> np.ndarray:
    """P(their rate > limit) on the counts alone, from a uniform prior."""
    from scipy.special import betaincc  # reading a study need not wait for SciPy

    others = np.maximum(np.subtract(assessed, dlts), 0)
    return np.asarray(betaincc(np.add(1, dlts), 1 + others, limit))


@lru_cache(4)
def chances_above(limit: float, most: int) -> np.ndarray:
    """[patients, events]"""
    return chance_above(limit, np.arange(most + 1), np.arange(most + 1)[:, None])


def _limit(rules: Rules) -> float:
    return rules.hard_safety_limit or rules.toxicity_limit


def excluding_dlts(rules: Rules, most: int, late: bool = False) -> np.ndarray:
    """[most + 1]: the DLTs that fail the test in so many patients; `most + 1` where none do.

    For the safeguard `late_dlts`, two DLTs are enough for the test however few the patients.
    """
    patients, dlts = np.ogrid[: most + 1, : most + 1]
    tested = (patients >= rules.hard_safety_min_patients) | (late & (dlts >= 2))
    unsafe = chances_above(_limit(rules), most) > rules.hard_safety_threshold
    fails = tested & unsafe & (dlts <= patients)
    return np.where(fails.any(1), fails.argmax(1), most + 1)


def the_test(rules: Rules, rate: str) -> str:
    return (
        f"P({rate} > {_limit(rules):g}) > {rules.hard_safety_threshold:g} under a Beta(1, 1) prior"
    )


def the_result(rules: Rules, dlts: int, assessed: int) -> str:
    chance, threshold = chance_above(_limit(rules), dlts, assessed), rules.hard_safety_threshold
    return (
        f"P(toxicity > {_limit(rules):g}) is {beside(float(chance), threshold)}, above the "
        f"threshold of {threshold:g}"
    )


def _fails(plan: Plan, counts: Counts) -> Array:
    return counts.first_cycle_dlts >= plan.numbers["excluding_dlts"][counts.assessed]


class HardSafety(Limit):
    name, scope, title = "hard_safety", Scope.ALWAYS, "Hard safety"
    label, when_randomising = "hard safety", True

    class Keys(Table):
        hard_safety: Switch = True
        hard_safety_limit: Rate | None = None  # it follows toxicity_limit
        hard_safety_threshold: Rate = 0.95
        hard_safety_min_patients: Count = 3

    def is_used(self, design: Described) -> bool:
        return bool(design.rules.hard_safety)

    def numbers(self, design: Described, places: int) -> dict[str, Any]:
        return {"excluding_dlts": excluding_dlts(design.rules, places)}

    def forbids(self, plan: Plan, facts: Facts) -> Array:
        return facts.excluded | plan.at_or_above(_fails(plan, facts.counts))

    def why(self, grounds: Grounds, dose: Dose) -> str:
        plan, counts = grounds.plan, grounds.now.counts
        for failing in np.flatnonzero(_fails(plan, counts) & plan.at_least[:, dose]):
            dlts, assessed = counts.first_cycle_dlts[failing], counts.assessed[failing]
            return (
                f"{grounds.name(failing)} has {counted(dlts, 'DLT')} in cycle 1 in "
                f"{counted(assessed, 'assessed patient')}, so "
                f"{the_result(grounds.design.rules, dlts, assessed)} of hard safety"
            )
        return "hard safety excluded it at an earlier decision"

    def clauses(self, design: Described) -> dict[str, str]:
        fewest = counted(design.rules.hard_safety_min_patients, "assessed patient")
        test = the_test(design.rules, "toxicity in cycle 1")
        return {
            self.title: f"a dose is excluded for good, with all doses above it, once it has at least "
            f"{fewest} and {test}"
        }


class AllExcluded(Step):
    name, action, stop_reason = "hard_safety", STOP, "hard_safety"
    because = "hard safety puts every dose out"

    def is_used(self, design: Described) -> bool:
        return HardSafety().is_used(design)

    def applies(self, choice: Choice) -> Array:
        return choice.now.all_excluded

    def words(self, design: Described, numbers: dict[str, int]) -> tuple[str, str]:
        return "Has hard safety excluded every dose?", "Stop, and select no dose."

    def reason(self, grounds: Grounds) -> Iterator[str]:
        yield "Hard safety has excluded every dose."
        for lowest in np.flatnonzero(grounds.plan.lowest):
            yield grounds.why_not("lowest dose", lowest, [HardSafety()])
