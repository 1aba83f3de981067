"""The tables of a recommendation: its doses, its patients and its log."""

from typing import Any

import numpy as np
import pandas as pd

from jtite_jax.listing.roster import Roster
from jtite_jax.meeting.decider import Entry, Moment
from jtite_jax.meeting.grounds import grounds_of
from jtite_jax.meeting.meeting import Meeting
from jtite_jax.meeting.phrases import in_words
from jtite_jax.meeting.record import MeetingRecord
from jtite_jax.meeting.recorded import moment_of, on_the_grid
from jtite_jax.patients.follow_up import assessed, follow_up_ends, observe
from jtite_jax.results.frames import stage_column
from jtite_jax.trial.counts import by_dose
from jtite_jax.trial.outcomes import ACTIONS, NONE, STOP
from jtite_jax.trial.records import REFUSED
from jtite_jax.trial.rules import STOP_REASONS

COUNTS = ["patients", "dlts", "responses", "pending"]
LOG_COLUMNS = [
    *("date", "cohort", *COUNTS, "action", "dose", "stop_reason", "decision"),
    *("given_next", "given_on", "followed", "unreliable", "near_tie", "recorded"),
]
_BEFORE_THE_DECISION = ("fill_cohort", "cohort_pending")


def _counts(entry: Entry) -> np.ndarray:
    """[COUNTS, doses]"""
    plan, (patients, now, *_), counts = entry.decider.plan, entry.state, entry.situation.counts
    responded = observe(patients, now, plan.windows)[1].event
    pending = follow_up_ends(patients, plan.windows) > now
    others = by_dose(patients, np.stack([responded, pending]), plan.doses)
    return np.array([counts.treated, counts.dlts, *others], int)


def totals(entry: Entry) -> list[int]:
    """[COUNTS]"""
    return list(_counts(entry).sum(1).tolist())


def _as_shown(figures: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(figures) & (figures > REFUSED), figures, np.nan)


def dose_table(meeting: Meeting) -> pd.DataFrame:
    """A row for each dose, in column order, on today's data."""
    grid, today = meeting.grid, meeting.today
    grounds, intervals = grounds_of(meeting, today), today.examined.intervals
    table = pd.DataFrame(grid.doses, columns=["level1", "level2"])
    table[["dose1", "dose2"]] = [grid.amounts(dose) for dose in grid.doses]
    table[COUNTS] = _counts(today).T
    # A design without a model has no estimate of a dose that nobody has had.
    unknown = (table["patients"] == 0) & (meeting.decider.design.sampler is None)
    for place, name in enumerate(("toxicity", "activity")):
        table[name] = np.where(unknown, np.nan, getattr(today.assessment, name))
        table[[f"{name}_lower", f"{name}_upper"]] = (
            intervals[place].T if place < len(intervals) else np.nan
        )
    for name in ("p_safe", "p_active", "utility"):
        table[name] = _as_shown(getattr(today.assessment, name))
    table["eligible"] = today.decision.eligible
    table["kept_out_by"] = [
        ", ".join(rule.label_for(grounds.design) for rule in grounds.causes(dose))
        for dose in range(grid.size)
    ]
    patients, merit = (
        today.state.patients,
        np.where(today.decision.final, _as_shown(today.assessment.merit), np.nan),
    )
    assessed_by_dose = by_dose(
        patients, assessed(patients, today.state.now, grounds.plan.windows), grid.size
    )
    table = table.assign(**today.examined.grids, assessed=assessed_by_dose, merit=merit)
    return table.astype(dict.fromkeys(table.select_dtypes("float32"), float) | {"assessed": int})


def patients_table(roster: Roster) -> pd.DataFrame:
    """As in a simulation's table of patients: cycles, with events counted from entry."""
    order, patients = roster.as_listed(), roster.patients
    rows = [(roster.records[place].patient, *roster.records[place].dose) for place in order]
    table = pd.DataFrame(rows, columns=["patient", "level1", "level2"])
    cohort = patients.cohort[order]
    table["cohort"] = pd.arrays.IntegerArray(cohort + 1, cohort < 0)
    spans = {name: name for name in ("entry", "dlt_after", "activity_after", "left_after")}
    for column, name in (spans | {"last_contact_after": "toxicity_known_for"}).items():
        times = getattr(roster.as_counted, name)[order]
        table[column] = np.where(np.isfinite(times), times, np.nan)
    return table.assign(stage=stage_column(cohort))


def log_table(meeting: Meeting, is_close: bool) -> pd.DataFrame:
    """A row for each earlier decision, and last for today's, which `is_close` or not."""
    roster, log = meeting.roster, meeting.log
    recorded = [(moment_of(record, meeting.history), record) for record in meeting.history.records]
    held = {moment.cohort for moment, record in recorded if record.step not in _BEFORE_THE_DECISION}
    earlier = [(moment, _as_recorded(record, meeting)) for moment, record in recorded]
    earlier += [
        (entry.moment, _as_decided(entry, meeting, entry.near_tie))
        for entry in log[:-1]
        # An end that binds is shown, even if the record has other words for that cohort.
        if entry.moment.cohort not in held
        or (entry is meeting.past.ending and _is_unrecorded(entry, recorded))
    ]
    today = [(entry.moment, _as_decided(entry, meeting, is_close)) for entry in log[-1:]]
    rows = [*sorted(earlier, key=lambda pair: pair[0].time), *today]
    last_of_cohort = {moment.cohort: row for moment, row in rows}
    openers = [roster.records[members[0]] for members in roster.cohorts]
    for moment, row in rows:
        number = moment.cohort
        is_followed_by = last_of_cohort[number] is row and number + 1 < len(openers)
        given = openers[number + 1] if is_followed_by else None
        row |= {
            "cohort": number + 1,
            "given_next": given and given.dose,
            "given_on": given and roster.show(roster.cycles(given.start)),
            "followed": given and bool(row["action"] == "treat" and given.dose == row["dose"]),
        }
    table = pd.DataFrame([row for _, row in rows], columns=LOG_COLUMNS, dtype=object)
    return table.astype(dict.fromkeys(["cohort", *COUNTS], int))


def _is_unrecorded(ending: Entry, recorded: list[tuple[Moment, MeetingRecord]]) -> bool:
    return not any(record.ends and moment.time >= ending.moment.time for moment, record in recorded)


def _as_decided(entry: Entry, meeting: Meeting, near_tie: bool) -> dict[str, Any]:
    decision, grid = entry.decision, meeting.grid
    return {
        "date": meeting.roster.show(entry.moment.time),
        **dict(zip(COUNTS, totals(entry), strict=True)),
        "action": ACTIONS[int(decision.action)],
        "dose": None if decision.dose == NONE else grid.doses[int(decision.dose)],
        "stop_reason": STOP_REASONS[int(decision.stop_reason)] if decision.action == STOP else None,
        "decision": in_words(decision, grid),
        "unreliable": entry.unreliable,
        "near_tie": near_tie,
        "recorded": False,
    }


def _as_recorded(record: MeetingRecord, meeting: Meeting) -> dict[str, Any]:
    same = ("action", "stop_reason", "decision", "unreliable", "near_tie")
    return {
        "date": record.as_of,
        **dict(zip(COUNTS, record.counts, strict=True)),
        "dose": on_the_grid(record.amounts, meeting.grid) or record.dose,
        **{name: getattr(record, name) for name in same},
        "recorded": True,
    }
