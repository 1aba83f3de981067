"""The settings of BOIN for combinations."""

from typing import Any, ClassVar, Literal

from jtite_jax.study.methods.base import UNLIMITED
from jtite_jax.study.methods.interval import IntervalSettings


class Boin(IntervalSettings):
    default_rules: ClassVar[dict[str, Any]] = {
        "stop_lowest_unsafe": False,
        "stop_highest_too_safe": False,
        "sufficient_patients": UNLIMITED,
    }

    method: Literal["boin"] = "boin"

    @property
    def joint(self) -> bool:
        return False

    def own_rules(self) -> dict[str, Any]:
        return {"start_up": False, "safety_threshold": 0.0}
