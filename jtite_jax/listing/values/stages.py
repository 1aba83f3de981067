"""The stage that a cell names: in a column of stages, or as a cohort's label.

`later` are the study's stages after its escalation. The name of any other is a label like all else.
"""

import re

from jtite_jax.listing.values import words
from jtite_jax.patients.cohorts import BACKFILL_LABEL, ESCALATION, OPTIMISATION, TOP_UP_LABEL

# "Cohort 2 expansion" is no such name: it takes a cohort of the escalation to six patients.
_NAMES = {
    TOP_UP_LABEL: r"\btop(ped|ping)? ?up",
    OPTIMISATION: r"\boptimi[sz]ation|\brandomi[sz](ed|ation)|^(dose )?expansion",
}


def _stage_in(text: str, later: list[str]) -> str | None:
    if words.says_backfill(text):
        return BACKFILL_LABEL
    spaced = words.spaced(text)
    if re.search(r"\b(non?|not|pre|before)\b", spaced):
        return None
    return next((stage for stage in later if re.search(_NAMES[stage], spaced)), None)


def cohort_label(text: str, later: list[str]) -> str:
    return _stage_in(text, later) or words.label(text)


def stage_of(text: str, later: list[str]) -> str | None:
    """Of a cell in the column of stages."""
    is_escalation = re.search(r"\bescalation", words.spaced(text)) is not None
    stage = _stage_in(text, later)
    if stage is None and OPTIMISATION in later and "expansion" in text.casefold():
        stage = OPTIMISATION
    if is_escalation and stage in (None, BACKFILL_LABEL, TOP_UP_LABEL):
        return stage or ESCALATION
    return None if is_escalation else stage


def required_stage(text: str, later: list[str]) -> str:
    if (stage := stage_of(text, later)) is None:
        raise ValueError(
            f"is no stage of this study: {', '.join([ESCALATION, BACKFILL_LABEL, *later])}; "
            "if the column means something else, put it in listing.ignore"
        )
    return stage
