"""The dose grid. Inside the engine a dose is its index in column order: d11, d21, ..., d12, ..."""

from itertools import pairwise
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from jtite_jax.study.fields import Dose, Label, Name, Number, Table

MAX_LEVELS = 20
MAX_DOSES = 100


class Agent(Table):
    name: Name
    unit: Label = ""
    doses: Annotated[
        tuple[Annotated[Number, Field(ge=0)], ...], Field(min_length=1, max_length=MAX_LEVELS)
    ]

    @field_validator("doses")
    @classmethod
    def _rising(cls, doses: tuple[float, ...]) -> tuple[float, ...]:
        for lower, higher in pairwise(doses):
            if higher <= lower:
                raise ValueError(f"doses must rise, but {higher:g} follows {lower:g}")
        return doses

    @property
    def title(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name


class Grid(Table):
    agent1: Agent
    agent2: Agent
    start: Dose | None = None

    @model_validator(mode="after")
    def _size(self) -> Self:
        if self.size > MAX_DOSES:
            raise ValueError(f"{self.size} dose pairs are more than the limit of {MAX_DOSES}")
        return self

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.agent1.doses), len(self.agent2.doses)

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def doses(self) -> list[tuple[int, int]]:
        """Every pair of levels, in column order."""
        rows, columns = self.shape
        return [(i + 1, j + 1) for j in range(columns) for i in range(rows)]

    @property
    def starting_dose(self) -> tuple[int, int]:
        return self.start or (min(2, self.shape[0]), min(2, self.shape[1]))

    def index(self, dose: tuple[int, int]) -> int:
        return dose[0] - 1 + (dose[1] - 1) * self.shape[0]

    def amounts(self, dose: tuple[int, int]) -> tuple[float, float]:
        return self.agent1.doses[dose[0] - 1], self.agent2.doses[dose[1] - 1]

    def describe(self, dose: tuple[int, int]) -> str:
        agents = zip((self.agent1, self.agent2), self.amounts(dose), strict=True)
        return " + ".join(f"{a.name} {amount:g} {a.unit}".strip() for a, amount in agents)

    def flatten(self, rows: Any) -> np.ndarray:
        return np.asarray(rows, float).ravel(order="F")

    def unflatten(self, values: Any) -> np.ndarray:
        return np.asarray(values).reshape(self.shape, order="F")

    def is_monotone(self, rows: Any) -> bool:
        return all((np.diff(rows, axis=axis) >= 0).all() for axis in (0, 1))
