"""What would follow each outcome of the next cohorts, a level of the tree at a time."""

from itertools import combinations_with_replacement
from math import comb

import numpy as np
import pandas as pd

from jtite_jax.fields import dose_name
from jtite_jax.meeting.ahead import Nodes, a_cycle_later, decided
from jtite_jax.meeting.close_calls import close_calls
from jtite_jax.meeting.meeting import Meeting
from jtite_jax.models.trees import repeat, take
from jtite_jax.study.grid import Grid
from jtite_jax.study.study import Study
from jtite_jax.trial.outcomes import ACTIONS, NONE, OUTCOMES, STOP_REASONS, TREAT, WAIT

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
    return sum(comb(size + kinds - 1, size) ** n <= MAX_PATHS for n in range(1, wanted + 1))


def _treated(meeting: Meeting, nodes: Nodes, joint: bool) -> tuple[Nodes, np.ndarray, np.ndarray]:
    """The decisions after each course of the next cohort; their parents; counts [paths, OUTCOMES]."""
    sizes = np.asarray(nodes.verdicts.decision.patients).tolist()
    courses = {size: _courses(size, joint, max(sizes)) for size in set(sizes)}
    parent = np.repeat(np.arange(len(sizes)), [len(courses[size]) for size in sizes])
    course = np.concatenate([courses[size] for size in sizes])
    before = take(nodes, parent)
    decision, patients = before.verdicts.decision, before.states.patients
    opens = ~decision.settled_by("fill_cohort")
    cohort = patients.cohort.max(1) + opens
    path, member = np.nonzero(course != NONE)
    dlt, activity = np.where(np.array(list(OUTCOMES.values()))[course[path, member]], 0.5, np.inf).T
    added = {
        "enrolled": True,
        "dose": decision.dose[path],
        "cohort": cohort[path],
        "entry": before.states.now[path],
        "dlt_after": dlt,
        "activity_after": activity,
    }
    later, first = a_cycle_later(before), patients.enrolled.sum(1)
    for name, values in added.items():
        getattr(later.patients, name)[path, first[path] + member] = values
    counts = (course[:, :, None] == np.arange(len(OUTCOMES))).sum(1)
    return decided(meeting, later), parent, counts


def _after_waiting(meeting: Meeting, nodes: Nodes) -> Nodes:
    """Each wait is sat out, a cycle at a time, with no new event."""
    while len(rows := np.flatnonzero(nodes.verdicts.decision.action == WAIT)):
        later = decided(meeting, a_cycle_later(take(nodes, rows)))
        nodes = nodes.with_rows(
            rows, later._replace(near_tie=later.near_tie | nodes.near_tie[rows])
        )
    return nodes


def _root(meeting: Meeting, codes: list[str], is_close: bool) -> Nodes:
    ruling = meeting.ruling
    state, verdict = repeat((ruling.state, ruling.verdict), 1)
    cautions = np.array([" ".join(codes)], object)
    return Nodes(state, verdict, cautions, np.array([ruling.unreliable]), np.array([is_close]))


def _decision_columns(nodes: Nodes, grid: Grid) -> dict[str, object]:
    decision = nodes.verdicts.decision
    level1, level2 = np.array(grid.doses)[decision.dose].T
    return {
        "action": np.array(ACTIONS)[decision.action],
        "level1": pd.arrays.IntegerArray(level1.copy(), decision.dose == NONE),
        "level2": pd.arrays.IntegerArray(level2.copy(), decision.dose == NONE),
        "stop_reason": pd.Categorical.from_codes(decision.stop_reason, STOP_REASONS),
    }


def next_cohort(meeting: Meeting) -> pd.DataFrame:
    """A row for each count of the four outcomes; empty unless patients are to be treated."""
    decision = meeting.ruling.verdict.decision
    if decision.action != TREAT or decision.patients > MAX_COHORT:
        return pd.DataFrame(columns=[*COLUMNS, "cautions"])
    nodes, _, counts = _treated(meeting, _root(meeting, [], is_close=False), joint=True)
    table = pd.DataFrame(counts, columns=[*OUTCOMES]).assign(
        **_decision_columns(nodes, meeting.study.grid),
        unreliable=nodes.unreliable,
        near_tie=nodes.near_tie,
        cautions=nodes.cautions,
    )
    order = np.lexsort(
        (table["both"], table["activity_only"] + table["both"], table["dlt_only"] + table["both"])
    )
    return table.iloc[order].reset_index(drop=True)


def all_paths(meeting: Meeting, cohorts: int, codes: list[str]) -> pd.DataFrame:
    """A row for each path, which ends after so many cohorts or at a stop. `codes` are today's cautions."""
    grid, study, start = meeting.study.grid, meeting.study, meeting.roster.now
    names, joint = (
        np.array([dose_name(dose) for dose in grid.doses]),
        study.designs[meeting.name].joint,
    )
    nodes = _root(meeting, codes, is_close=any(close_calls(meeting)))
    table = pd.DataFrame({"unreliable": [False]})
    ended, columns = [], []
    for level in range(1, cohorts + 2):
        waited = np.asarray(nodes.verdicts.decision.action == WAIT)
        nodes = _after_waiting(meeting, nodes)
        table["unreliable"] |= nodes.unreliable
        day = (np.asarray(nodes.states.now, float) - start) * study.trial.cycle_days
        goes_on = np.asarray(nodes.verdicts.decision.action == TREAT) & (level <= cohorts)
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
            "dose": names[nodes.verdicts.decision.dose],
            "cautions": nodes.cautions,
            "near_tie": pd.array(nodes.near_tie, "boolean"),
        }
        table = table.assign(**{f"{name}_{level}": values for name, values in step.items()})[
            goes_on
        ]
        nodes, parent, counts = _treated(meeting, take(nodes, goes_on), joint)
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
