"""The safeguard that puts hard safety's test to the DLTs of every cycle."""

from typing import Any

import numpy as np

from jtite_jax.blocks import counted
from jtite_jax.patients.follow_up import Array
from jtite_jax.trial.counts import Counts
from jtite_jax.trial.plan import Plan
from jtite_jax.trial.records import Facts, Gate
from jtite_jax.trial.rule import Described, Dose, Grounds, Limit, Safeguard, Scope
from jtite_jax.trial.rules.hard_safety import excluding_dlts, the_result, the_test


def _fails(plan: Plan, counts: Counts) -> tuple[Array, Array]:
    """On each dose's own patients, and on its pool."""
    table = plan.numbers["late_excluding_dlts"]
    pooled = plan.pooled(counts.dlts) >= table[plan.pooled(counts.assessed)]
    return counts.dlts >= table[counts.assessed], pooled


def _evidence(grounds: Grounds, dose: Dose) -> tuple[str, int, int]:
    """The counts that put a dose out, in words; and their DLTs and assessed patients."""
    plan, counts = grounds.plan, grounds.now.counts
    alone, pooled = (fails & plan.at_least[:, dose] for fails in _fails(plan, counts))
    if alone.any() or not pooled.any():
        at = alone.argmax() if alone.any() else dose
        return grounds.dlts_at(at), counts.dlts[at], counts.assessed[at]
    at = pooled.argmax()
    return grounds.dlts_up_to(at), plan.pooled(counts.dlts)[at], plan.pooled(counts.assessed)[at]


class LateDlts(Safeguard, Limit):
    name, scope, title = "late_dlts", Scope.ALWAYS, "Too many DLTs"
    label, when_randomising = "too many DLTs", True
    implied_by = ("hard_safety",)

    def numbers(self, design: Described, places: int) -> dict[str, Any]:
        return {"late_excluding_dlts": excluding_dlts(design.rules, places, late=True)}

    def forbids(self, plan: Plan, facts: Facts) -> Array:
        alone, pooled = _fails(plan, facts.counts)
        return plan.at_or_above(alone | pooled)

    def why(self, grounds: Grounds, dose: Dose) -> str:
        seen, dlts, assessed = _evidence(grounds, dose)
        result = the_result(grounds.design.rules, dlts, assessed)
        return f"counting every cycle {seen}, so {result} of late_dlts"

    def counts_behind(self, grounds: Grounds, guarded: Gate, dose: Dose) -> str:
        plan, out = grounds.plan, guarded.barriers[self.name]
        # With no dose out, it acts on a stop for the highest dose being too safe.
        lowest = out & ~plan.above(out) if out.any() else plan.highest
        seen = (_evidence(grounds, end)[0] for end in np.flatnonzero(lowest))
        return f"Counting every cycle, {' and '.join(seen)}"

    def clauses(self, design: Described) -> dict[str, str]:
        test = the_test(design.rules, "toxicity in the DLT window")
        fewest = counted(design.rules.hard_safety_min_patients, "assessed patient")
        return {
            self.title: f"a dose is closed, with all doses above it, while {test}. The test is put "
            "to the dose's own patients, and again to those of the dose and all doses below it together. "
            f"It needs two DLTs, or {fewest}"
        }
