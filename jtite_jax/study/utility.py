"""The trade-off of activity against toxicity, for decisions and for scoring alike."""

from typing import Any, NamedTuple

import numpy as np

from jtite_jax.study.settings import Rules


class Utility(NamedTuple):
    """The fields are numbers, or traced arrays in the engine."""

    toxicity_weight: Any
    toxicity_penalty: Any
    penalty_limit: Any

    @classmethod
    def of(cls, rules: Rules) -> "Utility":
        limit = rules.penalty_limit or rules.toxicity_limit
        return cls(rules.toxicity_weight, rules.toxicity_penalty, limit)

    def in_32_bits(self) -> "Utility":
        return Utility(*map(np.float32, self))

    def in_words(self) -> str:
        return (
            f"activity − {self.toxicity_weight:g}·toxicity, less a further "
            f"{self.toxicity_penalty:g}·toxicity if toxicity is above {self.penalty_limit:g}"
        )

    def __call__(self, toxicity: Any, activity: Any) -> Any:
        # The margin keeps a rate that sits on the limit below it, whatever its rounding.
        unsafe = toxicity > self.penalty_limit + 1e-7
        return activity - (self.toxicity_weight + self.toxicity_penalty * unsafe) * toxicity
