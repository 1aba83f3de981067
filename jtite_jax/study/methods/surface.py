"""The settings of `surface`, a joint design that needs only the grid's shape and the two limits."""

from collections.abc import Iterator
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field

from jtite_jax.fields import Normal, Number, Probability, Rate, Table
from jtite_jax.study.methods.base import UNLIMITED, MethodSettings
from jtite_jax.study.settings import Rules

Spread = Annotated[Number, Field(ge=0, le=10)]
MAX_ALLOWANCE = 0.5  # a dose that is more likely unsafe than not always pays


class SurfaceEndpoint(Table):
    level: Annotated[Number, Field(ge=-10, le=10)]  # log odds above the limit, halfway up the grid
    spread: Annotated[Spread, Field(gt=0)]
    log_width: Normal = Normal(mean=0.8, sd=0.5)  # of the rise in log odds from corner to corner
    log_synergy: Normal = Normal(mean=-1.5, sd=1)
    step_sd: Spread = 0.9
    share_sd: Spread = 1.1


class Surface(MethodSettings):
    default_rules: ClassVar[dict[str, Any]] = {
        "safeguards": True,
        "safety_threshold": 0.3,
        "activity_threshold": 0.0,
        "start_up": False,
        "stop_lowest_unsafe": False,
        "stop_highest_too_safe": False,
        "sufficient_patients": UNLIMITED,
    }
    format_2_defaults: ClassVar[dict[str, Any]] = {
        "go_threshold": 0.53,
        "risk_allowance": 0.0075,
        "allocation_weight": 3.0,
        "exploration": 1.3,
        "selection_weight": 0.6,
        "none_threshold": 0.87,
    }

    method: Literal["surface"] = "surface"
    toxicity: SurfaceEndpoint = SurfaceEndpoint(level=0, spread=0.7)
    activity: SurfaceEndpoint = SurfaceEndpoint(level=0.3, spread=0.9)
    allocation_weight: Spread = 0.9  # of P(unsafe), in the choice of the next dose
    exploration: Spread = 1.2  # the extra promise of a dose that nobody has had
    selection_weight: Spread = 0.55  # of P(unsafe), in the selection
    none_threshold: Rate = 0.8
    good_threshold: Rate = 0.9
    go_threshold: Rate | None = None  # None: a dose must itself outrank selecting none
    # The P(unsafe) that costs the next dose nothing, for each assessed patient.
    risk_allowance: Probability | None = None

    @property
    def toxicity_only(self) -> bool:
        return not self.joint

    def format_1_habits(self, written: dict[str, Any], rules: Rules) -> Iterator[str]:
        if self.go_threshold is None:
            yield "no go_threshold, without which it often abandons a drug that works"
        elif self.format_2_defaults.keys() - written.keys():
            yield "the older tuning"
