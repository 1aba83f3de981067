"""What the settings of every method have in common."""

from collections.abc import Iterator
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import Field

from jtite_jax.fields import Normal, Switch, Table
from jtite_jax.study.grid import Grid
from jtite_jax.study.settings import Rules, Scoring

UNLIMITED = 10**6  # patients
NO_STOPS = {
    "stop_lowest_unsafe": False,
    "stop_highest_too_safe": False,
    "sufficient_patients": UNLIMITED,
}


def around(rate: float) -> tuple[float, float]:
    """Within 0.05, which is the usual interval of equivalence."""
    return round(max(rate - 0.05, rate / 2), 10), round(min(rate + 0.05, (1 + rate) / 2), 10)


class OwnScale(NamedTuple):
    """A method's own utility of the doses, and how near the best a good dose is."""

    utility: np.ndarray
    good_within: float


class MethodSettings(Table):
    """A `[designs.NAME]` table."""

    # These stand in for the general defaults, so a study that changes a rule changes it here too.
    default_rules: ClassVar[dict[str, Any]] = {}
    format_2_defaults: ClassVar[dict[str, Any]] = {}  # where they are not the fields' own
    folder: ClassVar[str] = ""  # of its code in `methods`, if that is not named after the method
    # A patient is assessed after the whole DLT window, and not after cycle 1. Leavers are replaced.
    awaits_window: ClassVar[bool] = False
    selects_by_its_climb: ClassVar[bool] = False  # and so nothing without an escalation

    rules: dict[str, Any] = Field(default_factory=dict)  # those that differ from the study's
    method: str

    @classmethod
    def defaults(cls, method: str) -> dict[str, Any]:
        return cls(method=method).model_dump(exclude_none=True)

    @property
    def joint(self) -> bool:
        """Whether the design sees activity as well as toxicity."""
        return True

    @property
    def waits(self) -> bool:
        """Whether it waits for follow-up when no dose is eligible."""
        return True

    @property
    def has_history(self) -> bool:
        """Whether its prior holds the data of earlier trials."""
        return False

    def own_rules(self) -> dict[str, Any]:
        """Further defaults, which in format 1 only the design's own `rules` can change."""
        return {}

    def rules_under(self, written: dict[str, Any]) -> dict[str, Any]:
        """Its rules in format 2, where those that are written in `[rules]` hold for every design."""
        return self.default_rules | self.own_rules() | written

    def format_1_habits(self, written: dict[str, Any], rules: Rules) -> Iterator[str]:
        """The defaults of format 1 that it uses, and format 2 has replaced. `written` is its table."""
        return iter(())

    def problems(self, key: str, rules: Rules, grid: Grid) -> Iterator[str]:
        """What does not fit the rest of the study; `key` is this table's."""
        return iter(())

    def spelt_out(self, grid: Grid) -> dict[str, Any]:
        """Settings whose defaults depend on the grid, for the record of a run."""
        return {}

    def target_rates(self, rules: Rules) -> tuple[float, float]:
        """The interval of toxicity at which a toxicity-only design aims."""
        return around(rules.toxicity_limit)

    def own_scale(
        self, toxicity: np.ndarray, activity: np.ndarray, scoring: Scoring
    ) -> OwnScale | None:
        return None


class RuleSettings(MethodSettings):
    """Of a method that is a function of the counts by dose."""

    default_rules: ClassVar[dict[str, Any]] = NO_STOPS
    awaits_window: ClassVar[bool] = True

    @property
    def joint(self) -> bool:
        return False

    @property
    def waits(self) -> bool:
        return False

    def own_rules(self) -> dict[str, Any]:
        return {"start_up": False, "safety_threshold": 0.0, "activity_threshold": 0.0}


class LinkedSettings(MethodSettings):
    """A curve for each endpoint, joined by the Gumbel link; or one for toxicity alone."""

    estimator: Literal["plug_in", "posterior_mean"] = "plug_in"
    toxicity_only: Switch = False
    association: Normal = Normal(mean=0, variance=100)

    @property
    def joint(self) -> bool:
        return not self.toxicity_only

    @property
    def waits(self) -> bool:
        return self.joint

    @property
    def endpoints(self) -> dict[str, Any]:
        """The prior of each endpoint that the design sees."""
        names = ("toxicity", "activity") if self.joint else ("toxicity",)
        return {name: getattr(self, name) for name in names}

    def own_rules(self) -> dict[str, Any]:
        return {} if self.joint else {"start_up": False}
