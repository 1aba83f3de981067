"""`recommend`: the next decision of a running trial."""

import hashlib
import json
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from jtite_jax.conduct.analysis import Analysis, analyse
from jtite_jax.conduct.close_calls import close_calls
from jtite_jax.conduct.explain import REASONS, dose_table, in_words, step_name
from jtite_jax.conduct.history import History
from jtite_jax.conduct.pathways import pathways
from jtite_jax.conduct.recommendation import Recommendation
from jtite_jax.errors import InputError, warn, whole_number
from jtite_jax.listing.read import ListingOptions, read_listing
from jtite_jax.methods.boin12.design import Boin12Design
from jtite_jax.methods.build import Design, build_design
from jtite_jax.methods.priors import study_concerns
from jtite_jax.results.diagnostics import size_concerns
from jtite_jax.runtime.devices import choose_sampler, configure_jax
from jtite_jax.runtime.local import versions
from jtite_jax.study.study import Study, StudySource, load_study, pick, resolved
from jtite_jax.trial import rules
from jtite_jax.trial.decide import ACTIONS, NONE, STOP, STOP_REASONS, WAIT, best
from jtite_jax.trial.rules import array32
from jtite_jax.trial.state import BACKFILL


def recommend(
    study: StudySource,
    patients: str | PathLike[str] | pd.DataFrame,
    as_of: Any,
    design: str | None = None,
    sampler: str = "auto",
    *,
    seed: int = 0,
    close_cohort: bool = False,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    days_not_flags: bool = False,
) -> Recommendation:
    """Decide from a patient listing (a file or a DataFrame) as it stood at `as_of`.

    `close_cohort` counts the latest cohort as complete though it is short. The last five arguments
    settle what a listing leaves open, and an error says when one is needed.
    """
    study = load_study(study)
    name, seed = _one_design(study, design), whole_number("seed", seed, 0, 2**63 - 1)
    sampler = choose_sampler("nuts" if sampler == "auto" else sampler, "cpu")
    options = ListingOptions(date_order, decimal, encoding, sheet, days_not_flags)
    listing = read_listing(patients, study.grid, as_of, options)
    configure_jax()
    history, grid = History(study, listing), study.grid
    warn(study_concerns(study, [name], []))

    built = build_design(study, name, sampler, history.places, careful=True)
    meeting = _Meeting(_with_cohort_closed(built) if close_cohort else built, history, seed)
    analysis = meeting.analysis()
    decision, backfill = analysis.decision, meeting.backfill_dose(analysis)
    calls = [
        f"{cause}; the decision could be to {in_words(other, grid)}."
        for cause, other in close_calls(meeting.design, analysis, seed)
    ]
    reliable = all(fit["reliable"] for fit in analysis.fits)
    if not reliable:
        calls.insert(0, "the sampler's checks failed, so the estimates may be wrong.")
        warn([f"design {name}: {calls[0]} See the diagnostics, and try the other sampler."])
    dose = None if decision.dose == NONE else grid.doses[int(decision.dose)]
    headline = in_words(decision, grid) + (f": {grid.describe(dose)}" if dose else "")
    sampling = {"sampler": "exact" if isinstance(built, Boin12Design) else sampler, "seed": seed}

    warn(size_concerns(str(sampling["sampler"]), len(history.records)))

    def paths() -> pd.DataFrame:
        fast = build_design(study, name, "importance", history.places)
        return pathways(fast, grid, analysis, seed)

    return Recommendation(
        study=study,
        design=name,
        as_of=listing.clock.show(listing.as_of),
        action=ACTIONS[int(decision.action)],
        dose=dose,
        stop_reason=STOP_REASONS[int(decision.stop_reason)] if decision.action == STOP else None,
        backfill_dose=None if backfill == NONE else grid.doses[backfill],
        reason=REASONS[step_name(decision)],
        close_calls=calls,
        notes=history.notes + meeting.notes,
        doses=dose_table(built.protocol, grid, analysis),
        patients=_patients_table(history),
        diagnostics=sampling
        | {"reliable": reliable, "close": bool(calls), "fits": _finite(analysis.fits)},
        _headline=headline[0].upper() + headline[1:],
        _now=history.now,
        _orderings={
            f"ordering_{endpoint}": probability.astype(float).round(6).tolist()
            for endpoint, probability in zip(
                ("toxicity", "activity"), analysis.orderings, strict=False
            )
        },
        _provenance={
            "inputs_sha256": _digest(history, name, [sampling, close_cohort]),
            "versions": versions(),
        },
        _listing=(listing.source, listing.file_sha256),
        _pathways=paths,
    )


