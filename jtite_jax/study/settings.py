"""The tables of a study that all designs share: size, rules, accrual, event times, scenarios."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from jtite_jax.errors import suggestion
from jtite_jax.fields import (
    Count,
    CountFromZero,
    Name,
    Number,
    Positive,
    Probability,
    ProbabilityGrid,
    Rate,
    Switch,
    Table,
)
from jtite_jax.trial.rules import RULES, SAFEGUARDS
from jtite_jax.trial.state import MAX_PATIENTS

MAX_CYCLES = 24
DAYS_A_MONTH = 30.4375
SLOWEST_ACCRUAL, FASTEST_ACCRUAL = 0.1, 100  # patients a cycle


def _safeguards(value: Any) -> Any:
    if not isinstance(value, bool | list | tuple):
        raise ValueError(f"must be true, false or a list of: {', '.join(SAFEGUARDS)}")
    for name in () if isinstance(value, bool) else value:
        if name not in SAFEGUARDS:
            raise ValueError(f"{name!r:.60} is no safeguard; {suggestion(str(name), SAFEGUARDS)}")
    return value


Safeguards = Annotated[bool | tuple[str, ...], BeforeValidator(_safeguards)]
Window = Annotated[Number, Field(ge=1, le=MAX_CYCLES)]


class Trial(Table):
    cohort_size: Count = 3
    max_patients: Annotated[CountFromZero, Field(le=MAX_PATIENTS)] = 60
    cycles: Annotated[Count, Field(le=MAX_CYCLES)] = 3
    cycle_days: Positive = 28
    # None, and not a value, leaves these out of a study's tables, and so of its hash.
    toxicity_cycles: Window | None = None  # this and the next follow cycles
    activity_cycles: Window | None = None
    activity_after_dlt: Switch | None = None
    cohort_size_before_dlt: Count | None = None  # this and the next follow cohort_size
    max_cohort_size: Count | None = None

    @property
    def toxicity_window(self) -> float:
        return self.toxicity_cycles or self.cycles

    @property
    def activity_window(self) -> float:
        return self.activity_cycles or self.cycles

    @property
    def follow_up(self) -> float:
        return max(self.toxicity_window, self.activity_window)

    @property
    def first_cohort_size(self) -> int:
        return self.cohort_size_before_dlt or self.cohort_size

    @property
    def largest_cohort(self) -> int:
        return self.max_cohort_size or self.cohort_size

    @property
    def tabled_sizes(self) -> range:
        """The numbers of patients that a decision table shows: up to ten whole cohorts."""
        size = self.cohort_size
        return range(size, min(10 * size, self.max_patients) + 1, size)

    def days(self, cycles: float) -> float:
        """Rounded, so that 1.3333 cycles of 21 days are 28."""
        return round(cycles * self.cycle_days, 2)

    @property
    def cycle_months(self) -> float:
        return self.cycle_days / DAYS_A_MONTH


class _Aims(Table):
    toxicity_limit: Rate = 0.3
    activity_limit: Rate = 0.2
    toxicity_weight: Annotated[Number, Field(ge=0, le=1000)] = 0.33
    toxicity_penalty: Annotated[Number, Field(ge=0, le=1000)] = 1.09
    penalty_limit: Rate | None = None  # it follows toxicity_limit


class Rules(*[rule.Keys for rule in reversed(RULES) if rule.Keys], _Aims):  # type: ignore[misc]
    """Each rule brings its own keys."""

    safeguards: Safeguards | None = None  # off, unless the method has them on

    def guards(self, name: str) -> bool:
        return (
            name in self.safeguards if isinstance(self.safeguards, tuple) else bool(self.safeguards)
        )


class Accrual(Table):
    pattern: Literal["cohorts", "fixed", "poisson"] = "cohorts"
    patients_per_cycle: Annotated[Number, Field(ge=SLOWEST_ACCRUAL, le=FASTEST_ACCRUAL)] | None = (
        None
    )
    patients_per_month: Positive | None = None
    dropout: Annotated[Probability, Field(lt=1)] = 0

    @model_validator(mode="after")
    def _rate(self) -> Self:
        if self.patients_per_cycle and self.patients_per_month:
            raise ValueError("has both patients_per_cycle and patients_per_month; give one")
        if self.staggered != bool(self.patients_per_cycle or self.patients_per_month):
            rate = "patients_per_month" if self.patients_per_month else "patients_per_cycle"
            other = "; patients_per_month will do as well" if self.staggered else ""
            raise ValueError(f'{rate} goes with pattern "fixed" or "poisson": give both{other}')
        return self

    def rate(self, trial: Trial) -> float | None:
        """Patients a cycle, if they come one by one."""
        monthly = self.patients_per_month
        return monthly * trial.cycle_months if monthly else self.patients_per_cycle

    @property
    def staggered(self) -> bool:
        return self.pattern != "cohorts"


class EventTimes(Table):
    toxicity_shape: Literal["lognormal", "weibull", "uniform"] = "lognormal"
    activity_shape: Literal["lognormal", "weibull", "uniform"] = "lognormal"
    toxicity_first_cycle_share: Annotated[Probability, Field(gt=0)] = 0.75
    activity_first_cycle_share: Annotated[Probability, Field(gt=0)] | None = None
    correlation: Annotated[Number, Field(ge=-1, le=1)] = -0.5

    def first_cycle_shares(self, trial: Trial) -> tuple[float, float]:
        activity = self.activity_first_cycle_share or 1 / trial.activity_window
        return self.toxicity_first_cycle_share, activity


class Scoring(Table):
    good_within: Probability = 0.1
    boin12_good_within: Annotated[Number, Field(ge=0, le=100)] = 5


class Scenario(Table):
    toxicity: ProbabilityGrid
    activity: ProbabilityGrid | None = None  # toxicity-only designs need none
    groups: tuple[Name, ...] = ()
