"""From a meeting's decisions to its `Recommendation`."""

import hashlib
import json
from functools import partial
from typing import Any

import numpy as np

from jtite_jax.cache.store import versions
from jtite_jax.errors import warn
from jtite_jax.meeting import tables
from jtite_jax.meeting.cautions import cautions
from jtite_jax.meeting.changes import news
from jtite_jax.meeting.close_calls import close_calls
from jtite_jax.meeting.examiner import Examiner
from jtite_jax.meeting.explain import ending, explanation, headline, reason
from jtite_jax.meeting.history import History
from jtite_jax.meeting.meeting import Meeting
from jtite_jax.meeting.minutes import Minutes, deciding_study, known_patients
from jtite_jax.meeting.pathways import next_cohort
from jtite_jax.meeting.phrases import in_words
from jtite_jax.meeting.recommendation import Recommendation
from jtite_jax.meeting.recorded import on_the_grid
from jtite_jax.results.diagnostics import size_concerns
from jtite_jax.study.study import resolved
from jtite_jax.trial.decide import unready
from jtite_jax.trial.outcomes import ACTIONS, NONE, STOP, STOP_REASONS
from jtite_jax.version import __version__


def conclude(meeting: Meeting) -> Recommendation:
    study, roster, grid = meeting.study, meeting.roster, meeting.study.grid
    decision, examination = meeting.ruling.verdict.decision, meeting.today.examined
    calls, end = list(close_calls(meeting)), meeting.past.ending
    reliable = not (meeting.today.unreliable or (end and end.unreliable))
    if not reliable:
        calls.insert(0, "the sampler's checks failed, so the estimates may be wrong.")
        warn([f"design {meeting.name}: {calls[0]} See the diagnostics, and try the other sampler."])
    sampling = _sampling(meeting.examiner)
    warn(size_concerns(sampling["sampler"], len(roster.records)))
    doses = tables.dose_table(meeting)
    return Recommendation(
        study=study,
        design=meeting.name,
        as_of=roster.listing.clock.show(roster.listing.as_of),
        action=ACTIONS[int(decision.action)],
        dose=None if decision.dose == NONE else grid.doses[int(decision.dose)],
        next_patients=int(decision.patients),
        stop_reason=STOP_REASONS[int(decision.stop_reason)] if decision.action == STOP else None,
        backfill_dose=None if meeting.backfill_dose == NONE else grid.doses[meeting.backfill_dose],
        join_dose=None if meeting.join_dose == NONE else grid.doses[meeting.join_dose],
        join_places=int(decision.may_join),
        reason=reason(meeting),
        explanation=explanation(meeting, doses),
        cautions=list(cautions(meeting)),
        close_calls=calls,
        notes=roster.notes,
        since_last_meeting=news(meeting.history.minutes[-1], roster)
        if meeting.history.minutes
        else [],
        doses=doses,
        estimator=meeting.described.estimator,
        details=examination.details | _candidates(meeting),
        patients=tables.patients_table(roster),
        log=tables.log_table(meeting, bool(calls)),
        listing=roster.listing.origin,
        diagnostics=sampling
        | {"reliable": reliable, "close": bool(calls), "fits": _finite(examination.fits)},
        _headline=headline(meeting),
        _now=roster.now,
        _provenance={
            "inputs_sha256": _digest(meeting.history, meeting.examiner),
            "versions": versions(),
        },
        _pathways=partial(next_cohort, meeting),
    )


def repeats(minutes: Minutes, history: History, examiner: Examiner) -> bool:
    """Whether today's meeting has the very inputs of that one."""
    return (minutes.inputs_sha256, minutes.patients, minutes.study, minutes.release) == (
        _digest(history, examiner),
        known_patients(history.roster),
        deciding_study(examiner.study, examiner.name),
        __version__,
    )


