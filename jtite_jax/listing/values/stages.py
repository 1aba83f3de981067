"""The stage that a cell names: in a column of stages, or as a cohort's label."""

import re

from jtite_jax.listing.values import words
from jtite_jax.patients.cohorts import BACKFILL_LABEL, ESCALATION, OPTIMISATION, TOP_UP_LABEL
from jtite_jax.study.study import Study, later_stages

_OPTIMISING = r"\boptimi[sz]ation|\brandomi[sz](ed|ation)"
_IN_A_COLUMN = {TOP_UP_LABEL: r"\btop(ped|ping)? ?up", OPTIMISATION: rf"{_OPTIMISING}|\bexpansion"}
# "Cohort 2 expansion" takes a cohort of the escalation to six patients.
_IN_A_LABEL = _IN_A_COLUMN | {OPTIMISATION: rf"{_OPTIMISING}|^(dose )?expansion"}


class StageNames:
    """Those of a study. The name of a stage that it lacks is a label like any other."""

    def __init__(self, study: Study) -> None:
        self.later = later_stages(study)
        self.known = [ESCALATION, BACKFILL_LABEL, *self.later]
        told = (study.listing.stage_labels or {}).items()
        self._told = {words.spaced(text): stage for text, stage in told if stage in self.known}

    def _outside_cohorts(self, text: str, patterns: dict[str, str]) -> str | None:
        spaced = words.spaced(text)
        if words.says_backfill(text):
            return BACKFILL_LABEL
        if re.search(r"\b(non?|not|pre|before)\b", spaced):
            return None
        return next((stage for stage in self.later if re.search(patterns[stage], spaced)), None)

    def cohort_label(self, text: str) -> str:
        stage = self._told.get(words.spaced(text)) or self._outside_cohorts(text, _IN_A_LABEL)
        return stage if stage and stage != ESCALATION else words.label(text)

    def in_a_column(self, text: str) -> str | None:
        if told := self._told.get(spaced := words.spaced(text)):
            return told
        stage = self._outside_cohorts(text, _IN_A_COLUMN)
        if re.search(r"\bescalation", spaced):  # of which backfill and topping up are parts
            return None if stage == OPTIMISATION else stage or ESCALATION
        return stage

    def required(self, text: str) -> str:
        if (stage := self.in_a_column(text)) is None:
            raise ValueError(
                f"is no stage of this study ({', '.join(self.known)}); give its meaning in "
                "listing.stage_labels, or put the column in listing.ignore"
            )
        return stage
