"""The settings of BOIN for combinations."""

from collections.abc import Iterator
from typing import Any, ClassVar, Literal

from jtite_jax.fields import Count, Rate, Switch
from jtite_jax.study.grid import Grid
from jtite_jax.study.methods.base import NO_STOPS
from jtite_jax.study.methods.interval import IntervalSettings
from jtite_jax.study.settings import Rules


class Boin(IntervalSettings):
    default_rules: ClassVar[dict[str, Any]] = NO_STOPS

    method: Literal["boin"] = "boin"
    # None keeps these out of earlier studies and their hashes.
    target: Rate | None = None  # it follows the toxicity limit
    early_stop_patients: Count | None = None
    pending: Literal["imputed", "tite_boin"] | None = None  # imputed
    pool_backfill: Switch | None = None

    @property
    def joint(self) -> bool:
        return False

    def own_rules(self) -> dict[str, Any]:
        eliminates_by = {"hard_safety_limit": self.target} if self.target else {}
        return {"start_up": False, "safety_threshold": 0.0} | eliminates_by

    def aim(self, rules: Rules) -> float:
        return self.target or rules.toxicity_limit

    def target_rates(self, rules: Rules) -> tuple[float, float]:
        return self.boundaries(rules)

    def problems(self, key: str, rules: Rules, grid: Grid) -> Iterator[str]:
        yield from super().problems(key, rules, grid)
        lower, upper = self.boundaries(rules)
        if self.target and lower < upper and not lower <= self.target <= upper:
            yield f"{key}.target: must lie between its boundaries, {lower:.4g} and {upper:.4g}"