def _one_design(study: Study, design: str | None) -> str:
    names = pick("design", design, study.designs)
    if len(names) > 1:
        raise InputError(
            f"the study has several designs; name the trial's with --design: {', '.join(names)}"
        )
    return names[0]


def _with_cohort_closed(design: Design) -> Design:
    protocol = design.protocol._replace(cohort_size=array32(1))
    if isinstance(design, Boin12Design):
        return design._replace(protocol=protocol)
    return replace(design, protocol=protocol)


class _Meeting:
    """The present decision, and those earlier ones on which it depends."""

    def __init__(self, design: Design, history: History, seed: int) -> None:
        self.design, self.history, self.seed = design, history, seed
        self.notes: list[str] = []

    def analysis(self) -> Analysis:
        history, protocol = self.history, self.design.protocol
        state = history.state(protocol, history.now, history.latest_cohort)
        if len(history.records) >= protocol.max_patients:
            # Once a full trial has passed the stopping rules, only the final analysis remains. A
            # meeting within a cycle of a decision point is the one for that point.
            earlier = self._settled(history.latest_cohort, history.now - 1, self.design)
            if earlier and step_name(earlier.decision) in ("final_follow_up", "max_patients"):
                state = state._replace(closing=array32(True))
            elif earlier and earlier.decision.action == STOP:
                when, what = (
                    history.show(float(earlier.state.now)),
                    in_words(earlier.decision, history.study.grid),
                )
                self.notes.append(f"On the data of {when} the decision was already to {what}.")
        return analyse(self.design, state, self.seed)

    def backfill_dose(self, present: Analysis) -> int:
        """Where a patient who arrives during a wait would go."""
        protocol, last = self.design.protocol, present
        if not protocol.backfill_max_patients or present.decision.action != WAIT:
            return NONE
        if present.situation.pending:
            history = self.history
            before = self._settled(
                history.latest_cohort - 1, history.now, _with_cohort_closed(self.design)
            )
            if before is None:
                return NONE
            last = before
        if present.situation.enrolment_over or not last.situation.needs_fit:
            return NONE
        open_doses = rules.open_to_backfill(protocol, present.state, present.situation.current)
        return int(best(last.assessment, last.decision.eligible & open_doses))

    def _settled(self, cohort: int, until: float, design: Design) -> Analysis | None:
        """The last decision on a cohort up to `until`: the first that was not to wait for more."""
        found = None
        for time in self.history.decision_times(cohort, until) if cohort != BACKFILL else ():
            found = analyse(design, self.history.state(design.protocol, time, cohort), self.seed)
            if step_name(found.decision) != "nothing_eligible_yet":
                break
        return found


def _patients_table(history: History) -> pd.DataFrame:
    """As in a simulation's table of patients: cycles, with events counted from entry."""
    records, patients = history.records, history.patients
    table = pd.DataFrame(
        [(r.patient, *r.dose) for r in records], columns=["patient", "level1", "level2"]
    )
    cohort = np.array(history.cohorts, int)
    table["cohort"] = pd.arrays.IntegerArray(cohort + 1, cohort == BACKFILL)
    for name in ("entry", "dlt_after", "activity_after", "left_after"):
        times = getattr(patients, name)[: len(records)].astype(float)
        table[name] = np.where(np.isfinite(times), times, np.nan)
    return table


def _finite(fits: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """JSON has no spelling for a diagnostic that could not be computed."""

    def tidy(value: float) -> float | None:
        return round(value, 5) if np.isfinite(value) else None

    return [{k: tidy(v) if isinstance(v, float) else v for k, v in fit.items()} for fit in fits]


def _digest(history: History, design: str, options: list[Any]) -> str:
    """Of what the decision rests on, however the listing was saved."""
    tables = resolved(history.study)
    settings = [tables[key] for key in ("grid", "trial", "rules")] + [tables["designs"][design]]
    records = [record._replace(cohort=None) for record in history.records]
    inputs = [settings, records, history.cohorts, history.listing.as_of, options]
    return hashlib.sha256(json.dumps(inputs, sort_keys=True).encode()).hexdigest()
