"""The settings of each method. The defaults are the paper's."""

from itertools import pairwise
from math import log
from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from jtite_jax.study.fields import Count, Doses, Normal, Number, Positive, Rate, Switch, Table
from jtite_jax.study.grid import Grid
from jtite_jax.study.orderings import Ordering, all_orderings, standard_orderings

MAX_ORDERINGS = 500
MAX_AVERAGED_ORDERINGS = 50


class SkeletonRule(Table):
    """Lee and Cheung's skeleton: `target` sits at `rank`, and `halfwidth` sets the spacing."""

    halfwidth: Rate
    target: Rate = 0.3
    rank: Count

    @model_validator(mode="after")
    def _inside(self) -> Self:
        if not self.halfwidth < self.target < 1 - self.halfwidth:
            raise ValueError("target ± halfwidth must lie between 0 and 1")
        return self

    def values(self, doses: int) -> tuple[float, ...]:
        ratio = log(self.target + self.halfwidth) / log(self.target - self.halfwidth)
        return tuple(self.target ** (ratio ** (k + 1 - self.rank)) for k in range(doses))


# Pydantic puts a union's tag in an error's path; the brackets mark it for removal from messages.
Skeleton = Annotated[
    Annotated[SkeletonRule, Tag("<rule>")] | Annotated[tuple[Rate, ...], Tag("<list>")],
    Discriminator(lambda value: "<list>" if isinstance(value, list | tuple) else "<rule>"),
]
Orderings = Annotated[
    Annotated[Literal["standard", "all"], Tag("<name>")]
    | Annotated[tuple[Doses, ...], Field(min_length=1, max_length=MAX_ORDERINGS), Tag("<list>")],
    Discriminator(lambda value: "<name>" if isinstance(value, str) else "<list>"),
]


class PocrmEndpoint(Table):
    intercept: Normal
    log_slope: Normal
    skeleton: Skeleton
    power_sd: Annotated[Positive, Field(le=100)] = 1.34
    orderings: Orderings | None = None
    ordering_masses: tuple[Positive, ...] | None = None

    @model_validator(mode="after")
    def _rising(self) -> Self:
        if isinstance(self.skeleton, tuple) and any(b <= a for a, b in pairwise(self.skeleton)):
            raise ValueError("the skeleton's values must rise")
        return self

    def skeleton_values(self, doses: int) -> tuple[float, ...]:
        return self.skeleton if isinstance(self.skeleton, tuple) else self.skeleton.values(doses)


class BlrmEndpoint(Table):
    agent1_intercept: Normal
    agent1_log_slope: Normal
    agent2_intercept: Normal
    agent2_log_slope: Normal
    interaction: Normal = Normal(mean=0, variance=1)
    interaction_above: Annotated[float, Field(strict=True)] = 0.01  # -inf for no bound

    @model_validator(mode="after")
    def _within_reach(self) -> Self:
        if not self.interaction_above < self.interaction.mean + 5 * self.interaction.scale:
            raise ValueError("interaction_above leaves nothing of the interaction's prior")
        return self


def _normals(**priors: tuple[float, float]) -> dict[str, Any]:
    return {name: Normal(mean=mean, variance=variance) for name, (mean, variance) in priors.items()}


class _Design(Table):
    rules: dict[str, Any] = Field(default_factory=dict)  # those that differ from the study's


class _ModelBased(_Design):
    estimator: Literal["plug_in", "posterior_mean"] = "plug_in"
    toxicity_only: Switch = False
    association: Normal = Normal(mean=0, variance=100)


class Pocrm(_ModelBased):
    method: Literal["pocrm"] = "pocrm"
    orderings: Orderings = "standard"
    average_orderings: Switch = False
    toxicity: PocrmEndpoint = PocrmEndpoint(
        **_normals(intercept=(-4, 1), log_slope=(2.5, 0.25)),
        skeleton=SkeletonRule(halfwidth=0.02, rank=2),
    )
    activity: PocrmEndpoint = PocrmEndpoint(
        **_normals(intercept=(-4, 1.5), log_slope=(2, 0.5)),
        skeleton=SkeletonRule(halfwidth=0.05, rank=1),
    )

    def orderings_of(self, endpoint: PocrmEndpoint, grid: Grid) -> tuple[Ordering, ...]:
        orderings = endpoint.orderings or self.orderings
        if isinstance(orderings, str):
            return tuple(all_orderings(grid)) if orderings == "all" else standard_orderings(grid)
        return orderings


class Blrm(_ModelBased):
    method: Literal["blrm"] = "blrm"
    reference_doses: tuple[Positive, Positive] | None = None  # each agent's lowest
    toxicity: BlrmEndpoint = BlrmEndpoint(
        **_normals(agent1_intercept=(-6, 1), agent1_log_slope=(0, 0.5)),
        **_normals(agent2_intercept=(-5.5, 1), agent2_log_slope=(1, 0.5)),
    )
    activity: BlrmEndpoint = BlrmEndpoint(
        **_normals(agent1_intercept=(-3, 1), agent1_log_slope=(-5, 4)),
        **_normals(agent2_intercept=(-4, 1), agent2_log_slope=(-5, 4)),
    )


Score = Annotated[Number, Field(ge=0, le=100)]


class OutcomeScores(Table):
    activity_only: Score = 100
    both: Score = 60
    neither: Score = 40
    toxicity_only: Score = 0

    def expected(self, toxicity: Any, activity: Any) -> Any:
        """The mean score of independent outcomes with these probabilities."""
        return expected_score(tuple(self.model_dump().values()), toxicity, activity)


def expected_score(scores: Any, toxicity: Any, activity: Any) -> Any:
    activity_only, both, neither, toxicity_only = scores
    with_activity = activity_only * (1 - toxicity) + both * toxicity
    without = neither * (1 - toxicity) + toxicity_only * toxicity
    return activity * with_activity + (1 - activity) * without


class Boin12(_Design):
    method: Literal["boin12"] = "boin12"
    scores: OutcomeScores = OutcomeScores()
    escalation_boundary: Rate | None = None
    deescalation_boundary: Rate | None = None
    utility_benchmark: Rate | None = None

    @property
    def toxicity_only(self) -> bool:
        return False

    def boundaries(self, limit: float) -> tuple[float, float]:
        """BOIN's usual boundaries, from 0.6 and 1.4 times the limit, unless given outright."""

        def between(low: float, high: float) -> float:
            return log((1 - low) / (1 - high)) / log(high * (1 - low) / (low * (1 - high)))

        return (
            self.escalation_boundary or between(0.6 * limit, limit),
            self.deescalation_boundary or between(limit, min(1.4 * limit, (1 + limit) / 2)),
        )

    def benchmark(self, toxicity_limit: float, activity_limit: float) -> float:
        """u_b: halfway between the utility at the two limits and the best possible."""
        at_limits = self.scores.expected(toxicity_limit, activity_limit) / 100
        return self.utility_benchmark or float((1 + at_limits) / 2)


METHODS: dict[str, type[Pocrm | Blrm | Boin12]] = {"pocrm": Pocrm, "blrm": Blrm, "boin12": Boin12}
Design = Annotated[
    Annotated[Pocrm, Tag("<pocrm>")]
    | Annotated[Blrm, Tag("<blrm>")]
    | Annotated[Boin12, Tag("<boin12>")],
    Discriminator(
        lambda value: f"<{value.get('method') if isinstance(value, dict) else value.method}>"
    ),
]
