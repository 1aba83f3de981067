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


def _fails(plan: Plan, counts: Counts) -> Array:
    return counts.dlts >= plan.numbers["late_excluding_dlts"][counts.assessed]


class LateDlts(Safeguard, Limit):
    name, scope, title = "late_dlts", Scope.ALWAYS, "Too many DLTs"
    implied_by = ("hard_safety",)

    def numbers(self, design: Described, places: int) -> dict[str, Any]:
        return {"late_excluding_dlts": excluding_dlts(design.rules, places, late=True)}

    def forbids(self, plan: Plan, facts: Facts) -> Array:
        return plan.at_or_above(_fails(plan, facts.counts))

    def label(self, design: Described) -> str:
        return "too many DLTs"

    def why(self, grounds: Grounds, dose: Dose) -> str:
        plan, counts = grounds.plan, grounds.now.counts
        failing = np.argmax(_fails(plan, counts) & plan.at_least[:, dose])
        result = the_result(grounds.design.rules, counts.dlts[failing], counts.assessed[failing])
        return f"counting every cycle {grounds.dlts_at(failing)}, so {result} of late_dlts"

    def counts_behind(self, grounds: Grounds, guarded: Gate, dose: Dose) -> str:
        plan, out = grounds.plan, guarded.barriers[self.name]
        # With no dose out, it acts on a stop for the highest dose being too safe.
        lowest = out & ~plan.above(out) if out.any() else plan.highest
        return "Counting every cycle, " + " and ".join(map(grounds.dlts_at, np.flatnonzero(lowest)))

    def clauses(self, design: Described) -> dict[str, str]:
        test = the_test(design.rules, "toxicity in the DLT window")
        fewest = counted(design.rules.hard_safety_min_patients, "assessed patient")
        return {
            self.title: f"a dose with {test} is out while that holds, with all above it. The test "
            f"needs two DLTs, or {fewest}"
        }
