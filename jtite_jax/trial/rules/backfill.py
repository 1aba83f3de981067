"""A patient who comes during a wait is given a lower dose."""

from functools import partial
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import Field

from jtite_jax.arrays import when
from jtite_jax.blocks import counted
from jtite_jax.fields import Count, CountFromZero, Switch, Table
from jtite_jax.patients.cohorts import at_limit
from jtite_jax.patients.follow_up import Array, Patients, observe
from jtite_jax.trial.counts import by_dose
from jtite_jax.trial.plan import Plan, related
from jtite_jax.trial.records import Assessment, Facts, Situation
from jtite_jax.trial.rule import Described, Limit, Problems, Rule, Rules, Scope, Study
from jtite_jax.trial.rules.coherence import cleared
from jtite_jax.trial.state import MAX_PATIENTS, TrialState


def needs_response(rules: Rules) -> bool:
    return bool(rules.backfill) and rules.backfill_needs_response is not False


def extra_places(rules: Rules) -> int:
    return int((rules.backfill and rules.backfill_extra_patients) or 0)


def uncounted(design: Described) -> str:
    """Fit to follow a number of patients."""
    extra = {"of backfill": extra_places(design.rules), "to top up": design.rules.top_up_patients}
    beyond = " and ".join(f"{count} {kind}" for kind, count in extra.items() if count)
    return f", not counting up to {beyond}" * bool(beyond)


def extra_places_taken(patients: Patients, places: Array) -> Array:
    return patients.xp.minimum(patients.in_backfill.sum(), places)


def room_for_cohorts(plan: Plan, patients: Patients) -> Array:
    places = plan.numbers["backfill_extra_patients"]
    taken = when(places > 0, partial(extra_places_taken, patients, places), places)
    return plan.max_patients + taken - patients.in_escalation.sum()


def _goes_highest(design: Described) -> bool:
    return (design.rules.backfill_to or ("best" if design.settings.joint else "highest")) != "best"


class Backfill(Rule):
    name, scope = "backfill", Scope.COHORT

    class Keys(Table):
        backfill: Switch = False
        backfill_max_patients: Count = 12
        backfill_needs_response: Literal["at_dose", "at_or_below", False] | None = None  # at_dose
        backfill_to: Literal["best", "highest"] | None = None  # it depends on the design
        backfill_extra_patients: Annotated[CountFromZero, Field(le=MAX_PATIENTS)] | None = None

    def problems(self, rules: Rules, study: Study) -> Problems:
        if rules.backfill and not study.accrual.staggered:
            yield (
                "backfill",
                'needs arrivals between cohorts; set accrual.pattern to "poisson" or "fixed"',
            )
        if study.trial.max_patients + extra_places(rules) > MAX_PATIENTS:
            yield (
                "backfill_extra_patients",
                f"with trial.max_patients, that passes the limit of {MAX_PATIENTS:,} patients",
            )

    def is_used(self, design: Described) -> bool:
        return bool(design.rules.backfill)

    def numbers(self, design: Described, places: int) -> dict[str, Any]:
        rules, grid = design.rules, design.grid
        from_below = rules.backfill_needs_response == "at_or_below"
        return {
            "backfill_max_patients": rules.backfill_max_patients,
            "backfill_extra_patients": extra_places(rules),
            "backfill_needs_response": needs_response(rules),
            "response_opens": grid.at_least if from_below else np.eye(grid.size, dtype=bool),
            "backfills_highest": _goes_highest(design),
        }

    def clauses(self, design: Described) -> dict[str, str]:
        rules, needs = design.rules, "have been given before"
        if needs_response(rules):
            needs = "have shown a response"
        if rules.backfill_needs_response == "at_or_below":
            needs = "have been given before, have a response at it or below it,"
        choice = "the design's best"
        if _goes_highest(design):
            choice = (
                "the highest" + ", or the design's best of the highest," * design.has_two_agents
            )
        text = (
            "a patient who comes during a wait may be given a dose below the current one. "
            "That dose must have been eligible at the last decision, be allowed "
            f"{'and cleared ' * rules.guards('coherence')}today, {needs} and have fewer than "
            f"{counted(rules.backfill_max_patients, 'patient')}. Of several, {choice} is given"
        )
        if extra := extra_places(rules):
            text += f". The first {extra} such patients do not count towards the trial's size"
        return {"Backfill": text} | Closed().words(design)


