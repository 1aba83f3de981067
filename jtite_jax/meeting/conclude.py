"""From a meeting's decisions to its `Recommendation`."""

import hashlib
import json
from functools import cache, partial
from typing import Any

import numpy as np

from jtite_jax.cache.store import versions
from jtite_jax.errors import warn
from jtite_jax.listing import findings
from jtite_jax.meeting import tables
from jtite_jax.meeting.cautions import cautions
from jtite_jax.meeting.changes import news
from jtite_jax.meeting.close_calls import close_calls
from jtite_jax.meeting.comparison import arms_table, differences_table
from jtite_jax.meeting.decider import Decider
from jtite_jax.meeting.doubts import weigh_doubts
from jtite_jax.meeting.explain import explanation, headline, reason
from jtite_jax.meeting.grounds import why_enrolment_ended
from jtite_jax.meeting.history import History
from jtite_jax.meeting.meeting import Meeting
from jtite_jax.meeting.pathways import next_cohort
from jtite_jax.meeting.phrases import in_words
from jtite_jax.meeting.recommendation import ForReport, Recommendation
from jtite_jax.meeting.record import MeetingRecord, deciding_study, known_patients
from jtite_jax.patients.cohorts import ESCALATION, OPTIMISATION, TOP_UP_LABEL
from jtite_jax.patients.follow_up import RANDOMISED, TOP_UP, Patients
from jtite_jax.results.diagnostics import size_concerns
from jtite_jax.study.study import format_stamp, resolved
from jtite_jax.trial.decide import is_top_up
from jtite_jax.trial.outcomes import ACTIONS, NONE, STOP
from jtite_jax.trial.rules import STOP_REASONS
from jtite_jax.trial.rules.end_of_enrolment import FinalAnalysis, FinalFollowUp
from jtite_jax.trial.rules.top_up import TopUpStep
from jtite_jax.version import __version__


def conclude(meeting: Meeting, options: dict[str, Any]) -> Recommendation:
    """`options` are those that were given."""
    study, roster, grid = meeting.decider.study, meeting.roster, meeting.grid
    decision, examination = meeting.decision, meeting.today.examined
    calls, opening = list(close_calls(meeting)), meeting.unrecorded_opening
    end = opening.answer if opening else meeting.past.ending
    reliable = not (meeting.today.unreliable or (end and end.unreliable))
    if not reliable:
        calls.insert(0, "the sampler's checks failed, so the estimates may be wrong.")
        warn(
            [
                f"design {meeting.decider.name}: {calls[0]} See the diagnostics, and try the other sampler."
            ]
        )
    sampling = _sampling(meeting.decider)
    warn(
        size_concerns(
            sampling["sampler"],
            len(roster.records),
            int((roster.patients.cohort == RANDOMISED).sum()),
        )
    )
    doses, doubts = tables.dose_table(meeting), weigh_doubts(meeting)
    arms = arms_table(meeting)
    candidates = {"candidates": [grid.doses[dose] for dose in meeting.candidates]}
    return Recommendation(
        study=study,
        design=meeting.decider.name,
        as_of=roster.listing.clock.show(roster.listing.as_of),
        action=ACTIONS[int(decision.action)],
        dose=None if decision.dose == NONE else grid.doses[int(decision.dose)],
        next_patients=int(decision.patients),
        stop_reason=STOP_REASONS[int(decision.stop_reason)] if decision.action == STOP else None,
        backfill_dose=None if meeting.backfill_dose == NONE else grid.doses[meeting.backfill_dose],
        join_dose=None if meeting.join_dose == NONE else grid.doses[meeting.join_dose],
        join_places=int(decision.may_join),
        stage=_stage(meeting),
        open_doses=[grid.doses[dose] for dose in meeting.places],
        open_places=list(meeting.places.values()),
        arms=arms,
        differences=differences_table(arms if decision.action == STOP else arms[:0]),
        reason=reason(meeting),
        explanation=explanation(meeting, doses),
        cautions=[*doubts.cautions, *cautions(meeting)],
        close_calls=calls,
        notes=[*doubts.notes, *findings.notes(roster)],
        since_last_meeting=news(meeting.history.records[-1], roster)
        if meeting.history.records
        else [],
        doses=doses,
        estimator=meeting.described.estimator,
        details=examination.details | (candidates if meeting.described.candidates else {}),
        patients=tables.patients_table(roster),
        log=tables.log_table(meeting, bool(calls)),
        listing=roster.listing.origin,
        diagnostics=sampling
        | {"reliable": reliable, "close": bool(calls), "fits": _finite(examination.fits)},
        options=options,
        for_report=ForReport(
            headline=headline(meeting, doses),
            now=roster.now,
            provenance={
                "inputs_sha256": _digest(meeting.history, meeting.decider),
                "versions": versions(),
            },
            next_cohort=cache(partial(next_cohort, meeting)),
        ),
    )


