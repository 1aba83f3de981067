"""What a design's priors imply at every dose before any data, and what looks amiss in a study."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jtite_jax.errors import InputError
from jtite_jax.fields import dose_name
from jtite_jax.methods import describe
from jtite_jax.methods.first_dlt import first_dlt_concerns
from jtite_jax.study.study import Study, rules_of, sees_responses, selects_by_responses
from jtite_jax.trial.rules.max_increase import too_steep_levels

IMPLAUSIBLE = 0.05


class Belief(NamedTuple):
    """One endpoint; each is [doses]."""

    median: np.ndarray
    lower: np.ndarray  # of the central 95% interval
    upper: np.ndarray
    passes: np.ndarray  # P(safe), or P(active)
    worth: np.ndarray  # in patients: a + b of the Beta distribution with this mean and variance


def prior_beliefs(study: Study, name: str) -> dict[str, Belief]:
    """By endpoint; empty for a design without a model."""
    described, beliefs = describe(study, name), {}
    for endpoint, rates in described.prior_rates().items():
        passes = (
            rates < described.safe_below
            if endpoint == "toxicity"
            else rates > described.rules.activity_limit
        )
        median, lower, upper = np.quantile(rates, [0.5, 0.025, 0.975], axis=1)
        with np.errstate(all="ignore"):
            worth = rates.mean(1) * (1 - rates.mean(1)) / rates.var(1) - 1
        beliefs[endpoint] = Belief(
            median=median, lower=lower, upper=upper, passes=passes.mean(1), worth=worth
        )
    return beliefs


def study_concerns(study: Study, designs: list[str], scenarios: list[str]) -> Iterator[str]:
    for name in designs:
        described = describe(study, name)
        yield from described.concerns()
        if described.escalates:
            yield from first_dlt_concerns(described)
            yield from _prior_concerns(study, name)
            yield from _stranded(study, name)
    if study.optimisation:
        yield from study.optimisation.concerns(study.rules.activity_limit)
    for name in scenarios:
        if not study.grid.is_monotone(study.scenarios[name].toxicity):
            yield f"scenarios.{name}.toxicity: falls somewhere as a dose rises, which the designs rule out"


def _prior_concerns(study: Study, name: str) -> Iterator[str]:
    grid, beliefs = study.grid, prior_beliefs(study, name)
    if not beliefs:
        return
    start, p_safe = grid.starting_dose, beliefs["toxicity"].passes
    advice = "Set or calibrate a prior for these doses; the paper's suit its own grids."
    if p_safe[grid.index(start)] < IMPLAUSIBLE:
        yield (
            f"designs.{name}.toxicity: the prior gives P(safe) = {p_safe[grid.index(start)]:.3f} "
            f"at the starting dose {dose_name(start)}. {advice}"
        )
    if p_safe.min() > 1 - IMPLAUSIBLE / 5:
        yield f"designs.{name}.toxicity: the prior is all but certain that every dose is safe. {advice}"
    if "activity" in beliefs and beliefs["activity"].passes.max() < IMPLAUSIBLE:
        yield f"designs.{name}.activity: the prior all but rules out activity at every dose. {advice}"


def _stranded(study: Study, name: str) -> Iterator[str]:
    """Open doses that barred ones, or `max_increase`, cut off from the start."""
    grid, rules = study.grid, rules_of(study, name)
    if stranded := grid.names(grid.is_open & ~grid.attainable(rules.escalation)):
        yield (
            f"grid.barred: design {name} can never reach {', '.join(stranded)}, as every step "
            "there is barred"
        )
    if levels := too_steep_levels(describe(study, name)):
        yield f"rules.max_increase: design {name} can never reach {levels}"


def activity_gaps(study: Study, designs: list[str], scenarios: list[str]) -> Iterator[str]:
    needing = [name for name in designs if sees_responses(study, name)]
    for name in scenarios:
        if needing and study.scenarios[name].activity is None:
            key = (
                "optimisation.rule"
                if selects_by_responses(study, needing[0])
                else "rules.backfill_needs_response"
            )
            if study.optimisation and study.optimisation.futility_after:
                key = "optimisation.futility_after"
            why = "" if study.designs[needing[0]].joint else f" for {key}"
            yield f"scenarios.{name}.activity: is missing, and design {needing[0]} needs it{why}"


def require_activity(study: Study, designs: list[str], scenarios: list[str]) -> None:
    for gap in activity_gaps(study, designs, scenarios):
        raise InputError(gap)
