"""Numbers and doses as people type them."""

import re
import unicodedata
from math import isclose, isfinite

from jtite_jax.study.grid import Agent

DECIMALS = {"point": ".", "comma": ","}
_NUMBER = r"[-+]?[.,]?\d(?:[\d.,'’]| (?=\d{3}))*(?:[eE][-+]?\d+)?"
_UNIT = r"([kmμnpg]?(g|l|bq|ci|gy|iu|u|mol)|%)(/\w+)*"


def readings(text: str) -> dict[str, float]:
    """The value under each decimal mark with which the text is a number."""
    text = unicodedata.normalize("NFKC", text).replace("\u2212", "-")
    found = {}
    for name, mark in DECIMALS.items():
        grouping = f"[{'.,'.replace(mark, '')} '’]"
        whole = rf"\d*|[1-9]\d{{0,2}}(?:{grouping}\d{{3}})+"
        if re.fullmatch(rf"[-+]?(?=.?\d)(?:{whole})(?:[{mark}]\d*)?(?:[eE][-+]?\d+)?", text):
            value = float(re.sub(grouping, "", text).replace(mark, "."))
            if isfinite(value):
                found[name] = value
    return found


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


def dose_level(text: str, agent: Agent, decimal: str | None) -> int:
    """The level, from 1, of an amount with or without its unit. The grid settles 1,200."""
    match = re.fullmatch(rf"({_NUMBER})\s*(.*)", unicodedata.normalize("NFKC", text))
    values = readings(match[1]) if match else {}
    if not match or not values:
        raise ValueError("is not an amount")
    unit = match[2]
    if unit and not (plain_unit(unit) == plain_unit(agent.unit) if agent.unit else unit.isalpha()):
        raise ValueError(f"is not in the study's unit for {agent.name} ({agent.unit or 'none'})")
    levels = {
        level
        for mark, value in values.items()
        for level, dose in enumerate(agent.doses, 1)
        if decimal in (None, mark) and isclose(value, dose, rel_tol=1e-6)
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
