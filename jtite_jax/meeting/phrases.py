"""A decision in a few words."""

from collections.abc import Iterable

from jtite_jax.blocks import counted, with_and
from jtite_jax.fields import dose_name
from jtite_jax.study.grid import Grid
from jtite_jax.trial.decide import is_top_up
from jtite_jax.trial.outcomes import NONE, RANDOMISE, TREAT, WAIT
from jtite_jax.trial.records import Decision
from jtite_jax.trial.rule import Dose
from jtite_jax.trial.rules import STEP_NAMES, STEPS, STOP_REASONS


def name_of(dose: Dose, grid: Grid) -> str:
    return "no dose" if dose == NONE else dose_name(grid.doses[dose])


def names_of(doses: Iterable[int], grid: Grid) -> str:
    return with_and([name_of(dose, grid) for dose in doses if dose != NONE])


def places_of(decision: Decision) -> dict[int, int]:
    """By the doses among which it says to randomise."""
    pairs = zip(decision.forward.tolist(), decision.places.tolist(), strict=True)
    return {dose: places for dose, places in pairs if places}


def in_words(decision: Decision, grid: Grid, sized: bool = False) -> str:
    """Fit to follow "the decision was to"."""
    dose = name_of(int(decision.dose), grid)
    if STEP_NAMES[decision.step] == "final_follow_up":
        return "wait, with enrolment ended"
    if STEP_NAMES[decision.step] == "stage_follow_up":
        return "wait, and randomise nobody"
    if is_top_up(decision):
        return f"top up {dose}" + f" with {whom(decision)}" * sized
    if decision.action == WAIT:
        joining = counted(int(decision.may_join), "more patient")
        return f"wait, while up to {joining} may join the cohort" if decision.may_join else "wait"
    if decision.action == RANDOMISE:
        arms = [
            f"{name_of(d, grid)}" + f" ({counted(n, 'place')})" * sized
            for d, n in places_of(decision).items()
        ]
        return f"randomise to {with_and(arms)}"
    if decision.forward[0] != NONE and STEPS[decision.step].in_escalation:
        return (
            f"end the escalation with {dose}, and take {names_of(decision.forward, grid)} forward"
        )
    if decision.action == TREAT:
        return f"treat {whom(decision)} at {dose}" if sized else f"treat at {dose}"
    return f"stop ({STOP_REASONS[decision.stop_reason]}) and select {dose}"


def whom(decision: Decision) -> str:
    if is_top_up(decision):
        return f"{counted(int(decision.patients), 'more patient')}"
    if decision.fills:
        return f"{counted(int(decision.patients), 'more patient')} of this cohort"
    return f"a new cohort of {counted(int(decision.patients), 'patient')}"
