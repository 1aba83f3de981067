"""Whether a design gives up at its first DLT.

It is worked out from the prior without JAX, so that `check` need not compile a design to say so.
The tests hold it to the engine's own pathways.
"""

from typing import Any

import numpy as np

from jtite_jax.methods.description import Description
from jtite_jax.patients.cohorts import at_limit
from jtite_jax.study.hard_safety import excluding_dlts


def first_dlt_concerns(described: Description[Any]) -> list[str]:
    """One, if a single DLT among the first three patients stops the trial whatever their responses."""
    size = described.study.trial.cohort_size
    for patients in range(size, max(size, 3) + 1, size):
        if cause := _cause_of_a_stop(described, patients):
            who = f"first {patients} patients" if patients > 1 else "first patient"
            chance = 1 - 0.9**patients
            return [
                f"designs.{described.name}: it stops after one DLT in the {who}, as {cause}. At a "
                f"true toxicity of only 10%, {chance:.0%} of trials have a DLT by then; see that "
                "this is meant"
            ]
    return []


def _cause_of_a_stop(described: Description[Any], patients: int) -> str | None:
    grid, rules = described.grid, described.rules
    start = grid.index(grid.starting_dose)
    above = grid.at_least[start] & (np.arange(grid.size) != start)
    allowed = grid.is_open & grid.reaches(rules.escalation)[start]
    if rules.guards("coherence") and at_limit(1, patients, rules.toxicity_limit):
        allowed &= ~above
    is_tested = rules.hard_safety or rules.guards("late_dlts")
    if is_tested and excluding_dlts(rules, patients)[patients] <= 1:
        allowed &= ~grid.at_least[start]
        if not allowed.any():
            return "hard safety's test then puts every dose out"
    if not (allowed & described.passes_after_one_dlt(patients)).any():
        return "its toxicity criterion then leaves no dose to give"
    if rules.stop_lowest_unsafe and grid.lowest[start] and grid.lowest.sum() == 1:
        limit, whole = (
            rules.stopping_limit or rules.toxicity_limit,
            rules.stopping_fit == "first_cycle",
        )
        p_safe = described.below_after_one_dlt(patients, limit, whole)[start]
        if 1 - p_safe > rules.lowest_unsafe_threshold:
            return "the rule lowest_unsafe then applies"
    return None
