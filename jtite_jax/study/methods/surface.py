"""The settings of `surface`, a joint design that needs only the grid's shape and the two limits."""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field

from jtite_jax.study.fields import Normal, Number, Rate, Table
from jtite_jax.study.methods.base import UNLIMITED, MethodSettings

Spread = Annotated[Number, Field(ge=0, le=10)]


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

    method: Literal["surface"] = "surface"
    toxicity: SurfaceEndpoint = SurfaceEndpoint(level=0, spread=0.7)
    activity: SurfaceEndpoint = SurfaceEndpoint(level=0.3, spread=0.9)
    allocation_weight: Spread = 0.9  # of P(unsafe), in the choice of the next dose
    exploration: Spread = 1.2  # the extra promise of a dose that nobody has had
    selection_weight: Spread = 0.55  # of P(unsafe), in the selection
    none_threshold: Rate = 0.8
    good_threshold: Rate = 0.9

    @property
    def toxicity_only(self) -> bool:
        return not self.joint
