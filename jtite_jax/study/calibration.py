"""The `[calibration]` table: what to search, on which scenarios, for what aim."""

from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from jtite_jax.fields import Count, Name, Number, ProbabilityGrid, Switch, Table

Percentage = Annotated[Number, Field(ge=0, le=100)]
# The figure that each ceiling holds down.
CEILINGS = {
    "max_unsafe_pct": "unsafe_pct",
    "max_unsafe_patients": "mean_unsafe_patients",
    "max_viable_unsafe_pct": "viable_unsafe_pct",
    "max_abandoned_pct": "abandoned_pct",
    "max_false_go_pct": "false_go_pct",
}


def dotted(table: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """{"a": {"b": 1}} as {"a.b": 1}."""
    flat = {}
    for key, value in table.items():
        if isinstance(value, dict):
            flat.update(dotted(value, f"{prefix}{key}."))
        else:
            flat[f"{prefix}{key}"] = value
    return flat


def nested(flat: dict[str, Any]) -> dict[str, Any]:
    """{"a.b": 1} as {"a": {"b": 1}}."""
    table: dict[str, Any] = {}
    for key, value in flat.items():
        *path, last = key.split(".")
        inner = table
        for part in path:
            if not isinstance(inner.get(part), dict):
                inner[part] = {}
            inner = inner[part]
        inner[last] = value
    return table


class Calibration(Table):
    objective: Literal["correct", "good", "split"] = "correct"
    scenarios: tuple[Name, ...] | None = None  # all of the study's
    random_scenarios: Annotated[int, Field(strict=True, ge=0, le=1000)] = 0
    toxicity_scenarios: dict[Name, ProbabilityGrid] = Field(default_factory=dict)
    trials: Annotated[Count, Field(ge=2)] = 1000
    search: Literal["auto", "grid", "halving"] = "auto"
    toxicity_only_stage: Switch = True
    max_rounds: Annotated[int, Field(strict=True, ge=0, le=20)] = 3
    min_gain_pct: Percentage = 0.5
    max_unsafe_pct: Percentage | None = None
    max_unsafe_patients: Annotated[Number, Field(ge=0)] | None = None
    max_viable_unsafe_pct: Percentage | None = None
    max_abandoned_pct: Percentage | None = None
    max_false_go_pct: Percentage | None = None
    space: dict[Name, dict[str, Any]] = Field(default_factory=dict)  # design: setting: values

    @field_validator("space")
    @classmethod
    def _lists(cls, space: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
        flat = {design: dotted(settings) for design, settings in space.items()}
        for key, values in dotted(flat).items():
            if not isinstance(values, list) or not values:
                raise ValueError(f"{key} must be a list of the values to try")
            if any(values.count(value) > 1 for value in values[:1000]):
                raise ValueError(f"{key} lists a value twice")
        return flat


def ceilings(settings: Calibration) -> dict[str, float]:
    """Those that are set, by key."""
    return {key: top for key in CEILINGS if (top := getattr(settings, key)) is not None}