def _stage(meeting: Meeting) -> str:
    awaits = meeting.decision.closing and meeting.decision.action != STOP
    if meeting.stage:
        return OPTIMISATION
    has_begun = (meeting.roster.patients.cohort == TOP_UP).any()
    return TOP_UP_LABEL if is_top_up(meeting.decision) or (awaits and has_begun) else ESCALATION


def repeats(record: MeetingRecord, history: History, decider: Decider) -> bool:
    """Whether today's meeting has the very inputs of that one."""
    return (record.inputs_sha256, record.patients, record.study, record.release) == (
        _digest(history, decider),
        known_patients(history.roster),
        deciding_study(decider.study, decider.name),
        __version__,
    )


def record_of(meeting: Meeting, advice: Recommendation) -> MeetingRecord:
    listing, grid, answer = meeting.roster.listing, meeting.grid, meeting.answer
    patients, dlts, responses, pending = tables.totals(meeting.today)
    return MeetingRecord(
        as_of=advice.as_of,
        day=listing.as_of,
        dated=listing.clock.dated,
        design=advice.design,
        study=deciding_study(meeting.decider.study, advice.design),
        max_patients=meeting.decider.study.trial.max_patients,
        release=__version__,
        patients=known_patients(meeting.roster),
        step=answer.step.name,
        action=advice.action,
        dose=advice.dose,
        amounts=advice.dose and grid.amounts(advice.dose),
        candidates=[grid.amounts(dose) for dose in advice.details.get("candidates", ())],
        stop_reason=advice.stop_reason,
        enrolment_ended=bool(answer.decision.closing),
        decision=in_words(answer.decision, grid),
        reason=advice.reason,
        ending=_ending(meeting),
        counts=(patients, dlts, responses, pending),
        unreliable=not advice.diagnostics["reliable"],
        near_tie=bool(advice.close_calls),
        cautions=[caution["text"] for caution in advice.cautions],
        inputs_sha256=advice.for_report.provenance["inputs_sha256"],
        code=meeting.decider.checksum,
        forward=[grid.amounts(grid.doses[dose]) for dose in meeting.forward],
        closed=[grid.amounts(grid.doses[dose]) for dose in meeting.closed],
    )


def _ending(meeting: Meeting) -> str | None:
    """Why enrolment is over, if the decision rests on that."""
    if meeting.answer.record:
        return meeting.answer.record.ending
    rests_on_it = isinstance(meeting.answer.step, FinalFollowUp | FinalAnalysis | TopUpStep)
    return why_enrolment_ended(meeting) if rests_on_it else None


def _finite(fits: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """JSON has no spelling for a diagnostic that could not be computed."""

    def tidy(value: float) -> float | None:
        return round(value, 5) if np.isfinite(value) else None

    return [{k: tidy(v) if isinstance(v, float) else v for k, v in fit.items()} for fit in fits]


def _sampling(decider: Decider) -> dict[str, Any]:
    sampler = "exact" if decider.design.sampler is None else decider.sampler
    return {"sampler": sampler, "seed": decider.seed}


def _digest(history: History, decider: Decider) -> str:
    """Of what the decision rests on, however the listing was saved and its patients named."""
    study, roster = resolved(decider.study), history.roster
    roster = roster.with_randomised(()) if roster.randomised else roster  # as it is listed
    settings = [study[key] for key in ("grid", "trial", "rules")] + [study["designs"][decider.name]]
    settings += format_stamp(decider.study)
    if late_days := decider.study.listing.late_days:
        settings.append({"late_days": late_days})
    if decider.study.optimisation:
        settings.append(study["optimisation"])
    if decider.checksum:
        settings.append({"code": decider.checksum})
    times = np.array(roster.patients[Patients._fields.index("entry") :]).T.tolist()
    rows = zip(roster.patients.cohort.tolist(), roster.records, times, strict=True)
    # The blanks are a name's and a label's places, so that a release does not change the hash.
    patients = sorted((cohort, ["", record.dose, "", *row]) for cohort, record, row in rows)
    clock = [float(roster.origin), float(roster.listing.as_of)]
    inputs = [settings, patients, clock, _sampling(decider), history.close_cohort]
    return hashlib.sha256(json.dumps(inputs, sort_keys=True).encode()).hexdigest()
