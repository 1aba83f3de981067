"""What would follow each outcome of the next cohorts, a level of the tree at a time."""

from collections.abc import Sequence
from itertools import combinations_with_replacement
from math import comb

import numpy as np
import pandas as pd

from jtite_jax.fields import dose_name
from jtite_jax.meeting.ahead import Nodes, cycles_later, decided, on_the_day
from jtite_jax.meeting.decider import Decider
from jtite_jax.meeting.history import places_of
from jtite_jax.meeting.meeting import Meeting
from jtite_jax.models.trees import repeat, take
from jtite_jax.patients.follow_up import Calendar
from jtite_jax.study.grid import Grid
from jtite_jax.study.study import Study
from jtite_jax.trial.decide import is_top_up
from jtite_jax.trial.outcomes import ACTIONS, NONE, OUTCOMES, TREAT, WAIT
from jtite_jax.trial.rules import STOP_REASONS
from jtite_jax.trial.state import empty_trial

MAX_COHORT = 12  # of a recommendation's pathways: 455 of them
MAX_PATHS = 50_000
COLUMNS = [*OUTCOMES, "action", "level1", "level2", "stop_reason", "unreliable", "near_tie"]


def _courses(size: int, joint: bool, width: int) -> np.ndarray:
    """[courses, width]: each patient's place in OUTCOMES, without regard to who is who; then NONE."""
    kinds = [n for n, (_, responds) in enumerate(OUTCOMES.values()) if joint or not responds]
    courses = np.array(list(combinations_with_replacement(kinds, size)))
    return np.pad(courses, ((0, 0), (0, width - size)), constant_values=NONE)


def cohorts_ahead(study: Study, name: str, wanted: int) -> int:
    """As many of the wanted cohorts as make no more than MAX_PATHS paths."""
    size, kinds = study.trial.cohort_size, 4 if study.designs[name].joint else 2
    wanted *= study.trial.max_patients > 0
    return sum(comb(size + kinds - 1, size) ** n <= MAX_PATHS for n in range(1, wanted + 1))


def _treated(
    decider: Decider, calendar: Calendar, nodes: Nodes, joint: bool
) -> tuple[Nodes, np.ndarray, np.ndarray]:
    """The decisions after each course of the next cohort; their parents; counts [paths, OUTCOMES]."""
    sizes = np.asarray(nodes.taken.decision.patients).tolist()
    courses = {size: _courses(size, joint, max(sizes)) for size in set(sizes)}
    parent = np.repeat(np.arange(len(sizes)), [len(courses[size]) for size in sizes])
    course = np.concatenate([courses[size] for size in sizes])
    before = take(nodes.taken, parent)
    decision, patients = before.decision, before.state.patients
    opens = ~decision.fills
    cohort = patients.cohort.max(1) + opens
    path, member = np.nonzero(course != NONE)
    dlt, activity = np.where(np.array(list(OUTCOMES.values()))[course[path, member]], 0.5, np.inf).T
    added = {
        "enrolled": True,
        "dose": decision.dose[path],
        "cohort": cohort[path],
        "entry": before.state.now[path],
        "dlt_after": dlt,
        "activity_after": activity,
    }
    later, first = cycles_later(before, decider.plan.windows.assessment), patients.enrolled.sum(1)
    later.departed[opens] = before.situation.departed[opens]
    for name, values in added.items():
        getattr(later.patients, name)[path, first[path] + member] = values
    counts = (course[:, :, None] == np.arange(len(OUTCOMES))).sum(1)
    return decided(decider, calendar, later), parent, counts


def _after_waiting(decider: Decider, calendar: Calendar, nodes: Nodes) -> Nodes:
    """Each wait is sat out, a cycle at a time, with no new event."""
    while len(rows := np.flatnonzero(nodes.taken.decision.action == WAIT)):
        later = decided(decider, calendar, cycles_later(take(nodes.taken, rows)))
        nodes = nodes.with_rows(
            rows, later._replace(near_tie=later.near_tie | nodes.near_tie[rows])
        )
    return nodes


def root_of(meeting: Meeting, codes: Sequence[str] = (), is_close: bool = False) -> Nodes:
    """Today's answer, with the codes of its cautions."""
    cautions, unreliable = (
        np.array([" ".join(codes)], object),
        np.array([meeting.answer.unreliable]),
    )
    return Nodes(meeting.answer.repeated(), cautions, unreliable, np.array([is_close]))