class Uncleared(Limit):
    """Part of the safeguard coherence. The last decision's fit knows nothing of DLTs since."""

    name, scope, part_of = "uncleared", Scope.BACKFILL, "coherence"
    label = "not cleared"
    implied_by = ("barred", "hard_safety", "late_dlts", "reach", "coherence", "unsupported")

    def forbids(self, plan: Plan, facts: Facts) -> Array:
        return ~cleared(plan, facts)


class Closure(NamedTuple):
    """The counts at which a method closes a dose to backfill."""

    share: float
    dlts: int = 1  # at least
    pooled: bool = False  # the share must also hold together with the next doses up


class Closed(Limit):
    name, scope, label = "closed_to_backfill", Scope.BACKFILL, "closed to backfill"
    implied_by = ("barred", "hard_safety", "late_dlts")

    def is_used(self, design: Described) -> bool:
        return bool(design.rules.backfill and design.backfill_closure)

    def numbers(self, design: Described, places: int) -> dict[str, Any]:
        closure, steps = design.backfill_closure or Closure(1.0), design.grid.steps
        pool = design.grid.at_least & (steps.sum(2) <= closure.pooled)
        return {"closing_share": closure.share, "closing_dlts": closure.dlts, "closing_pool": pool}

    def forbids(self, plan: Plan, facts: Facts) -> Array:
        counts, share = facts.counts, plan.numbers["closing_share"]
        pool = plan.numbers["closing_pool"]  # [dose, those pooled with it]
        alone = at_limit(counts.dlts, counts.assessed, share)
        pooled = at_limit((pool * counts.dlts).sum(1), (pool * counts.assessed).sum(1), share)
        return plan.at_or_above(alone & pooled & (counts.dlts >= plan.numbers["closing_dlts"]))

    def words(self, design: Described) -> dict[str, str]:
        if (closure := design.backfill_closure) is None:
            return {}
        dlts = f"{closure.dlts} or more DLTs" if closure.dlts > 1 else "DLTs"
        pooled = f", both alone and together with the next dose{'s' * design.has_two_agents} up"
        return {
            "Closed to backfill": f"a dose is closed to it, with all doses above, while it has {dlts} "
            f"in at least {100 * closure.share:.4g}% of its assessed patients{pooled * closure.pooled}"
        }


def backfill_dose(
    plan: Plan, state: TrialState, now: Situation, current: Array, last: Assessment, eligible: Array
) -> Array:
    """Or NONE. `last` and `eligible` are of the last decision, and `now` is of today's data."""
    numbers, treated = plan.numbers, now.counts.treated
    response = observe(state.patients, state.now, plan.windows)[1].event
    shown = related(by_dose(state.patients, response, plan.doses) > 0, numbers["response_opens"])
    is_worth_it = (treated > 0) & (shown | ~numbers["backfill_needs_response"])
    has_room = (treated < numbers["backfill_max_patients"]) & (
        treated.sum() < plan.max_patients + numbers["backfill_extra_patients"]
    )
    # A design that waits with no dose in view would be kept waiting by each further patient.
    goes_on = plan.uses["backfill"] & ~state.closing & ~now.randomising
    goes_on &= last.candidate.any() | ~last.wants_outcomes
    doses = (
        goes_on & eligible & now.gate.may_backfill & plan.below(current) & is_worth_it & has_room
    )
    passed_over = related(doses, plan.at_least.T & ~np.eye(plan.doses, dtype=bool))
    return last.best(doses & ~(numbers["backfills_highest"] & passed_over))
