"""From a meeting's decisions to its `Recommendation`."""

import hashlib
import json
from functools import partial
from typing import Any

import numpy as np

from jtite_jax.cache.store import versions
from jtite_jax.conduct import tables
from jtite_jax.conduct.cautions import cautions
from jtite_jax.conduct.close_calls import close_calls
from jtite_jax.conduct.explain import explanation, in_words, reason
from jtite_jax.conduct.meeting import Meeting
from jtite_jax.conduct.pathways import next_cohort
from jtite_jax.conduct.recommendation import Recommendation
from jtite_jax.errors import warn
from jtite_jax.methods import describe
from jtite_jax.results.diagnostics import size_concerns
from jtite_jax.study.outcomes import ACTIONS, NONE, STOP, STOP_REASONS
from jtite_jax.study.study import resolved
from jtite_jax.trial.safeguards import tried_enough


def conclude(meeting: Meeting, sampler: str) -> Recommendation:
    study, name, roster = meeting.study, meeting.name, meeting.history.roster
    grid, decision, examination = (
        study.grid,
        meeting.ruling.verdict.decision,
        meeting.today.examination,
    )
    assert examination is not None
    calls, reliable = (
        close_calls(meeting),
        not (meeting.today.unreliable or meeting.ruling.unreliable),
    )
    if not reliable:
        calls.insert(0, "the sampler's checks failed, so the estimates may be wrong.")
        warn([f"design {name}: {calls[0]} See the diagnostics, and try the other sampler."])
    sampler = sampler if examination.fits else "exact"
    warn(size_concerns(sampler, len(roster.patients)))
    sampling = {"sampler": sampler, "seed": meeting.seed}
    dose = None if decision.dose == NONE else grid.doses[int(decision.dose)]
    backfill = meeting.backfill(meeting.protocol, meeting.ruling.verdict)
    headline = in_words(decision, grid) + (f": {grid.describe(dose)}" if dose else "")
    doses, described = tables.dose_table(meeting), describe(study, name)
    return Recommendation(
        study=study,
        design=name,
        as_of=roster.listing.clock.show(roster.listing.as_of),
        action=ACTIONS[int(decision.action)],
        dose=dose,
        stop_reason=STOP_REASONS[int(decision.stop_reason)] if decision.action == STOP else None,
        backfill_dose=None if backfill == NONE else grid.doses[backfill],
        reason=reason(meeting),
        explanation=explanation(meeting, doses),
        cautions=[*roster.listing.cautions, *cautions(meeting)],
        close_calls=calls,
        notes=roster.notes + _recent_stop(meeting),
        doses=doses,
        estimator=described.estimator,
        details=examination.details | _at_the_end(meeting),
        patients=tables.patients_table(roster),
        log=tables.log_table(meeting),
        listing=roster.listing.origin,
        diagnostics=sampling
        | {"reliable": reliable, "close": bool(calls), "fits": _finite(examination.fits)},
        _headline=headline[0].upper() + headline[1:],
        _now=roster.now,
        _provenance={"inputs_sha256": _digest(meeting, sampling), "versions": versions()},
        _pathways=partial(next_cohort, meeting),
    )


def _at_the_end(meeting: Meeting) -> dict[str, Any]:
    """For a design that names several: the best doses once the trial has stopped, the selected first."""
    count, ruling = describe(meeting.study, meeting.name).candidates, meeting.ruling
    if not count or ruling.examination is None:
        return {}
    decision, now, found = (
        ruling.verdict.decision,
        ruling.verdict.situation,
        ruling.examination.assessment,
    )
    ranked = []
    if decision.action == STOP and decision.dose != NONE:
        allowed = decision.eligible & tried_enough(meeting.protocol, now.counts)
        ranked = sorted(
            np.flatnonzero(allowed), key=lambda dose: (dose != decision.dose, -found.merit[dose])
        )
    return {"candidates": [meeting.study.grid.doses[dose] for dose in ranked[:count]]}


def _recent_stop(meeting: Meeting) -> list[str]:
    """A stop within the last cycle does not bind this meeting, which should still know of it."""
    if not meeting.log or meeting.ruling is not meeting.today:
        return []
    last, history = meeting.log[-1], meeting.history
    differs = (last.verdict.outcome != meeting.today.verdict.outcome).any()
    if last.verdict.decision.action != STOP or not differs or history.started_since(last.moment):
        return []
    said = in_words(last.verdict.decision, meeting.study.grid)
    return [f"On the data of {history.roster.show(last.moment.time)} the decision was to {said}."]


def _finite(fits: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """JSON has no spelling for a diagnostic that could not be computed."""

    def tidy(value: float) -> float | None:
        return round(value, 5) if np.isfinite(value) else None

    return [{k: tidy(v) if isinstance(v, float) else v for k, v in fit.items()} for fit in fits]


def _digest(meeting: Meeting, sampling: dict[str, Any]) -> str:
    """Of what the decision rests on, however the listing was saved and its patients named."""
    study, roster = resolved(meeting.study), meeting.history.roster
    settings = [study[key] for key in ("grid", "trial", "rules")] + [study["designs"][meeting.name]]
    pairs = zip(roster.patients, roster.numbers, strict=True)
    patients = sorted((number, p._replace(name="", label="")) for p, number in pairs)
    times = [float(roster.origin), float(roster.listing.as_of)]
    inputs = [settings, patients, times, sampling, meeting.history.close_cohort]
    return hashlib.sha256(json.dumps(inputs, sort_keys=True).encode()).hexdigest()