def paths_from_the_start(study: Study, name: str, cohorts: int, seed: int = 0) -> pd.DataFrame:
    decider = Decider(study, name, "importance", seed, places_of(study))
    state = empty_trial(decider.places, study.grid.size)
    never = state.patients.dlt_after
    listed = state.patients._replace(toxicity_known_for=never, activity_known_for=never)
    root = on_the_day(
        decider,
        repeat(state._replace(patients=listed, cohort_closed=np.False_, excused=state.departed), 1),
    )
    return all_paths(decider, Calendar(0, study.trial.cycle_days), root, cohorts)


def _decision_columns(nodes: Nodes, grid: Grid) -> dict[str, object]:
    decision = nodes.taken.decision
    level1, level2 = np.array(grid.doses)[decision.dose].T
    return {
        "action": np.array(ACTIONS)[decision.action],
        "level1": pd.arrays.IntegerArray(level1.copy(), decision.dose == NONE),
        "level2": pd.arrays.IntegerArray(level2.copy(), decision.dose == NONE),
        "stop_reason": pd.Categorical.from_codes(decision.stop_reason, STOP_REASONS),
    }


def next_cohort(meeting: Meeting) -> pd.DataFrame:
    """A row for each count of the four outcomes; empty unless patients are to be treated."""
    decision = meeting.decision
    if decision.action != TREAT or decision.patients > MAX_COHORT or is_top_up(decision):
        return pd.DataFrame(columns=[*COLUMNS, "cautions"])
    nodes, _, counts = _treated(
        meeting.decider, meeting.roster.calendar, root_of(meeting), joint=True
    )
    table = pd.DataFrame(counts, columns=[*OUTCOMES]).assign(
        **_decision_columns(nodes, meeting.grid),
        unreliable=nodes.unreliable,
        near_tie=nodes.near_tie,
        cautions=nodes.cautions,
    )
    order = np.lexsort(
        (table["both"], table["activity_only"] + table["both"], table["dlt_only"] + table["both"])
    )
    return table.iloc[order].reset_index(drop=True)


def all_paths(decider: Decider, calendar: Calendar, nodes: Nodes, cohorts: int) -> pd.DataFrame:
    """A row for each path from one decision, which ends after so many cohorts or at a stop."""
    grid, joint, start = (
        decider.study.grid,
        decider.described.settings.joint,
        nodes.taken.state.now[0],
    )
    names = np.array([dose_name(dose) for dose in grid.doses])
    table = pd.DataFrame({"unreliable": [False]})
    ended, columns = [], []
    for level in range(1, cohorts + 2):
        waited = np.asarray(nodes.taken.decision.action == WAIT)
        nodes = _after_waiting(decider, calendar, nodes)
        table["unreliable"] |= nodes.unreliable
        day = (np.asarray(nodes.taken.state.now, float) - start) * calendar.cycle_days
        goes_on = np.asarray(nodes.taken.decision.action == TREAT) & (level <= cohorts)
        goes_on &= ~is_top_up(nodes.taken.decision)
        last = table.assign(
            waited=waited,
            day=day,
            **_decision_columns(nodes, grid),
            cautions=nodes.cautions,
            near_tie=nodes.near_tie,
        )
        ended.append(last[~goes_on])
        if not goes_on.any():
            break
        step = {
            "waited": waited,
            "day": day,
            "dose": names[nodes.taken.decision.dose],
            "cautions": nodes.cautions,
            "near_tie": pd.array(nodes.near_tie, "boolean"),
        }
        table = table.assign(**{f"{name}_{level}": values for name, values in step.items()})[
            goes_on
        ]
        nodes, parent, counts = _treated(decider, calendar, take(nodes, goes_on), joint)
        seen = dict(zip(OUTCOMES, counts.T, strict=True))
        seen |= {
            "dlts": seen["dlt_only"] + seen["both"],
            "responses": seen["activity_only"] + seen["both"],
        }
        table = table.iloc[parent].reset_index(drop=True)
        table = table.assign(
            **{f"{name}_{level}": pd.array(values, "Int64") for name, values in seen.items()}
        )
        columns += [f"{name}_{level}" for name in (*step, *seen)]
    ending = [
        "waited",
        "day",
        "action",
        "level1",
        "level2",
        "stop_reason",
        "cautions",
        "unreliable",
        "near_tie",
    ]
    paths = pd.concat(ended)[[*columns, *ending]]
    order = [name for name in columns if name.startswith(("dlts", "responses", "both"))]
    order.sort(key=lambda name: (int(name.rpartition("_")[2]), name.startswith("both")))
    return paths.sort_values(order).reset_index(drop=True)
