"""The tables of a study that all designs share: size, rules, accrual, event times, scenarios."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from jtite_jax.errors import suggestion
from jtite_jax.study.fields import (
    Count,
    Doses,
    Name,
    Number,
    Positive,
    Probability,
    ProbabilityGrid,
    Rate,
    Switch,
    Table,
)

MAX_PATIENTS = 1000
MAX_CYCLES = 24
SAFEGUARDS = ("late_dlts", "coherence", "pause_cohort", "replace_leavers", "select_tried")


def _safeguards(value: Any) -> Any:
    if not isinstance(value, bool | list | tuple):
        raise ValueError(f"must be true, false or a list of: {', '.join(SAFEGUARDS)}")
    for name in () if isinstance(value, bool) else value:
        if name not in SAFEGUARDS:
            raise ValueError(f"{name!r:.60} is no safeguard; {suggestion(str(name), SAFEGUARDS)}")
    return value


Safeguards = Annotated[bool | tuple[str, ...], BeforeValidator(_safeguards)]


class Trial(Table):
    cohort_size: Count = 3
    max_patients: Annotated[Count, Field(le=MAX_PATIENTS)] = 60
    cycles: Annotated[Count, Field(le=MAX_CYCLES)] = 3
    cycle_days: Positive = 28


class Rules(Table):
    toxicity_limit: Rate = 0.3
    activity_limit: Rate = 0.2
    safety_threshold: Probability = 0.2
    activity_threshold: Probability = 0.2
    toxicity_weight: Annotated[Number, Field(ge=0, le=1000)] = 0.33
    toxicity_penalty: Annotated[Number, Field(ge=0, le=1000)] = 1.09
    penalty_limit: Rate | None = None  # this and the other two limits follow toxicity_limit
    escalation: Literal["one_agent", "adjacent", "diagonal", "unlimited"] = "one_agent"
    hard_safety: Switch = True
    hard_safety_limit: Rate | None = None
    hard_safety_threshold: Rate = 0.95
    hard_safety_min_patients: Count = 3
    start_up: Switch = True
    start_up_path: Doses | None = None
    futility_after_patients: Annotated[int, Field(strict=True, ge=0, le=10**6)] = 0
    stop_lowest_unsafe: Switch = True
    lowest_unsafe_threshold: Rate = 0.8
    stop_highest_too_safe: Switch = True
    highest_too_safe_threshold: Rate = 0.8
    stopping_limit: Rate | None = None
    stopping_fit: Literal["first_cycle", "all_cycles"] = "first_cycle"
    sufficient_patients: Count = 30
    backfill: Switch = False
    backfill_max_patients: Count = 12
    safeguards: Safeguards | None = None  # off, unless the method has them on

    def guards(self, name: str) -> bool:
        return (
            name in self.safeguards if isinstance(self.safeguards, tuple) else bool(self.safeguards)
        )


class Accrual(Table):
    pattern: Literal["cohorts", "fixed", "poisson"] = "cohorts"
    patients_per_cycle: Annotated[Number, Field(ge=0.1, le=100)] | None = None
    dropout: Annotated[Probability, Field(lt=1)] = 0

    @model_validator(mode="after")
    def _rate(self) -> Self:
        if self.staggered != (self.patients_per_cycle is not None):
            raise ValueError('patients_per_cycle goes with pattern "fixed" or "poisson": give both')
        return self

    @property
    def staggered(self) -> bool:
        return self.pattern != "cohorts"


class EventTimes(Table):
    toxicity_shape: Literal["lognormal", "weibull", "uniform"] = "lognormal"
    activity_shape: Literal["lognormal", "weibull", "uniform"] = "lognormal"
    toxicity_first_cycle_share: Annotated[Probability, Field(gt=0)] = 0.75
    activity_first_cycle_share: Annotated[Probability, Field(gt=0)] | None = None  # 1 / cycles
    correlation: Annotated[Number, Field(ge=-1, le=1)] = -0.5


class Scoring(Table):
    good_within: Probability = 0.1
    boin12_good_within: Annotated[Number, Field(ge=0, le=100)] = 5


class Scenario(Table):
    toxicity: ProbabilityGrid
    activity: ProbabilityGrid | None = None  # toxicity-only designs need none
    groups: tuple[Name, ...] = ()
