"""The largest increase of each agent's amount."""

from typing import Annotated, Any

import numpy as np
from pydantic import Discriminator, Field, Tag

from jtite_jax.fields import Positive, Table
from jtite_jax.patients.follow_up import Array
from jtite_jax.trial.plan import Plan
from jtite_jax.trial.records import Facts
from jtite_jax.trial.rule import Described, Dose, Grounds, Limit, Problems, Rules, Scope, Study
from jtite_jax.trial.rules.reach import begun

_Share = Annotated[Positive, Field(le=1000)]
# Pydantic puts a union's tag in an error's path; the brackets mark it for removal from messages.
_Shares = Annotated[
    Annotated[_Share, Tag("<rule>")]
    | Annotated[tuple[_Share, ...], Field(min_length=1, max_length=2), Tag("<list>")],
    Discriminator(lambda value: "<list>" if isinstance(value, list | tuple) else "<rule>"),
]


class MaxIncrease(Limit):
    name, scope, implied_by = "max_increase", Scope.ALWAYS, ("reach",)
    label = "too large an increase"

    class Keys(Table):
        max_increase: _Shares | None = None

    def problems(self, rules: Rules, study: Study) -> Problems:
        grid = study.grid
        if isinstance(rules.max_increase, tuple) and len(rules.max_increase) != len(grid.agents):
            has = "is given" if grid.agent2 else "is left out"
            yield (
                "max_increase",
                f"must be one number, or one for each agent, and grid.agent2 {has}",
            )

    def is_used(self, design: Described) -> bool:
        return design.rules.max_increase is not None

    def numbers(self, design: Described, places: int) -> dict[str, Any]:
        return {
            "levels": design.grid.doses,  # [doses, 2 agents]
            "ceilings": design.grid.ceilings(design.rules.max_increase),
        }

    def forbids(self, plan: Plan, facts: Facts) -> Array:
        xp, levels, is_assessed = plan.xp, plan.numbers["levels"], facts.counts.regular_assessed > 0
        # Ceilings rise with the dose, except that dose 0 has none.
        highest = xp.where(is_assessed[:, None], levels, 0).argmax(0)
        within = xp.where(
            is_assessed.any(),
            (levels <= plan.numbers["ceilings"][highest, np.arange(2)]).all(1),
            plan.at_or_below(begun(plan, facts.counts.tried)),
        )
        return ~within

    def why(self, grounds: Grounds, dose: Dose) -> str:
        return "it is more than max_increase above the highest dose with an assessed patient"

    def clauses(self, design: Described) -> dict[str, str]:
        agents, given = design.grid.agents, design.rules.max_increase
        shares = given if isinstance(given, tuple) else (given,) * len(agents)
        limits = " and ".join(
            f"{agent.name} may be at most {100 * share:g}%{' (doubling)' if share == 1 else ''}"
            for agent, share in zip(agents, shares, strict=True)
        )
        text = f"{limits} above its highest dose with an assessed patient"
        text += ". A step from dose 0 is free" * any(0 in agent.doses for agent in agents)
        never = too_steep_levels(design)
        return {"Largest increase": f"{text}. This makes unreachable: {never}" if never else text}


def too_steep_levels(design: Described) -> str:
    """Those that no trial can reach because of this rule, in words."""
    grid, rules, parts = design.grid, design.rules, []
    free, limited = (
        np.array(grid.doses)[grid.attainable(rules.escalation, increase)]
        for increase in (None, rules.max_increase)
    )
    for place, agent in enumerate(grid.agents):
        if levels := np.setdiff1d(free[:, place], limited[:, place]).tolist():
            amounts = ", ".join(f"{agent.doses[level - 1]:g}" for level in levels)
            which = f"level {levels[0]}{' and above' if levels[1:] else ''}"
            parts.append(f"{agent.name} {amounts} {agent.unit}".strip() + f" ({which})")
    return " or ".join(parts)
