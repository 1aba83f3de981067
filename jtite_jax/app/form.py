"""The form's fields: where each lies in a study's tables, and how its text becomes a value.

Little is judged here: text that is no number is passed on as it is, for the study to refuse.
"""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any, NamedTuple

from jtite_jax.study.formats import Tables
from jtite_jax.study.labels import DESIGN_LABELS, LABELS, SAFEGUARD_LABELS
from jtite_jax.study.methods import METHODS
from jtite_jax.study.study import parse_toml, to_toml

SWITCH = {"true": "", "false": ""}
_BY_METHOD = "each method's own"


def number(text: str) -> Any:
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return text.strip()


def words(text: str) -> list[str]:
    # A comma parts two entries only before a space: 1,200 and 0,5 must not become two numbers.
    return [word for word in re.split(r"[,;]\s+|[\s;]+", text.strip().rstrip(",")) if word]


def numbers(text: str) -> list[Any]:
    return [number(word) for word in words(text)]


def shown(value: Any) -> str:
    if isinstance(value, list):
        return "  ".join(map(shown, value))
    if isinstance(value, bool):
        return str(value).lower()
    return "" if value is None else str(value).removesuffix(".0" * isinstance(value, float))


def _doses(text: str) -> list[list[Any]]:
    """As amounts, such as 600+50, which mean the same when a level is added or removed."""
    doses = words(re.sub(r" ?\+ ?", "+", " ".join(text.split())))
    return [list(map(number, dose.split("+"))) for dose in doses]


def show_doses(doses: Iterable[Iterable[Any]] | None) -> str:
    return ", ".join("+".join(map(shown, amounts)) for amounts in doses or ())


def listing_table(text: str) -> Tables:
    tables = parse_toml(text)
    if set(tables) - {"listing"} or not isinstance(tables.get("listing", {}), dict):
        raise ValueError("must have only [listing] and its tables")
    return dict(tables.get("listing", {}))


def _listing(text: str) -> Tables:
    if "late_days" in (table := listing_table(text)):
        raise ValueError("listing.late_days has its own box, in the Design view")
    return table


def _show_listing(table: Tables | None) -> str:
    written = {key: value for key, value in (table or {}).items() if value and key != "late_days"}
    return to_toml({"listing": written}) if written else ""


_TICK = "true".__eq__, lambda on: shown(bool(on)), SWITCH


class Field(NamedTuple):
    path: tuple[str, ...]  # in the study's tables
    label: str
    blank: str | None = None  # what an empty box means; None if it must be filled
    parse: Callable[[str], Any] = number
    show: Callable[[Any], str] = shown
    options: dict[str, str] | None = None

    @property
    def key(self) -> str:
        return ".".join(self.path)

    @property
    def holds_doses(self) -> bool:
        return self.parse is _doses

    def text(self, tables: Tables) -> str:
        value: Any = tables
        for key in self.path:
            value = (value or {}).get(key)
        return self.show(value)


def _field(key: str, blank: str | None = None, *rest: Any) -> Field:
    return Field(tuple(key.split(".")), LABELS[key], blank, *rest)


def _switch(key: str, label: str = "") -> Field:
    path, label = tuple(key.split(".")), label or LABELS[key]
    return Field(path, label, None, *_TICK)


def _agent(n: int, blank: str | None) -> list[Field]:
    return [
        _field(f"grid.agent{n}.name", blank, str.strip),
        _field(f"grid.agent{n}.unit", "", str.strip),
        _field(f"grid.agent{n}.doses", blank, numbers),
    ]


