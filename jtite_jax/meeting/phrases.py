"""A decision in a few words."""

from jtite_jax.blocks import counted
from jtite_jax.fields import dose_name
from jtite_jax.study.grid import Grid
from jtite_jax.trial.outcomes import NONE, TREAT, WAIT
from jtite_jax.trial.records import Decision
from jtite_jax.trial.rule import Dose
from jtite_jax.trial.rules import STEP_NAMES, STOP_REASONS


def name_of(dose: Dose, grid: Grid) -> str:
    return "no dose" if dose == NONE else dose_name(grid.doses[dose])


def in_words(decision: Decision, grid: Grid, sized: bool = False) -> str:
    """Fit to follow "the decision was to"."""
    dose = name_of(int(decision.dose), grid)
    if STEP_NAMES[decision.step] == "final_follow_up":
        return "wait, with enrolment ended"
    if decision.action == WAIT:
        joining = counted(int(decision.may_join), "more patient")
        return f"wait, while up to {joining} may join the cohort" if decision.may_join else "wait"
    if decision.action == TREAT:
        return f"treat {whom(decision)} at {dose}" if sized else f"treat at {dose}"
    return f"stop ({STOP_REASONS[decision.stop_reason]}) and select {dose}"


def whom(decision: Decision) -> str:
    if decision.fills:
        return f"{counted(int(decision.patients), 'more patient')} of this cohort"
    return f"a new cohort of {counted(int(decision.patients), 'patient')}"
