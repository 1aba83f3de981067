"""The settings of the 3+3 design."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from jtite_jax.fields import Doses, Switch, dose_name
from jtite_jax.study.grid import Grid
from jtite_jax.study.methods.base import RuleSettings
from jtite_jax.study.settings import Rules


class ThreePlusThree(RuleSettings):
    folder: ClassVar[str] = "three_plus_three"
    selects_by_its_climb: ClassVar[bool] = True

    method: Literal["3+3"] = "3+3"
    path: Annotated[Doses, Field(min_length=1)] | None = None
    de_escalation: Switch = True

    def target_rates(self, rules: Rules) -> tuple[float, float]:
        return 1 / 6, 1 / 3

    def doses(self, grid: Grid) -> list[tuple[int, int]]:
        """The path. By default it raises the agents in turn, or the one that can still be raised."""
        if self.path:
            return list(self.path)
        dose, agent, path, steps = grid.index(grid.starting_dose), 0, [], grid.steps
        while True:
            path.append(grid.doses[dose])
            raised = (grid.is_open & (steps[dose] == one).all(1) for one in np.eye(2))
            ways = [np.flatnonzero(doses & grid.at_least[dose]) for doses in raised]
            agent = agent if len(ways[agent]) else 1 - agent
            if not len(ways[agent]):
                return path
            dose, agent = ways[agent][0], 1 - agent

    def problems(self, key: str, rules: Rules, grid: Grid) -> Iterator[str]:
        if self.path:
            faults = list(grid.dose_problems(self.path)) or _path_problems(self.path, rules, grid)
            yield from (f"{key}.path: {fault}" for fault in faults)

    def spelt_out(self, grid: Grid) -> dict[str, Any]:
        return {"path": [list(dose) for dose in self.doses(grid)]}


def _path_problems(path: tuple[tuple[int, int], ...], rules: Rules, grid: Grid) -> Iterator[str]:
    if grid.starting_dose not in path:
        yield f"lacks the starting dose, {dose_name(grid.starting_dose)}"
    yield from (
        f"{dose_name(dose)} is barred" for dose in path if not grid.is_open[grid.index(dose)]
    )
    for lower, higher in pairwise(path):
        step = grid.index(lower), grid.index(higher)
        if not grid.at_least[step]:
            yield f"{dose_name(higher)} is not above {dose_name(lower)}, which comes before it"
        elif not grid.reaches(rules.escalation)[step]:
            yield (
                f"the step from {dose_name(lower)} to {dose_name(higher)} is more than "
                f'rules.escalation = "{rules.escalation}" allows'
            )
