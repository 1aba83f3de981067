"""The form's fields, and a study's tables with what was typed laid over them.

Nothing is judged here: text that is no number is passed on as it is, for the study to refuse.
"""

import re
from collections.abc import Callable
from contextlib import suppress
from copy import deepcopy
from typing import Any, NamedTuple

from jtite_jax.study.formats import Tables
from jtite_jax.study.settings import SAFEGUARDS


def _number(text: str) -> Any:
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return text


def _optional_number(text: str) -> Any:
    return _number(text) if text.strip() else None


def _words(text: str) -> list[str]:
    # A comma parts two entries only before a space: 1,200 and 0,5 must not become two numbers.
    return [word for word in re.split(r"[,;]\s+|[\s;]+", text.strip().rstrip(",")) if word]


def _numbers(text: str) -> list[Any]:
    return [_number(word) for word in _words(text)]


def _grid(text: str) -> list[list[Any]] | None:
    return [_numbers(line) for line in text.splitlines() if line.strip()] or None


def _show(value: Any) -> str:
    if isinstance(value, list):
        return ("\n" if value and isinstance(value[0], list) else "  ").join(map(_show, value))
    return (
        ""
        if value is None
        else str(value).removesuffix(".0")
        if isinstance(value, float)
        else str(value)
    )


def _show_doses(doses: list[list[int]]) -> str:
    return " ".join(f"d{i},{j}" if max(i, j) > 9 else f"d{i}{j}" for i, j in doses)


class Field(NamedTuple):
    path: tuple[str, ...]  # in the study's tables
    label: str
    parse: Callable[[str], Any] = _number
    show: Callable[[Any], str] = _show

    def text(self, tables: Tables) -> str:
        value: Any = tables
        for key in self.path:
            value = (value or {}).get(key)
        return self.show(value)


def agent_fields(number: int) -> list[Field]:
    agent = "grid", f"agent{number}"
    return [
        Field((*agent, "name"), f"Drug {number}", str.strip),
        Field((*agent, "unit"), "Unit", str.strip),
        Field((*agent, "doses"), "Doses, rising", _numbers),
    ]


SECTIONS = {
    "Doses": [
        *agent_fields(1),
        *agent_fields(2),
        Field(
            ("grid", "start"),
            "Start, as in d11",
            lambda text: text.strip() or None,
            lambda dose: _show_doses([dose] if dose else []),
        ),
        Field(("grid", "barred"), "Barred pairs", _words, _show_doses),
    ],
    "Size": [
        Field(("trial", "cohort_size"), "Cohort size"),
        Field(("trial", "max_patients"), "Most patients"),
        Field(("trial", "cycles"), "Cycles of a blank window"),
        Field(("trial", "toxicity_cycles"), "DLT window, in cycles", _optional_number),
        Field(("trial", "activity_cycles"), "Response window, in cycles", _optional_number),
        Field(("trial", "cycle_days"), "Days in a cycle"),
    ],
    "Limits": [
        Field(("rules", "toxicity_limit"), "Toxicity limit"),
        Field(("rules", "activity_limit"), "Activity limit"),
        Field(("rules", "safety_threshold"), "P(safe) above (blank: by method)", _optional_number),
        Field(
            ("rules", "activity_threshold"), "P(active) above (blank: by method)", _optional_number
        ),
    ],
}


def scenario_fields(name: str) -> list[Field]:
    return [
        Field(("scenarios", name, key), f"True {key}", _grid) for key in ("toxicity", "activity")
    ]


def safeguards_of(tables: Tables) -> list[str]:
    chosen = tables["rules"].get("safeguards")
    return list(SAFEGUARDS) if chosen is True else list(chosen or ())


def with_typed(base: Tables, typed: dict[Field, str], safeguards: list[str] | None) -> Tables:
    """Only what differs from `base` is written, so all else stays exactly as it was."""
    tables = deepcopy(base)
    for field, text in typed.items():
        if text != field.text(base):
            table = tables
            for key in field.path[:-1]:
                table = table.setdefault(key, {})
            table[field.path[-1]] = field.parse(text)
            if table[field.path[-1]] is None and field.path[0] == "rules":
                del table[field.path[-1]]
    if not any(tables["grid"].get("agent2", {}).values()):  # a blank drug 2 makes a single agent
        tables["grid"].pop("agent2", None)
    if safeguards is not None and set(safeguards) != set(safeguards_of(base)):
        tables["rules"]["safeguards"] = len(safeguards) == len(SAFEGUARDS) or safeguards or False
    return tables


def without(tables: Tables, kind: str, name: str) -> Tables:
    """Without a design or a scenario, and the calibration's mention of it."""
    tables = deepcopy(tables)
    tables[f"{kind}s"].pop(name, None)
    calibration = tables["calibration"]
    if kind == "design":
        calibration["space"].pop(name, None)
    elif name in calibration.get("scenarios", ()):
        calibration["scenarios"].remove(name)
    return tables


def sort_problems(lines: list[str], fields: list[Field]) -> dict[Field | None, list[str]]:
    """Each of a study's errors under the field that it names, or under None."""
    found: dict[Field | None, list[str]] = {}
    for line in lines:
        key = re.sub(r"\[\d+\]", "", line) + " "
        own = next((field for field in fields if key.startswith(".".join(field.path) + ": ")), None)
        found.setdefault(own, []).append(
            line.removeprefix(".".join(own.path)).lstrip(": ") if own else line
        )
    return found
