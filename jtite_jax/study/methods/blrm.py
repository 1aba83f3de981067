"""The settings of Joint TITE-BLRM. The defaults are the paper's."""

from collections.abc import Iterator
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from jtite_jax.fields import Normal, Positive, Table
from jtite_jax.study.grid import Grid
from jtite_jax.study.methods.base import LinkedSettings
from jtite_jax.study.settings import Rules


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


class Blrm(LinkedSettings):
    method: Literal["blrm"] = "blrm"
    reference_doses: tuple[Positive, Positive] | None = None  # each agent's lowest
    toxicity: BlrmEndpoint = BlrmEndpoint(
        agent1_intercept=Normal(mean=-6, variance=1),
        agent1_log_slope=Normal(mean=0, variance=0.5),
        agent2_intercept=Normal(mean=-5.5, variance=1),
        agent2_log_slope=Normal(mean=1, variance=0.5),
    )
    activity: BlrmEndpoint = BlrmEndpoint(
        agent1_intercept=Normal(mean=-3, variance=1),
        agent1_log_slope=Normal(mean=-5, variance=4),
        agent2_intercept=Normal(mean=-4, variance=1),
        agent2_log_slope=Normal(mean=-5, variance=4),
    )

    def references(self, grid: Grid) -> tuple[float, float]:
        first, second = grid.amounts((1, 1))
        return self.reference_doses or (first, second if grid.agent2 else 1)

    def problems(self, key: str, rules: Rules, grid: Grid) -> Iterator[str]:
        if 0 in self.references(grid):
            yield f"{key}.reference_doses: needed, because a lowest dose of 0 cannot be the reference"
