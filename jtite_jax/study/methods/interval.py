"""BOIN's two boundaries, which its methods share."""

from collections.abc import Iterator
from math import log

from jtite_jax.fields import Rate
from jtite_jax.study.grid import Grid
from jtite_jax.study.methods.base import MethodSettings
from jtite_jax.study.settings import Rules

MARGIN = 1e-6  # a rate that sits on a boundary counts as on it, whatever its rounding


class IntervalSettings(MethodSettings):
    escalation_boundary: Rate | None = None
    deescalation_boundary: Rate | None = None

    @property
    def toxicity_only(self) -> bool:
        return not self.joint

    def aim(self, rules: Rules) -> float:
        """The rate of DLTs between the boundaries."""
        return rules.toxicity_limit

    def boundaries(self, rules: Rules) -> tuple[float, float]:
        """BOIN's usual boundaries, from 0.6 and 1.4 times its aim, unless given outright."""
        aim = self.aim(rules)

        def between(low: float, high: float) -> float:
            return log((1 - low) / (1 - high)) / log(high * (1 - low) / (low * (1 - high)))

        return (
            self.escalation_boundary or between(0.6 * aim, aim),
            self.deescalation_boundary or between(aim, min(1.4 * aim, (1 + aim) / 2)),
        )

    def problems(self, key: str, rules: Rules, grid: Grid) -> Iterator[str]:
        lower, upper = self.boundaries(rules)
        if lower >= upper:
            yield f"{key}: escalation_boundary {lower:.4g} must be below deescalation_boundary {upper:.4g}"
