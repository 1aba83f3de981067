"""How far one step up may go."""

from typing import Any, Literal

import numpy as np

from jtite_jax.arrays import spread
from jtite_jax.fields import Table
from jtite_jax.patients.follow_up import Array
from jtite_jax.trial.plan import Plan, related
from jtite_jax.trial.records import Facts
from jtite_jax.trial.rule import Described, Limit, Scope


def within_reach(plan: Plan, doses: Array) -> Array:
    return related(doses, plan.numbers["reaches"])


def begun(plan: Plan, tried: Array) -> Array:
    """These doses; or the starting dose, as long as there is none."""
    return tried | (~tried.any() & plan.only(plan.start))


def step_by_step(plan: Plan, tried: Array) -> Array:
    """Those of the tried doses to which others lead from the start, with no level skipped."""
    first = tried & plan.at_or_below(plan.only(plan.start))
    return spread(first, lambda led_to: tried & within_reach(plan, led_to))


class Reach(Limit):
    name, scope = "reach", Scope.ALWAYS
    label = "not reachable"

    class Keys(Table):
        escalation: Literal["one_agent", "adjacent", "diagonal", "unlimited"] = "one_agent"

    def numbers(self, design: Described, places: int) -> dict[str, Any]:
        return {"reaches": design.grid.reaches(design.rules.escalation)}

    def forbids(self, plan: Plan, facts: Facts) -> Array:
        return ~(
            within_reach(plan, facts.counts.tried)
            | plan.at_or_below(begun(plan, facts.counts.tried))
        )

    def clauses(self, design: Described) -> dict[str, str]:
        grid, escalation = design.grid, design.rules.escalation
        if escalation == "unlimited":
            return {"In reach": "any dose may be given, so levels may be skipped"}
        agents = " in one agent, but not in both,"
        if escalation == "diagonal":
            agents = " in either agent or in both,"
        base = "the current dose" if escalation == "adjacent" else "a tried dose"
        text = f"a dose may be one level above {base}{agents if design.has_two_agents else ','} and no more"
        if escalation == "adjacent":
            text += ". For the selection, any tried dose takes the place of the current one"
        given = [np.unique(levels[grid.is_open]) for levels in np.array(grid.doses).T]
        if any((np.diff(levels) > 1).any() for levels in given):
            text += ". A level that is wholly barred is stepped over"
        return {"In reach": text}


class Adjacent(Limit):
    """The clause of `Reach` states this too."""

    name, scope = "adjacent", Scope.NEXT_STEP
    label = "not reachable"

    def is_used(self, design: Described) -> bool:
        return bool(design.rules.escalation == "adjacent")

    def forbids(self, plan: Plan, facts: Facts) -> Array:
        return ~within_reach(plan, plan.only(facts.current))