_PATTERNS = {"poisson": "at random", "fixed": "at even intervals"}
START = _field("grid.start", None, _doses, show_doses)
BARRED = _field("grid.barred", "none", _doses, show_doses)
STAGE_PATIENTS = _field("optimisation.patients", "no such stage")
# The study has one key for a number of doses and for a list, which a box could not tell apart.
STAGE_DOSES = Field(
    ("optimisation", "listed"), "Or, instead, these doses", "none", _doses, show_doses
)
LISTING = _field("listing", "", _listing, _show_listing)
LISTING_BOX = "The study's [listing] tables, as in its file"
PATTERN = _field(
    "accrual.pattern",
    None,
    str,
    lambda pattern: "fixed" if pattern == "fixed" else "poisson",
    _PATTERNS,
)
SAFEGUARD_FIELDS = {
    name: _switch(f"rules.safeguards.{name}", label) for name, label in SAFEGUARD_LABELS.items()
}
_STEPS_UP = {
    "one_agent": "one drug, from a tried dose",
    "adjacent": "one drug, from the current dose",
    "diagonal": "both drugs, from a tried dose",
    "unlimited": "any, so levels may be skipped",
}
_RESPONSES = {"at_dose": "at the dose", "at_or_below": "at the dose or below it", "false": "no"}
_BACKFILLED = {"": _BY_METHOD, "best": "the design's best dose", "highest": "the highest dose"}
_PENDING = {"imputed": "are imputed", "tite_boin": "as in TITE-BOIN"}
_FORWARD = {"best": "the next best", "and_lower": "the best below it"}
_FINAL_RULES = {
    "": _BY_METHOD,
    "design": "the design's own selection",
    "utility": "that of highest utility",
    "lower_unless_better": "the lower, unless one is better",
}
OPTIONS = (
    _FORWARD
    | _FINAL_RULES
    | _PATTERNS
    | _STEPS_UP
    | {"cohorts": "with no wait"}
    | _RESPONSES
    | _BACKFILLED
    | _PENDING
)


def _choice(options: dict[str, str]) -> tuple[Any, ...]:
    """The last fields of a `Field`, whose first option is the default."""

    def parse(text: str) -> Any:
        return False if text == "false" else text

    return parse, lambda value: shown(value) or next(iter(options)), options


def sections(base: Tables) -> dict[str, list[Field]]:
    """The rate of accrual keeps the unit in which the study gave it."""
    unit = "cycle" if "patients_per_cycle" in base["accrual"] else "month"
    return {
        "Doses": [
            *_agent(1, None),
            *_agent(2, "none, for one drug"),
            START,
            BARRED,
        ],
        "Patients": [
            _field("trial.max_patients"),
            _field("trial.cohort_size"),
            _field("trial.max_cohort_size", "the cohort size"),
            _field("trial.cohort_size_before_dlt", "the cohort size"),
            _field(f"accrual.patients_per_{unit}", "no wait for patients"),
            PATTERN,
            _field("accrual.dropout"),
        ],
        "Windows": [
            _field("trial.cycle_days"),
            _field("trial.toxicity_cycles"),
            _field("trial.activity_cycles"),
            _field("listing.late_days", "none"),
            _switch("trial.activity_after_dlt"),
        ],
        "Limits": [
            _field("rules.toxicity_limit"),
            _field("rules.safety_threshold", _BY_METHOD),
            _field("rules.hard_safety_threshold"),
            _field("rules.activity_limit"),
            _field("rules.activity_threshold", _BY_METHOD),
            _switch("rules.hard_safety"),
        ],
        "Steps and stops": [
            _field("rules.escalation", None, str, shown, _STEPS_UP),
            _field("rules.max_increase", "none; 1 is doubling", _one_or_each),
            _field("rules.selection_patients", "none"),
            _field("rules.top_up_patients", "none"),
            _field("rules.min_patients", "none"),
            _field("rules.sufficient_patients", _BY_METHOD),
        ],
        "Backfill": [
            _switch("rules.backfill"),
            _field("rules.backfill_max_patients"),
            _field("rules.backfill_needs_response", None, *_choice(_RESPONSES)),
            _field("rules.backfill_to", "", *_choice(_BACKFILLED)),
            _field("rules.backfill_extra_patients", "none"),
        ],
        "Randomised stage": [
            STAGE_PATIENTS,
            _field("optimisation.doses", "2, or those named"),
            STAGE_DOSES,
            _field("optimisation.choose", None, *_choice(_FORWARD)),
            _field("optimisation.rule", "", *_choice(_FINAL_RULES)),
            _field("optimisation.margin", "0.05"),
            _field("optimisation.futility_after", "no test"),
            _field("optimisation.futility_threshold", "0.05"),
            _switch("optimisation.count_earlier"),
        ],
        "Safeguards": list(SAFEGUARD_FIELDS.values()),
    }


def _one_or_each(text: str) -> Any:
    values = numbers(text)
    return values[0] if len(values) == 1 else values


# How a design's key is typed, if it is no number.
_KINDS: dict[str, tuple[Any, ...]] = {
    "path": (_doses, show_doses),
    "pending": _choice(_PENDING),
    "pool_backfill": _TICK,
    "de_escalation": _TICK,
}


def design_fields(name: str, table: Tables) -> list[Field]:
    keys = METHODS[table["method"]].model_fields
    return [
        Field(("designs", name, key), label, "the method's default", *_KINDS.get(key, ()))
        for key, label in DESIGN_LABELS.items()
        if key in keys
    ]
