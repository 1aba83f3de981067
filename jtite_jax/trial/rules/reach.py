"""How far one step up may go."""

from typing import Any, Literal

import numpy as np

from jtite_jax.fields import Table
from jtite_jax.patients.follow_up import Array
from jtite_jax.trial.counts import Counts
from jtite_jax.trial.plan import Plan, related
from jtite_jax.trial.records import Facts
from jtite_jax.trial.rule import Described, Limit, Scope


def within_reach(plan: Plan, doses: Array) -> Array:
    return related(doses, plan.numbers["reaches"])


def begun(plan: Plan, counts: Counts) -> Array:
    """The tried doses; or the starting dose, as long as there is none."""
    tried = counts.treated > 0
    return tried | (~tried.any() & plan.only(plan.start))


class Reach(Limit):
    name, scope = "reach", Scope.ALWAYS

    class Keys(Table):
        escalation: Literal["one_agent", "adjacent", "diagonal", "unlimited"] = "one_agent"

    def numbers(self, design: Described, places: int) -> dict[str, Any]:
        return {"reaches": design.grid.reaches(design.rules.escalation)}

    def forbids(self, plan: Plan, facts: Facts) -> Array:
        return ~(within_reach(plan, facts.counts.treated > 0) | begun(plan, facts.counts))

    def label(self, design: Described) -> str:
        return "not reachable"

    def clauses(self, design: Described) -> dict[str, str]:
        grid, escalation, base = design.grid, design.rules.escalation, "some tried dose"
        if escalation == "unlimited":
            return {"In reach": "any dose, so levels may be skipped"}
        if escalation == "adjacent":
            base = "the current dose (for the selection, some tried dose)"
        if min(grid.shape) == 1:
            text = f"at most one level higher than {base}"
        elif escalation == "diagonal":
            text = f"compared with {base}, at most one level higher in each agent"
        else:
            text = f"compared with {base}, at most one level higher in one agent, and no higher in the other"
        given = [np.unique(levels[grid.is_open]) for levels in np.array(grid.doses).T]
        if any((np.diff(levels) > 1).any() for levels in given):
            text += "; a level that is wholly barred is stepped over"
        return {"In reach": text}


class Adjacent(Limit):
    """The clause of `Reach` states this too."""

    name, scope = "adjacent", Scope.NEXT_STEP

    def is_used(self, design: Described) -> bool:
        return bool(design.rules.escalation == "adjacent")

    def forbids(self, plan: Plan, facts: Facts) -> Array:
        return ~within_reach(plan, plan.only(facts.current))

    def label(self, design: Described) -> str:
        return "not reachable"