def take_minutes(meeting: Meeting, found: Recommendation) -> Minutes:
    listing, grid, verdict = meeting.roster.listing, meeting.study.grid, meeting.ruling.verdict
    patients, dlts, responses, pending = tables.totals(meeting.today.verdict)
    return Minutes(
        as_of=found.as_of,
        day=listing.as_of,
        dated=listing.clock.dated,
        design=found.design,
        study=deciding_study(meeting.study, found.design),
        max_patients=meeting.study.trial.max_patients,
        release=__version__,
        patients=known_patients(meeting.roster),
        step=verdict.step,
        action=found.action,
        dose=found.dose,
        amounts=found.dose and grid.amounts(found.dose),
        candidates=[grid.amounts(dose) for dose in found.details.get("candidates", ())],
        stop_reason=found.stop_reason,
        enrolment_ended=bool(verdict.closing),
        decision=in_words(verdict.decision, grid),
        reason=found.reason,
        ending=ending(meeting),
        counts=(patients, dlts, responses, pending),
        unreliable=not found.diagnostics["reliable"],
        near_tie=bool(found.close_calls),
        cautions=[caution["text"] for caution in found.cautions],
        inputs_sha256=found._provenance["inputs_sha256"],
    )


def _candidates(meeting: Meeting) -> dict[str, Any]:
    """For a design that names several: the selected dose, and the next best that could have been."""
    count, verdict = meeting.described.candidates, meeting.ruling.verdict
    if not count:
        return {}
    if said := meeting.ruling.minutes:
        doses = (on_the_grid(amounts, meeting.study.grid) for amounts in said.candidates)
        return {"candidates": list(filter(None, doses))}
    decision, found, ranked = verdict.decision, meeting.ruling.examined.assessment, []
    if decision.action == STOP and decision.dose != NONE:
        too_few, _ = unready(meeting.plan, verdict.situation, found)
        today = meeting.today.verdict.situation.barriers
        others = decision.eligible & found.selectable & ~too_few
        others &= ~today.to_selection & (np.arange(len(others)) != decision.dose)
        ranked = [
            int(decision.dose),
            *sorted(np.flatnonzero(others).tolist(), key=lambda d: -found.merit[d]),
        ]
    return {"candidates": [meeting.study.grid.doses[dose] for dose in ranked[:count]]}


def _finite(fits: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """JSON has no spelling for a diagnostic that could not be computed."""

    def tidy(value: float) -> float | None:
        return round(value, 5) if np.isfinite(value) else None

    return [{k: tidy(v) if isinstance(v, float) else v for k, v in fit.items()} for fit in fits]


def _sampling(examiner: Examiner) -> dict[str, Any]:
    sampler = "exact" if examiner.design.sampler is None else examiner.purpose.sampler
    return {"sampler": sampler, "seed": examiner.seed}


def _digest(history: History, examiner: Examiner) -> str:
    """Of what the decision rests on, however the listing was saved and its patients named."""
    study, roster = resolved(examiner.study), history.roster
    settings = [study[key] for key in ("grid", "trial", "rules")] + [
        study["designs"][examiner.name]
    ]
    if study["format_version"] > 1:  # in which the same rules can mean more
        settings.append(study["format_version"])
    if late_days := examiner.study.listing.late_days:
        settings.append({"late_days": late_days})
    own = roster.patients
    spans = own.dlt_after, own.activity_after, own.left_after
    times = np.array([own.entry, *spans, own.toxicity_known_for, own.activity_known_for]).T.tolist()
    rows = zip(own.cohort.tolist(), roster.records, times, strict=True)
    # The blanks are a name's and a label's places, so that a release does not change the hash.
    patients = sorted((cohort, ["", record.dose, "", *row]) for cohort, record, row in rows)
    clock = [float(roster.origin), float(roster.listing.as_of)]
    inputs = [settings, patients, clock, _sampling(examiner), history.close_cohort]
    return hashlib.sha256(json.dumps(inputs, sort_keys=True).encode()).hexdigest()
