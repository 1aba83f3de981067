"""A decision, and the standing of each dose, in words."""

from typing import Any

import jax
import numpy as np
import pandas as pd

from jtite_jax.conduct.analysis import Analysis
from jtite_jax.study.fields import dose_name
from jtite_jax.study.grid import Grid
from jtite_jax.trial.decide import NONE, STEPS, STOP_REASONS, TREAT, WAIT, Decision, admissible
from jtite_jax.trial.rules import Protocol
from jtite_jax.trial.state import TrialState, by_dose, followed_until, observe

NOTICE = "This is decision support, not a validated medical device. The investigators decide."
REASONS = {
    "first_cohort": "Nobody has been treated yet, so the trial begins at its starting dose.",
    "fill_cohort": "The latest cohort is not full, and is filled at its dose "
    "(--close-cohort counts it as complete).",
    "cohort_pending": "A patient of the latest cohort is still in the first cycle.",
    "hard_safety": "The lowest dose has had too many first-cycle DLTs.",
    "nothing_eligible_yet": "No dose can be given now, but follow-up is unfinished: "
    "decide again in a cycle.",
    "no_admissible_dose": "No dose can be given, and no follow-up is left to change that.",
    "lowest_unsafe": "The lowest dose is probably too toxic.",
    "highest_too_safe": "The highest dose is probably below the toxicity limit.",
    "final_follow_up": "Enrolment is complete; the final analysis awaits the end of follow-up.",
    "max_patients": "Enrolment and follow-up are complete; the best eligible dose, if any, is selected.",
    "sufficient_information": "The dose that would come next already has enough patients.",
    "start_up": "No DLT or activity has been seen, so the start-up path decides, not the estimates.",
    "safety_alone": "No dose passes both criteria, so the toxicity criterion alone decides.",
    "best_eligible": "Of the doses that can be given, this one has the highest utility.",
}


def step_name(decision: Decision) -> str:
    return list(STEPS)[int(decision.step)]


def in_words(decision: Decision, grid: Grid) -> str:
    if decision.action == WAIT:
        return "wait"
    dose = "no dose" if decision.dose == NONE else dose_name(grid.doses[int(decision.dose)])
    if decision.action == TREAT:
        return f"treat at {dose}"
    return f"stop ({STOP_REASONS[int(decision.stop_reason)]}) and select {dose}"


@jax.jit
def _counts(protocol: Protocol, state: TrialState) -> jax.Array:
    patients = state.patients
    toxicity, activity = observe(patients, state.now, protocol.cycles)
    pending = followed_until(patients, protocol.cycles) > state.now
    columns = [patients.enrolled, toxicity.event, activity.event, pending]
    return by_dose(patients, jax.numpy.stack(columns), protocol.doses)


def dose_table(protocol: Protocol, grid: Grid, analysis: Analysis) -> pd.DataFrame:
    """A row for each dose, in column order."""
    found, now = analysis.assessment, analysis.situation
    table = pd.DataFrame(grid.doses, columns=["level1", "level2"])
    table[["dose1", "dose2"]] = [grid.amounts(dose) for dose in grid.doses]
    counts = np.asarray(_counts(protocol, analysis.state), int)
    table[["patients", "dlts", "responses", "pending"]] = counts.T
    for place, name in enumerate(("toxicity", "activity")):
        modelled = place < len(analysis.intervals)
        table[name] = np.where(found.exempt, np.nan, getattr(found, name))  # BOIN12, untried
        table[[f"{name}_lower", f"{name}_upper"]] = (
            analysis.intervals[place].T if modelled else np.nan
        )
    for name in ("p_safe", "p_active", "utility"):
        table[name] = np.where(np.isfinite(getattr(found, name)), getattr(found, name), np.nan)
    table["eligible"] = analysis.decision.eligible
    safe, active = admissible(protocol, found)
    final = step_name(analysis.decision) == "max_patients"
    barriers: dict[str, Any] = {
        "hard safety": now.excluded,
        "not reachable": ~now.reachable,
        "P(safe) too low": ~safe,
        "P(active) too low": ~active,
        "not a neighbour in the allowed direction": ~found.candidate & (not final),
        "untried or above the toxicity limit": ~found.selectable & final,
    }
    table["kept_out_by"] = [
        ", ".join(k for k, bars in barriers.items() if bars[d]) for d in table.index
    ]
    return table.astype(dict.fromkeys(table.select_dtypes("float32"), float))
