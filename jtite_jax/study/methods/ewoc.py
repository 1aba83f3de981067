"""The settings of the log-dose BLRM with overdose control."""

from collections.abc import Iterator
from math import log
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from jtite_jax.fields import Count, Name, Normal, Number, Positive, Probability, Rate, Switch, Table
from jtite_jax.study.grid import Grid
from jtite_jax.study.methods.base import LinkedSettings
from jtite_jax.study.settings import Rules

MAX_HISTORY_ROWS, MAX_HISTORY_TRIALS = 200, 20
HETEROGENEITY = {"small": 0.5, "moderate": 1, "substantial": 2, "large": 4}
# The medians of the between-trial standard deviations when heterogeneity is moderate.
BETWEEN_INTERCEPTS, BETWEEN_LOG_SLOPES, BETWEEN_INTERACTIONS = 0.25, 0.125, 0.125
BETWEEN_LOG_SD = log(2) / 1.96
USUAL_INTERVAL = (0.16, 0.33)
Amount = Annotated[Number, Field(ge=0)]


class EwocEndpoint(Table):
    agent1_intercept: Normal = Normal(mean=log(0.33 / 0.67), sd=2)
    agent1_log_slope: Normal = Normal(mean=0, sd=1)
    agent2_intercept: Normal = Normal(mean=log(0.33 / 0.67), sd=2)
    agent2_log_slope: Normal = Normal(mean=0, sd=1)
    interaction: Normal = Normal(mean=0, sd=1.121)
    correlation: Annotated[Number, Field(gt=-1, lt=1)] = 0  # of an agent's intercept and log slope


class EarlierCohort(Table):
    """Counts over the whole window, at amounts that need not be on the grid."""

    trial: Name
    doses: tuple[Amount, Amount]
    patients: Count
    dlts: Annotated[int, Field(strict=True, ge=0)]

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if self.dlts > self.patients:
            raise ValueError(f"{self.dlts} DLTs are more than its {self.patients} patients")
        if not any(self.doses):
            raise ValueError("has neither drug, so it says nothing of them")
        return self


class Ewoc(LinkedSettings):
    default_rules: ClassVar[dict[str, Any]] = {"start_up": False, "stop_highest_too_safe": False}
    format_2_defaults: ClassVar[dict[str, Any]] = {"target_interval": None, "robust_weight": 0.2}

    method: Literal["ewoc"] = "ewoc"
    estimator: Literal["plug_in", "posterior_mean"] = "posterior_mean"
    toxicity_only: Switch = True
    reference_doses: tuple[Positive, Positive] | None = None  # each agent's highest
    interaction_form: Literal["linear", "saturating"] = "linear"
    target_interval: tuple[Rate, Rate] | None = USUAL_INTERVAL  # None: it follows the limit
    overdose_threshold: Rate = 0.25
    target_threshold: Rate | None = None  # of P(target), above which min_patients is waived
    toxicity: EwocEndpoint = EwocEndpoint()
    activity: EwocEndpoint = EwocEndpoint()
    history: Annotated[tuple[EarlierCohort, ...], Field(max_length=MAX_HISTORY_ROWS)] = ()
    heterogeneity: Literal["small", "moderate", "substantial", "large"] = "moderate"
    robust_weight: Annotated[Probability, Field(lt=1)] = 0

    @property
    def waits(self) -> bool:
        return True

    @property
    def has_history(self) -> bool:
        return bool(self.history)

    def own_rules(self) -> dict[str, Any]:
        return super().own_rules() | {"safety_threshold": round(1 - self.overdose_threshold, 12)}

    def rules_under(self, written: dict[str, Any]) -> dict[str, Any]:
        """A threshold written for all designs holds beside overdose control, and never loosens it."""
        both = written.get("safety_threshold", 0), self.own_rules()["safety_threshold"]
        return super().rules_under(written) | {"safety_threshold": max(both)}

    def format_1_habits(self, written: dict[str, Any], rules: Rules) -> Iterator[str]:
        if "target_interval" not in written and rules.toxicity_limit != USUAL_INTERVAL[1]:
            yield "an interval that does not follow the toxicity limit"
        if "robust_weight" not in written and self.history:
            yield "no robust weight"

    def target_rates(self, rules: Rules) -> tuple[float, float]:
        """The usual one, scaled to end at the toxicity limit, unless it is given outright."""
        lower = rules.toxicity_limit * USUAL_INTERVAL[0] / USUAL_INTERVAL[1]
        return self.target_interval or (float(f"{lower:.3g}"), rules.toxicity_limit)

    def references(self, grid: Grid) -> tuple[float, float]:
        return self.reference_doses or (grid.agent1.doses[-1] or 1, grid.pair[1].doses[-1] or 1)

    def problems(self, key: str, rules: Rules, grid: Grid) -> Iterator[str]:
        if self.target_interval and self.target_interval[0] >= self.target_interval[1]:
            yield f"{key}.target_interval: must rise, as in [0.16, 0.33]"
        if not grid.agent2 and any(row.doses[1] for row in self.history):
            yield f"{key}.history: has doses of a second agent, but grid.agent2 is left out"
        if len({row.trial for row in self.history}) > MAX_HISTORY_TRIALS:
            yield f"{key}.history: the limit is {MAX_HISTORY_TRIALS} trials"
