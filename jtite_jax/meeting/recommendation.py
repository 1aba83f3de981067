"""What `recommend` returns."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jtite_jax.blocks import counted
from jtite_jax.fields import dose_name, plain
from jtite_jax.listing.doubts import Caution
from jtite_jax.listing.read import Origin
from jtite_jax.methods import describe
from jtite_jax.results.results import notebook_table
from jtite_jax.study.study import Study
from jtite_jax.trial.outcomes import NOTICE

_GRIDS = (
    *("p_safe", "p_active", "toxicity", "activity", "utility", "eligible", "kept_out_by"),
    *("toxicity_lower", "toxicity_upper", "activity_lower", "activity_upper"),
    *("patients", "dlts", "responses", "pending", "assessed", "merit"),
)


def backfill_offer(dose: tuple[int, int], study: Study) -> str:
    return f"Backfill meanwhile at {dose_name(dose)}: {study.grid.describe(dose)}."


def options_in_words(options: dict[str, Any]) -> str:
    given = [
        name if value is True else f"{name} = {value}"
        for name, value in options.items()
        if name not in ("record", "recorded_meetings")
    ]
    text = f"Options used: {', '.join(given)}." if given else "No option was used."
    if options["record"] is None:
        return f"{text} No record of earlier meetings was read."
    if not options["recorded_meetings"]:
        return f"{text} This is the first meeting in its record."
    meetings = counted(options["recorded_meetings"], "earlier meeting")
    return f"{text} The record '{options['record']}' was read, with {meetings}."


def _for_json(table: pd.DataFrame) -> pd.DataFrame:
    return table.round(6).astype(object).where(table.notna(), None)


class ForReport(NamedTuple):
    """What a recommendation's page needs besides its documented fields."""

    headline: str
    now: float  # in cycles from the first start
    provenance: dict[str, Any]
    next_cohort: Callable[[], pd.DataFrame]  # the pathways, with their cautions


@dataclass(frozen=True, repr=False, eq=False)
class Recommendation:
    """What `recommend` returns. Doses are pairs of levels.

    Attributes:
        action: "treat", "wait", "stop" or "randomise".
        stage: "escalation"; "top_up" while a dose is topped up; or "optimisation".
        dose: The next dose, or the selected one at a stop, or None.
        next_patients: How many patients to treat at it; 0 unless the action is "treat".
        stop_reason: Why the trial stops, or None.
        backfill_dose: Where a patient who arrives during a wait would go, or None.
        join_dose: During a wait for a cohort that may still grow, its dose; else None.
        join_places: How many more patients may join it.
        open_doses: The doses among which to randomise; empty unless that is the action.
        open_places: How many places each of them has left.
        arms: A row for each dose of the randomised stage, with its own counts and observed rates.
        differences: At the end of that stage, a row for each pair of its doses, with intervals.
        reason: The rule that settled the decision, in words.
        explanation: What was seen at the current dose, and why this dose and not its neighbours.
        cautions: Each has a `code` and a `text`. Read them before acting.
        close_calls: Other decisions that the fit's own error, or a near tie, could give.
        notes: What was odd in the listing, and what was made of it.
        since_last_meeting: With a record, what its last meeting said and what is new, in sentences.
        doses: A row for each dose, with counts and estimates.
        estimator: "plug_in", "posterior_mean" or "observed": what those estimates are.
        details: The method's own figures, such as `p_none`.
        patients: A row for each patient, in cycles.
        log: A row for each earlier decision, and last for today's.
        listing: The file, sheet and columns that were used, and those that were not.
        diagnostics: The sampler's checks.
        options: Those that were given, such as `close_cohort`; and `record`, its folder's name or None.
    """

    study: Study
    design: str
    as_of: str
    action: str
    dose: tuple[int, int] | None
    stop_reason: str | None
    backfill_dose: tuple[int, int] | None
    reason: str
    close_calls: list[str]
    notes: list[str]
    doses: pd.DataFrame
    patients: pd.DataFrame
    diagnostics: dict[str, Any]
    explanation: list[str]
    cautions: list[Caution]
    estimator: str
    details: dict[str, Any]
    log: pd.DataFrame
    listing: Origin
    next_patients: int
    join_dose: tuple[int, int] | None
    join_places: int
    since_last_meeting: list[str]
    options: dict[str, Any]
    for_report: ForReport
    stage: str
    open_doses: list[tuple[int, int]]
    open_places: list[int]
    arms: pd.DataFrame
    differences: pd.DataFrame

    @cached_property
    def pathways(self) -> pd.DataFrame:
        """The decision after each outcome of the next cohort's first cycle; computed on first use."""
        return self.for_report.next_cohort().drop(columns="cautions")

    def to_dict(self) -> dict[str, Any]:
        """Plain values, as `jtite recommend --json` prints them."""
        table = _for_json(self.doses)
        names = (*_GRIDS, *describe(self.study, self.design).grids)
        grids = {name: self.study.grid.unflatten(np.array(table[name])).tolist() for name in names}
        leading = (
            "design",
            "as_of",
            "action",
            "stop_reason",
            "reason",
            "dose",
            "next_patients",
            "backfill_dose",
            "join_dose",
            "join_places",
            "stage",
            "open_doses",
            "open_places",
            "cautions",
            "explanation",
            "estimator",
        )
        trailing = (
            "since_last_meeting",
            "close_calls",
            "notes",
            "listing",
            "options",
            "diagnostics",
        )
        fields = {name: getattr(self, name) for name in leading} | grids | self.details
        for name in ("arms", "differences"):
            fields[name] = _for_json(getattr(self, name)).to_dict("records")
        fields |= {"log": self.log.to_dict("records")} | {
            name: getattr(self, name) for name in trailing
        }
        return dict(plain(fields | self.for_report.provenance))

    def _lines(self) -> list[str]:
        cautions = [f"Caution: {caution['text']}" for caution in self.cautions]
        close = [f"Close call: {call}" for call in self.close_calls]
        backfill = [backfill_offer(self.backfill_dose, self.study)] if self.backfill_dose else []
        return [
            self.for_report.headline,
            *cautions,
            *self.explanation,
            *backfill,
            *self.since_last_meeting,
            *close,
            *self.notes,
            options_in_words(self.options),
            NOTICE,
        ]

    def __repr__(self) -> str:
        return "\n".join(self._lines())

    def _repr_html_(self) -> str:
        lines = pd.DataFrame({"Recommendation": self._lines()})
        with pd.option_context("display.max_colwidth", None):
            return "".join(
                notebook_table(t.round(3))
                for t in (lines, self.arms, self.differences, self.doses)
                if len(t)
            )
