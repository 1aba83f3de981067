"""The tables of a recommendation: its doses, its patients and its log."""

import numpy as np
import pandas as pd

from jtite_jax.conduct import kept_out
from jtite_jax.conduct.meeting import Meeting
from jtite_jax.conduct.phrases import in_words
from jtite_jax.conduct.verdicts import Verdict
from jtite_jax.listing.roster import Roster
from jtite_jax.patients.follow_up import BACKFILL
from jtite_jax.study.outcomes import ACTIONS, NONE, STOP, STOP_REASONS, TREAT

COUNTS = ["patients", "dlts", "responses", "pending"]
LOG_COLUMNS = [
    *("date", "cohort", *COUNTS, "action", "dose", "stop_reason", "decision"),
    *("given_next", "given_on", "followed", "unreliable", "near_tie"),
]


def _counts(verdict: Verdict) -> np.ndarray:
    """[COUNTS, doses]"""
    counts = verdict.situation.counts
    return np.array([counts.treated, counts.dlts, verdict.responses, verdict.in_follow_up], int)


def dose_table(meeting: Meeting) -> pd.DataFrame:
    """A row for each dose, in column order, on today's data."""
    grid, today = meeting.study.grid, meeting.today
    found, intervals = today.examined.assessment, today.examined.intervals
    table = pd.DataFrame(grid.doses, columns=["level1", "level2"])
    table[["dose1", "dose2"]] = [grid.amounts(dose) for dose in grid.doses]
    table[COUNTS] = _counts(today.verdict).T
    # A design without a model has no estimate of a dose that nobody has had.
    unknown = (table["patients"] == 0) & (meeting.examiner.design.sampler is None)
    for place, name in enumerate(("toxicity", "activity")):
        table[name] = np.where(unknown, np.nan, getattr(found, name))
        table[[f"{name}_lower", f"{name}_upper"]] = (
            intervals[place].T if place < len(intervals) else np.nan
        )
    for name in ("p_safe", "p_active", "utility"):
        table[name] = np.where(np.isfinite(getattr(found, name)), getattr(found, name), np.nan)
    table["eligible"] = today.verdict.decision.eligible
    table["kept_out_by"] = [", ".join(own) for own in kept_out.labels(meeting, today)]
    table = table.assign(**today.examined.grids, assessed=today.verdict.situation.counts.assessed)
    return table.astype(dict.fromkeys(table.select_dtypes("float32"), float) | {"assessed": int})


def patients_table(roster: Roster) -> pd.DataFrame:
    """As in a simulation's table of patients: cycles, with events counted from entry."""
    order, patients = roster.as_listed(), roster.patients
    rows = [(roster.records[place].patient, *roster.records[place].dose) for place in order]
    table = pd.DataFrame(rows, columns=["patient", "level1", "level2"])
    cohort = patients.cohort[order]
    table["cohort"] = pd.arrays.IntegerArray(cohort + 1, cohort == BACKFILL)
    spans = {name: name for name in ("entry", "dlt_after", "activity_after", "left_after")}
    for column, name in (spans | {"last_contact_after": "toxicity_known_for"}).items():
        times = getattr(roster.as_counted, name)[order]
        table[column] = np.where(np.isfinite(times), times, np.nan)
    return table


def log_table(meeting: Meeting, is_close: bool) -> pd.DataFrame:
    """A row for each earlier decision, and last for today's, which `is_close` or not."""
    roster, grid, log, rows = meeting.roster, meeting.study.grid, meeting.log, []
    last_of_cohort = {entry.moment.cohort: entry for entry in log}
    openers = [roster.records[members[0]] for members in roster.cohorts]
    for entry in log:
        decision, number = entry.verdict.decision, entry.moment.cohort
        dose = None if decision.dose == NONE else grid.doses[int(decision.dose)]
        is_followed_by = last_of_cohort[number] is entry and number + 1 < len(openers)
        given = openers[number + 1] if is_followed_by else None
        stops = decision.action == STOP
        rows.append(
            {
                "date": roster.show(entry.moment.time),
                "cohort": number + 1,
                **dict(zip(COUNTS, _counts(entry.verdict).sum(1).tolist(), strict=True)),
                "action": ACTIONS[int(decision.action)],
                "dose": dose,
                "stop_reason": STOP_REASONS[int(decision.stop_reason)] if stops else None,
                "decision": in_words(decision, grid),
                "given_next": given and given.dose,
                "given_on": given and roster.show(roster.cycles(given.start)),
                "followed": given and bool(decision.action == TREAT and given.dose == dose),
                "unreliable": entry.unreliable,
                "near_tie": is_close if entry is log[-1] else entry.near_tie,
            }
        )
    table = pd.DataFrame(rows, columns=LOG_COLUMNS, dtype=object)
    return table.astype(dict.fromkeys(["cohort", *COUNTS], int))
