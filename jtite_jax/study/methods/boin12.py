"""The settings of TITE-BOIN12. The defaults are the paper's."""

from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import Field

from jtite_jax.fields import Number, Rate, Table
from jtite_jax.study.methods.base import UNLIMITED, OwnScale
from jtite_jax.study.methods.interval import IntervalSettings
from jtite_jax.study.settings import Scoring

Score = Annotated[Number, Field(ge=0, le=100)]


class Scores(NamedTuple):
    """Of the four outcomes; numbers here, and traced arrays in the engine."""

    activity_only: Any
    both: Any
    neither: Any
    toxicity_only: Any

    def expected(self, toxicity: Any, activity: Any) -> Any:
        """The mean score of independent outcomes with these probabilities."""
        with_activity = self.activity_only * (1 - toxicity) + self.both * toxicity
        without = self.neither * (1 - toxicity) + self.toxicity_only * toxicity
        return activity * with_activity + (1 - activity) * without


class OutcomeScores(Table):
    activity_only: Score = 100
    both: Score = 60
    neither: Score = 40
    toxicity_only: Score = 0

    def expected(self, toxicity: Any, activity: Any) -> Any:
        return Scores(**dict(self)).expected(toxicity, activity)


class Boin12(IntervalSettings):
    method: Literal["boin12"] = "boin12"
    scores: OutcomeScores = OutcomeScores()
    utility_benchmark: Rate | None = None

    def own_rules(self) -> dict[str, Any]:
        return {"futility_after_patients": UNLIMITED}

    def own_scale(self, toxicity: np.ndarray, activity: np.ndarray, scoring: Scoring) -> OwnScale:
        return OwnScale(self.scores.expected(toxicity, activity), scoring.boin12_good_within)

    def benchmark(self, toxicity_limit: float, activity_limit: float) -> float:
        """u_b: halfway between the utility at the two limits and the best possible."""
        at_limits = self.scores.expected(toxicity_limit, activity_limit) / 100
        return self.utility_benchmark or float((1 + at_limits) / 2)
