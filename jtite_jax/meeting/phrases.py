"""Decisions and counts in a few words, each made from the values that it reports."""

from typing import SupportsFloat

import numpy as np

from jtite_jax.blocks import beside, counted
from jtite_jax.fields import dose_name
from jtite_jax.study.grid import Grid
from jtite_jax.trial.counts import Counts
from jtite_jax.trial.decide import Decision
from jtite_jax.trial.outcomes import NONE, STOP_REASONS, TREAT, WAIT

Dose = int | np.integer  # its place in column order


def name_of(dose: Dose, grid: Grid) -> str:
    return "no dose" if dose == NONE else dose_name(grid.doses[dose])


def in_words(decision: Decision, grid: Grid, sized: bool = False) -> str:
    """Fit to follow "the decision was to"."""
    dose = name_of(int(decision.dose), grid)
    if decision.settled_by("final_follow_up"):
        return "wait, with enrolment ended"
    if decision.action == WAIT:
        joining = counted(int(decision.may_join), "more patient")
        return f"wait, while up to {joining} may join the cohort" if decision.may_join else "wait"
    if decision.action == TREAT:
        return f"treat {whom(decision)} at {dose}" if sized else f"treat at {dose}"
    return f"stop ({STOP_REASONS[int(decision.stop_reason)]}) and select {dose}"


def whom(decision: Decision) -> str:
    if decision.settled_by("fill_cohort"):
        return f"{counted(int(decision.patients), 'more patient')} of this cohort"
    return f"a new cohort of {counted(int(decision.patients), 'patient')}"


def dlts_in(dlts: int, assessed: int, treated: int) -> str:
    if treated and not assessed:
        return f"nobody assessed, of {treated} treated"
    if assessed == treated:
        return f"{counted(dlts, 'DLT')} in {counted(treated, 'patient')}"
    return (
        f"{counted(dlts, 'DLT')} in {counted(assessed, 'assessed patient')} (of {treated} treated)"
    )


def dlts_at(counts: Counts, grid: Grid, dose: Dose) -> str:
    own = (int(values[dose]) for values in (counts.dlts, counts.assessed, counts.treated))
    return f"{name_of(dose, grid)} has {dlts_in(*own)}"


def too_low(figure: str, value: SupportsFloat, threshold: float) -> str:
    return (
        f"{figure} is {beside(float(value), threshold)}, where more than {threshold:.4g} is needed"
    )
