"""A scenario as it is typed, which follows its dose grid when that changes."""

from typing import Any, NamedTuple

import numpy as np

from jtite_jax.app.form import number, shown
from jtite_jax.study.formats import Tables

Amounts = tuple[tuple[float, ...], tuple[float, ...]]  # of each agent; a single agent's second is 0
Place = tuple[str, int, int]  # endpoint, row and column
ENDPOINTS = {"toxicity": "True rate of DLTs", "activity": "True rate of response"}


class ScenarioSheet(NamedTuple):
    amounts: Amounts
    cells: dict[Place, str]  # without those that are empty
    carried: frozenset[Place] = frozenset()  # taken from other doses, and not yet confirmed
    groups: tuple[str, ...] = ()

    @classmethod
    def of(cls, table: Tables, amounts: Amounts) -> "ScenarioSheet":
        cells = {
            (endpoint, i, j): shown(rate)
            for endpoint in ENDPOINTS
            for i, row in enumerate(table.get(endpoint) or ())
            for j, rate in enumerate(row)
        }
        return cls(amounts, cells, groups=tuple(table.get("groups", ())))

    def table(self) -> Tables:
        """With no activity at all, it is a scenario for toxicity alone."""
        rows, columns = (range(len(doses)) for doses in self.amounts)
        filled = {"toxicity", *(endpoint for endpoint, _, _ in self.cells)}
        return {"groups": list(self.groups)} | {
            endpoint: [
                [number(self.cells.get((endpoint, i, j), "")) for j in columns] for i in rows
            ]
            for endpoint in filled
        }

    def with_cell(self, place: Place, text: str) -> "ScenarioSheet":
        cells = {key: typed for key, typed in (self.cells | {place: text}).items() if typed.strip()}
        return self._replace(cells=cells, carried=self.carried - {place})

    def on(self, amounts: Amounts) -> "ScenarioSheet":
        """A dose that stays keeps its rates, and a new one takes them from its neighbours."""
        if amounts == self.amounts:
            return self
        rows, columns = map(_weights, self.amounts, amounts)
        cells, carried = {}, set()
        for endpoint in ENDPOINTS:
            for i, j in np.ndindex(len(rows), len(columns)):
                sources = {
                    (endpoint, row, column): first * second
                    for row, first in rows[i].items()
                    for column, second in columns[j].items()
                }
                if text := self._mixed(sources):
                    cells[endpoint, i, j] = text
                    stays = amounts[0][i] in self.amounts[0] and amounts[1][j] in self.amounts[1]
                    if not stays or self.carried & sources.keys():
                        carried.add((endpoint, i, j))
        return ScenarioSheet(amounts, cells, frozenset(carried), self.groups)

    def _mixed(self, sources: dict[Place, float]) -> str:
        texts = [self.cells.get(place, "") for place in sources]
        rates: list[Any] = list(map(number, texts))
        if len(texts) == 1 or any(isinstance(rate, str) for rate in rates):
            return texts[0] * (len(texts) == 1)
        return shown(round(float(np.dot(rates, list(sources.values()))), 3))


def _weights(old: tuple[float, ...], new: tuple[float, ...]) -> list[dict[int, float]]:
    """For each new amount, the old levels that it takes after."""
    shared = set(old) & set(new)
    in_place = len(old) == len(new) and all(old.index(dose) == new.index(dose) for dose in shared)
    if in_place or not shared:  # a changed amount or unit keeps the scenario's shape
        places = np.linspace(0, len(old) - 1, len(new))
    else:
        places = np.interp(new, old, range(len(old)))
    return [
        {level: 1 - abs(place - level) for level in range(len(old)) if abs(place - level) < 1}
        for place in places.round(9).tolist()
    ]
