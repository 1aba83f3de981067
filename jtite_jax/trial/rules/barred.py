"""Doses that the study never gives."""

from jtite_jax.patients.follow_up import Array
from jtite_jax.trial.plan import Plan
from jtite_jax.trial.records import Facts
from jtite_jax.trial.rule import Described, Limit, Scope


class Barred(Limit):
    name, scope, label = "barred", Scope.ALWAYS, "barred"
    when_randomising = True

    def is_used(self, design: Described) -> bool:
        return not design.grid.is_open.all()

    def forbids(self, plan: Plan, facts: Facts) -> Array:
        return ~plan.is_open

    def clauses(self, design: Described) -> dict[str, str]:
        return {
            "Barred": f"these doses are never given: {', '.join(design.grid.names(~design.grid.is_open))}"
        }
