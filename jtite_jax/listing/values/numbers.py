"""Numbers and doses as people type them."""

import re
import unicodedata
from contextlib import suppress
from math import isclose, isfinite

from jtite_jax.study.grid import Agent

DECIMALS = {"point": ".", "comma": ","}
_NUMBER = r"[-+]?[.,]?\d(?:[\d.,'’]| (?=\d{3}))*(?:[eE][-+]?\d+)?"
_UNIT = r"([kmμnpg]?(g|l|bq|ci|gy|iu|u|mol)|%)(/\w+)*"
_SCHEDULES = {
    "once daily": r"q\.?d\.?|o\.?d\.?|q1d|q24h|(once (a |per )?)?(daily|day)",
    "twice daily": r"b\.?i\.?d\.?|bd|q12h|twice (daily|a day|per day)",
    "three times daily": r"t\.?i\.?d\.?|tds|q8h|(three times|thrice) (daily|a day|per day)",
    "four times daily": r"q\.?i\.?d\.?|qds|q6h|four times (daily|a day|per day)",
    "weekly": r"q1?wk?|q7d|(once (a |per )?)?(weekly|week)",
}
_OTHER_SCHEDULES = (
    r"q\d+ ?[hdwm]\w*|qod|[bt]iw|twice weekly|every \w+( \w+)?|continuous(ly)?|"
    r"(on )?(days? ?|d)\d[\w ,\-–&/]*|\d+ ?\w* on[ ,/]+\d+ ?\w* off"
)
_ROUTES = r"p\.?o\.?|i\.?v\.?|s\.?c\.?|i\.?m\.?|oral(ly)?"
_REGIMEN = "|".join([*_SCHEDULES.values(), _OTHER_SCHEDULES, _ROUTES])


def readings(text: str) -> dict[str, float]:
    """The value under each decimal mark with which the text is a number."""
    text = unicodedata.normalize("NFKC", text).replace("\u2212", "-")
    values = {}
    for name, mark in DECIMALS.items():
        grouping = f"[{'.,'.replace(mark, '')} '’]"
        whole = rf"\d*|[1-9]\d{{0,2}}(?:{grouping}\d{{3}})+"
        if re.fullmatch(rf"[-+]?(?=.?\d)(?:{whole})(?:[{mark}]\d*)?(?:[eE][-+]?\d+)?", text):
            value = float(re.sub(grouping, "", text).replace(mark, "."))
            if isfinite(value):
                values[name] = value
    return values


def plain_unit(unit: str) -> str:
    unit = re.sub(r"[\s^]", "", unicodedata.normalize("NFKC", unit).casefold()).rstrip(".")
    return re.sub(r"^(u|mc)(?=g|l|ci|mol)", "μ", unit)


def looks_like_unit(text: str) -> bool:
    return re.fullmatch(_UNIT, plain_unit(text)) is not None


def given_level(text: str, agent: Agent) -> int:
    match = re.fullmatch(
        r"(?i)(?:(?:dose\s*)?level|lvl|dl|l)?\s*(\d{1,3})(?:[.,]0+)?(?:e\+?0+)?", text
    )
    if not match or not 1 <= int(match[1]) <= len(agent.doses):
        raise ValueError(f"is not a level of {agent.name}, which run from 1 to {len(agent.doses)}")
    return int(match[1])


def split_schedule(text: str) -> tuple[str, str]:
    """ "100 mg PO BID" as "100 mg" and "twice daily"."""
    text, parts = unicodedata.normalize("NFKC", text), []
    while last := re.search(rf"(?i)(?<=\S)[\s,(]+({_REGIMEN})\)?$", text):
        text, part = text[: last.start()], last[1].casefold()
        if not re.fullmatch(_ROUTES, part):
            known = (name for name, signs in _SCHEDULES.items() if re.fullmatch(signs, part))
            parts.append(next(known, part))
    return text, " ".join(reversed(parts))


def amounts(text: str, agent: Agent, decimal: str | None) -> list[float]:
    """What an amount may be, with or without its unit and schedule. There are two for 1,200."""
    text = re.sub(r"(?i)^(?:(?:dose )?level|dl) ?-?\w{1,2} ?\((.*)\)$", r"\1", text)  # DL2 (5 mg)
    if not (agent.unit and plain_unit(text).endswith(plain_unit(agent.unit))):
        text = split_schedule(text)[0]
    match = re.fullmatch(rf"({_NUMBER})\s*(.*)", unicodedata.normalize("NFKC", text))
    values = readings(match[1]) if match else {}
    if not match or not values:
        raise ValueError("is not an amount")
    unit, units = match[2], set(map(plain_unit, (agent.unit, split_schedule(agent.unit)[0])))
    if unit and not (plain_unit(unit) in units if agent.unit else unit.isalpha()):
        raise ValueError(f"is not in the study's unit for {agent.name} ({agent.unit or 'none'})")
    return [value for mark, value in values.items() if decimal in (None, mark)]


def level_of(amount: float, agent: Agent) -> int | None:
    """From 1."""
    return next(
        (n for n, dose in enumerate(agent.doses, 1) if isclose(amount, dose, rel_tol=1e-6)), None
    )


def amount_in(text: str, agent: Agent, decimal: str | None) -> float | None:
    """Of two readings, the one on the grid. None where the text is no amount in the agent's unit."""
    with suppress(ValueError):
        return max(amounts(text, agent, decimal), key=lambda value: bool(level_of(value, agent)))
    return None


def dose_level(text: str, agent: Agent, decimal: str | None) -> int:
    levels = {
        level for amount in amounts(text, agent, decimal) if (level := level_of(amount, agent))
    }
    if len(levels) > 1:
        raise ValueError("could be either of two doses; give --decimal point or --decimal comma")
    if not levels:
        doses = ", ".join(f"{dose:g}" for dose in agent.doses)
        cause = f"is off the grid: the doses of {agent.name} are {doses} {agent.unit}".strip()
        may_be_level = text.isdecimal() and 1 <= int(text) <= len(agent.doses)
        hint = '; for levels, set listing.doses = "levels"' if may_be_level else ""
        raise ValueError(cause + hint)
    return levels.pop()
