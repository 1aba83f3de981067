"""What would follow each outcome of the next cohort's first cycle, in one batched call."""

from collections import Counter
from itertools import combinations_with_replacement
from typing import Any

import jax
import numpy as np
import pandas as pd
from jax import Array

from jtite_jax.conduct.analysis import Analysis, tie_key
from jtite_jax.methods.batch import Blocks, assess_batch
from jtite_jax.methods.build import Design
from jtite_jax.study.grid import Grid
from jtite_jax.trial.decide import ACTIONS, NONE, STOP_REASONS, TREAT, Decision, decide
from jtite_jax.trial.state import Patients, TrialState

MAX_COHORT = 12  # 455 pathways
ASSUMPTION = (
    "The places of this cohort are filled now, its events come halfway through the first cycle, "
    "and the decision is taken one cycle from now. Patients still in follow-up stay on the trial "
    "and have no new event until then."
)
OUTCOMES = {"neither": (0, 0), "activity_only": (0, 1), "dlt_only": (1, 0), "both": (1, 1)}
COLUMNS = [*OUTCOMES, "action", "level1", "level2", "stop_reason", "unreliable"]


@jax.jit
def _decide_all(design: Design, states: TrialState, key: Array) -> tuple[Decision, Array]:
    keys = jax.numpy.broadcast_to(key, states.now.shape)
    assessments, health = assess_batch(design, states, keys, ~states.closing, Blocks(4, 1))
    return jax.vmap(decide, (None, 0, 0))(design.protocol, states, assessments), health.unreliable


def pathways(design: Design, grid: Grid, analysis: Analysis, seed: int) -> pd.DataFrame:
    """A row for each count of the four outcomes; empty unless patients are to be treated."""
    state, decision, protocol = analysis.state, analysis.decision, design.protocol
    patients: Any = state.patients
    enrolled = int(patients.enrolled.sum())
    cohort = patients.cohort.max() + (not decision.settled_by("fill_cohort"))
    size = min(
        protocol.cohort_size - (patients.cohort == cohort).sum(), protocol.max_patients - enrolled
    )
    if decision.action != TREAT or size > MAX_COHORT:
        return pd.DataFrame(columns=COLUMNS)
    courses = list(combinations_with_replacement(OUTCOMES, int(size)))
    states = []
    for course in courses:
        dlt, activity = np.where(np.array([OUTCOMES[name] for name in course]).T, 0.5, np.inf)
        added: Any = True, decision.dose, cohort, state.now, dlt, activity, np.inf
        columns = [np.array(column) for column in patients]
        for column, value in zip(columns, added, strict=True):
            column[enrolled : enrolled + size] = value
        later = state._replace(patients=Patients._make(columns), now=state.now + np.float32(1))
        states.append(later._replace(excluded=analysis.situation.excluded))
    stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *states)
    found, unreliable = jax.device_get(_decide_all(design, stacked, tie_key(seed)))
    table = pd.DataFrame(
        [[Counter(c)[name] for name in OUTCOMES] for c in courses], columns=[*OUTCOMES]
    )
    table["action"] = np.array(ACTIONS)[found.action]
    for name, levels in zip(("level1", "level2"), np.array(grid.doses)[found.dose].T, strict=True):
        table[name] = pd.arrays.IntegerArray(levels.copy(), found.dose == NONE)
    table["stop_reason"] = pd.Categorical.from_codes(found.stop_reason, STOP_REASONS)
    table["unreliable"] = unreliable > 0
    order = np.lexsort(
        (table["both"], table["activity_only"] + table["both"], table["dlt_only"] + table["both"])
    )
    return table.iloc[order].reset_index(drop=True)
