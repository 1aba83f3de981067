"""Doses from an arm's label, such as "Alfa 100 mg + Beta 20 mg"."""

import re
import unicodedata

from jtite_jax.listing.values.numbers import dose_level
from jtite_jax.listing.values.words import key
from jtite_jax.study.grid import Agent, Grid
from jtite_jax.study.listing import dose_of
from jtite_jax.study.study import Study

_MARKS = "\ue000\ue001"  # stand for the agents' names, which may hold digits and signs
_JOINTS = (
    rf"(?i)\s*[+&;]\s*|\s+(?:and|plus|with|/)\s+|\s*[,/]\s*(?=[{_MARKS}])|,\s+(?=\d.*[{_MARKS}])"
)
_PREFIX = r"(?i)^(?:(?:cohort|arm|part|group|dose level|level|dl)\s*[\w.-]{1,4}\s*[:,\-–]?\s+)+"
ADVICE = "give its amounts in the study's listing.dose_labels"


def told_dose(label: str, study: Study) -> tuple[int, int] | None:
    """By the study's `dose_labels`. Signs count, as in "DL-1" and "DL1"."""
    for known, amounts in (study.listing.dose_labels or {}).items():
        if _plain(known) == _plain(label):
            return dose_of(amounts, study.grid)
    return None


def _plain(label: str) -> str:
    return re.sub(r"\s", "", unicodedata.normalize("NFKC", label).casefold())


def spelt_doses(label: str, grid: Grid) -> dict[int, str]:
    """The text of each amount that it names, by the agent's place."""
    text = unicodedata.normalize("NFKC", label)
    for place, agent in sorted(enumerate(grid.agents), key=lambda pair: -len(pair[1].name)):
        name = re.escape(unicodedata.normalize("NFKC", agent.name))
        text = re.sub(rf"(?i)(?<![^\W_]){name}(?![^\W\d_])", _MARKS[place], text)
    amounts: dict[int, str] = {}
    for part in re.split(_JOINTS, re.sub(_PREFIX, "", text)):
        marks = re.findall(f"[{_MARKS}]", part) or ([] if grid.agent2 else [_MARKS[0]])
        if len(marks) != 1 or _MARKS.index(marks[0]) in amounts:
            raise ValueError(f"does not spell the doses of {grid.title}; {ADVICE}")
        amount = re.sub(rf"(?i)\s*(of\s+)?{marks[0]}:?\s*", " ", part).strip()
        amounts[_MARKS.index(marks[0])] = re.sub(r"^\((.*)\)$", r"\1", amount)
    return amounts


def unnamed_level(agent: Agent) -> int | None:
    """That of an agent of which a patient's data say nothing: dose 0, or its only dose."""
    return 1 if len(agent.doses) == 1 or agent.doses[0] == 0 else None


def arm_levels(label: str, study: Study, decimal: str | None) -> dict[int, int]:
    """Of each agent that it names, by the agent's place."""
    if dose := told_dose(label, study):
        return dict(enumerate(dose))
    levels = {}
    for place, amount in spelt_doses(label, study.grid).items():
        try:
            levels[place] = dose_level(amount, study.grid.pair[place], decimal)
        except ValueError as error:
            raise ValueError(f"has '{amount:.40}', which {error}; or {ADVICE}") from None
    return levels


def speaks_of_doses(label: str, study: Study) -> bool:
    """Whether a column with this cell could be that of the arms."""
    if told_dose(label, study):
        return True
    names = any(key(agent.name) in key(label) for agent in study.grid.agents)
    return bool(re.search(r"\d", label) and names) or bool(
        not study.grid.agent2 and re.match(r"\d\S* ?[^\W\d]", label)
    )
