"""The tables of a recommendation: its doses, its patients and its log."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jtite_jax.cache.programs import Program
from jtite_jax.conduct.explain import in_words
from jtite_jax.conduct.meeting import Entry, Meeting
from jtite_jax.listing.roster import Roster
from jtite_jax.study.outcomes import ACTIONS, NONE, STOP, STOP_REASONS, TREAT
from jtite_jax.study.timing import BACKFILL
from jtite_jax.trial.protocol import Protocol
from jtite_jax.trial.state import TrialState, by_dose, followed_until, observe

COUNTS = ["patients", "dlts", "responses", "pending"]
LOG_COLUMNS = [
    "date",
    "cohort",
    *COUNTS,
    "action",
    "dose",
    "stop_reason",
    "decision",
    "given_next",
    "given_on",
    "followed",
    "unreliable",
]


def _counts(protocol: Protocol, state: TrialState) -> Array:
    """[COUNTS, doses]"""
    patients = state.patients
    toxicity, activity = observe(patients, state.now, protocol.cycles)
    pending = followed_until(patients, protocol.cycles) > state.now
    columns = [patients.enrolled, toxicity.event, activity.event, pending]
    return by_dose(patients, jnp.stack(columns), protocol.doses).astype(jnp.int32)


_COUNTS = Program(_counts)


def dose_table(meeting: Meeting) -> pd.DataFrame:
    """A row for each dose, in column order, on today's data."""
    grid, today = meeting.study.grid, meeting.today
    assert today.examination is not None
    found, intervals = today.examination.assessment, today.examination.intervals
    table = pd.DataFrame(grid.doses, columns=["level1", "level2"])
    table[["dose1", "dose2"]] = [grid.amounts(dose) for dose in grid.doses]
    table[COUNTS] = np.asarray(_COUNTS(meeting.protocol, today.state), int).T
    # A design without a model has no estimate of a dose that nobody has had.
    unknown = (table["patients"] == 0) & (meeting.design.sampler is None)
    for place, name in enumerate(("toxicity", "activity")):
        table[name] = np.where(unknown, np.nan, getattr(found, name))
        table[[f"{name}_lower", f"{name}_upper"]] = (
            intervals[place].T if place < len(intervals) else np.nan
        )
    for name in ("p_safe", "p_active", "utility"):
        table[name] = np.where(np.isfinite(getattr(found, name)), getattr(found, name), np.nan)
    table["eligible"] = today.verdict.decision.eligible
    barriers = _barriers(meeting.protocol, today)
    table["kept_out_by"] = [
        ", ".join(k for k, bars in barriers.items() if bars[d]) for d in table.index
    ]
    table = table.assign(**today.examination.grids)
    return table.astype(dict.fromkeys(table.select_dtypes("float32"), float))


def _barriers(protocol: Protocol, entry: Entry) -> dict[str, Array]:
    assert entry.examination is not None
    verdict, found = entry.verdict, entry.examination.assessment
    bars, treated = verdict.situation.barriers, verdict.situation.counts.treated
    final = verdict.step in ("max_patients", "conclusive", "conclusive_for_none")
    goes_on = not (final or verdict.closing or verdict.situation.full)
    return {
        "barred": bars.barred,
        "hard safety": bars.excluded,
        "too many DLTs": bars.late_dlts & ~bars.excluded,
        "not reachable": bars.unreachable | (bars.not_adjacent & goes_on),
        "above a toxic dose": bars.incoherent & goes_on,
        "nobody evaluable below": bars.above_unevaluated & goes_on,
        "P(safe) too low": ~verdict.safe,
        "P(active) too low": ~verdict.active,
        "not a neighbour in the allowed direction": ~found.candidate & (not final),
        "untried or above the toxicity limit"
        if not entry.examination.fits
        else "less likely than no dose": ~found.selectable & final,
        "too few patients": (treated < protocol.cohort_size)
        & protocol.safeguards.select_tried
        & final,
    }


def patients_table(roster: Roster) -> pd.DataFrame:
    """As in a simulation's table of patients: cycles, with events counted from entry."""
    pairs = roster.as_listed()
    table = pd.DataFrame(
        [(p.name, *p.dose) for p, _ in pairs], columns=["patient", "level1", "level2"]
    )
    cohort = np.array([number for _, number in pairs], int)
    table["cohort"] = pd.arrays.IntegerArray(cohort + 1, cohort == BACKFILL)
    spans = {name: name for name in ("entry", "dlt_after", "activity_after", "left_after")}
    for column, name in (spans | {"last_contact_after": "toxicity_known_for"}).items():
        times = np.array([getattr(patient, name) for patient, _ in pairs], float)
        table[column] = np.where(np.isfinite(times), times, np.nan)
    return table


def log_table(meeting: Meeting) -> pd.DataFrame:
    """A row for each earlier decision point."""
    roster, grid, rows = meeting.history.roster, meeting.study.grid, []
    last_of_cohort = {entry.moment.cohort: entry for entry in meeting.log}
    for entry in meeting.log:
        decision, number = entry.verdict.decision, entry.moment.cohort
        dose = None if decision.dose == NONE else grid.doses[int(decision.dose)]
        following = (
            roster.cohorts[number + 1 : number + 2] if last_of_cohort[number] is entry else []
        )
        given = following[0][0] if following else None
        rows.append(
            {"date": roster.show(entry.moment.time), "cohort": number + 1}
            | dict(
                zip(
                    COUNTS,
                    _COUNTS.fetch(meeting.protocol, entry.state).sum(1).tolist(),
                    strict=True,
                )
            )
            | {
                "action": ACTIONS[int(decision.action)],
                "dose": dose,
                "stop_reason": STOP_REASONS[int(decision.stop_reason)]
                if decision.action == STOP
                else None,
                "decision": in_words(decision, grid),
                "given_next": given and given.dose,
                "given_on": given and roster.show(given.entry),
                "followed": given and bool(decision.action == TREAT and given.dose == dose),
                "unreliable": entry.unreliable,
            }
        )
    return pd.DataFrame(rows, columns=LOG_COLUMNS, dtype=object).astype(
        dict.fromkeys(["cohort", *COUNTS], int)
    )
