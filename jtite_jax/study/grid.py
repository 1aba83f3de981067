"""The dose grid. Inside the engine a dose is its index in column order: d11, d21, ..., d12, ..."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from jtite_jax.errors import InputError
from jtite_jax.fields import Dose, Doses, Label, Name, Number, Table, dose_name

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


_ABSENT = Agent(name="the absent agent 2", doses=(0,))


class Grid(Table):
    agent1: Agent
    agent2: Agent | None = None
    start: Dose | None = None
    barred: Doses = ()

    @model_validator(mode="after")
    def _size(self) -> Self:
        if self.size > MAX_DOSES:
            raise ValueError(f"{self.size} dose pairs are more than the limit of {MAX_DOSES}")
        return self

    @property
    def agents(self) -> tuple[Agent, ...]:
        return (self.agent1, self.agent2) if self.agent2 else (self.agent1,)

    @property
    def pair(self) -> tuple[Agent, Agent]:
        """A single agent's grid is one column, with a second agent that is never given."""
        return self.agent1, self.agent2 or _ABSENT

    @property
    def title(self) -> str:
        return " + ".join(agent.name for agent in self.agents)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.agent1.doses), len(self.pair[1].doses)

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

    @property
    def is_open(self) -> np.ndarray:
        """[doses]: may be given. A pair without either drug never may."""
        return np.array([d not in self.barred and any(self.amounts(d)) for d in self.doses])

    @property
    def at_least(self) -> np.ndarray:
        """[doses, doses]: the column's dose is at least the row's in both agents."""
        levels = np.array(self.doses)
        return np.asarray((levels[None] >= levels[:, None]).all(2))

    @property
    def steps(self) -> np.ndarray:
        """[from, to, agent]: levels up or down, not counting those that are wholly barred."""
        levels = np.array(self.doses)
        counted = np.transpose(
            [np.searchsorted(np.unique(level[self.is_open]), level, "right") for level in levels.T]
        )
        return counted[None] - counted[:, None]

    @property
    def lowest(self) -> np.ndarray:
        """[doses]: open, with no open dose below. There are several if d11 is barred."""
        return self.is_open & (self.at_least[self.is_open].sum(0) == 1)

    @property
    def highest(self) -> np.ndarray:
        return self.is_open & (self.at_least[:, self.is_open].sum(1) == 1)

    def reaches(self, escalation: str) -> np.ndarray:
        """[doses, doses]: trying the row's dose puts the column's within reach."""
        rise = self.steps.clip(0)
        if escalation == "unlimited":
            return np.ones((self.size, self.size), bool)
        return (rise.max(2) if escalation == "diagonal" else rise.sum(2)) <= 1

    def ceilings(self, increase: float | tuple[float, ...] | None) -> np.ndarray:
        """[doses, 2 agents]: the highest level that is at most this share above each dose's."""
        shares = np.resize(np.inf if increase is None else increase, 2)
        highest = []
        for agent, share in zip(self.pair, shares, strict=True):
            # A step from dose 0 is free. The margin lets 0.3 be 50% above 0.2.
            most = [dose * (1 + share) * (1 + 1e-9) if dose else np.inf for dose in agent.doses]
            highest.append(np.searchsorted(agent.doses, most, "right"))
        return np.array([(highest[0][i - 1], highest[1][j - 1]) for i, j in self.doses])

    def attainable(
        self, escalation: str, increase: float | tuple[float, ...] | None = None
    ) -> np.ndarray:
        """[doses]: some course of a trial leads there from the start."""
        levels = np.array(self.doses)
        reaches, ceilings = self.reaches(escalation), self.ceilings(increase)
        reached = np.arange(self.size) == self.index(self.starting_dose)
        for _ in range(self.size):
            within = (levels <= ceilings[reached].max(0)).all(1)
            reached |= reaches[reached].any(0) & self.is_open & within
        return reached

    def dose_problems(self, doses: tuple[tuple[int, int], ...]) -> Iterator[str]:
        for dose in dict.fromkeys(doses[:1000]):
            if dose not in self.doses:
                yield f"{list(dose)} is off the {self.shape[0]}×{self.shape[1]} grid; give levels, from 1"
            elif doses.count(dose) > 1:
                yield f"{dose_name(dose)} is listed twice"

    def names(self, chosen: np.ndarray) -> list[str]:
        """Of the doses in a mask."""
        return [dose_name(self.doses[index]) for index in np.flatnonzero(chosen)]

    def index(self, dose: tuple[int, int]) -> int:
        return dose[0] - 1 + (dose[1] - 1) * self.shape[0]

    def start_index(self) -> int:
        """A study that starts without either drug can be opened, for its stored results, but not run."""
        if not any(self.amounts(self.starting_dose)):
            raise InputError(
                f"grid.start: {dose_name(self.starting_dose)} has neither drug; start at another dose"
            )
        return self.index(self.starting_dose)

    def amounts(self, dose: tuple[int, int]) -> tuple[float, float]:
        return self.agent1.doses[dose[0] - 1], self.pair[1].doses[dose[1] - 1]

    def describe(self, dose: tuple[int, int]) -> str:
        agents = zip(self.agents, self.amounts(dose), strict=False)
        return " + ".join(f"{a.name} {amount:g} {a.unit}".strip() for a, amount in agents)

    def flatten(self, rows: Any) -> np.ndarray:
        return np.asarray(rows, float).ravel(order="F")

    def unflatten(self, values: Any) -> np.ndarray:
        return np.asarray(values).reshape(self.shape, order="F")

    def is_monotone(self, rows: Any) -> bool:
        return all((np.diff(rows, axis=axis) >= 0).all() for axis in (0, 1))
