"""A scenario as it is typed, which follows its dose grid when that changes."""

from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from jtite_jax.app.form import number, shown
from jtite_jax.study.formats import Tables
from jtite_jax.study.grid import Grid

Amounts = tuple[tuple[float, ...], tuple[float, ...]]  # of each agent; a single agent's second is 0
Place = tuple[str, int, int]  # endpoint, row and column
Cell = tuple[str, float, float]  # endpoint, and the amount of each agent
ENDPOINTS = {"toxicity": "True rate of DLTs", "activity": "True rate of response"}


def amounts_of(grid: Grid) -> Amounts:
    return grid.agent1.doses, grid.pair[1].doses


def is_in_place(old: tuple[float, ...], new: tuple[float, ...]) -> bool:
    """Whether amounts, or their unit, were only corrected: no level has come, gone or moved."""
    shared = set(old) & set(new)
    return len(old) == len(new) and all(old.index(dose) == new.index(dose) for dose in shared)


class ScenarioSheet(NamedTuple):
    amounts: Amounts
    # Without those that are empty. A dose that leaves the grid keeps its rates, as it may come back.
    rates: dict[Cell, str]
    unconfirmed: frozenset[Cell] = frozenset()  # taken from other doses
    groups: tuple[str, ...] = ()

    @classmethod
    def of(cls, table: Tables, amounts: Amounts) -> "ScenarioSheet":
        rates = {
            (endpoint, first, second): shown(rate)
            for endpoint in ENDPOINTS
            for first, row in zip(amounts[0], table.get(endpoint) or (), strict=False)
            for second, rate in zip(amounts[1], row, strict=False)
        }
        return cls(amounts, rates, groups=tuple(table.get("groups", ())))

    def _cell(self, place: Place) -> Cell:
        endpoint, row, column = place
        return endpoint, self.amounts[0][row], self.amounts[1][column]

    @property
    def _places(self) -> Iterator[Place]:
        return product(ENDPOINTS, range(len(self.amounts[0])), range(len(self.amounts[1])))

    @property
    def carried(self) -> list[Place]:
        return [place for place in self._places if self._cell(place) in self.unconfirmed]

    def text(self, place: Place) -> str:
        return self.rates.get(self._cell(place), "")

    def table(self) -> Tables:
        """With no activity at all, it is a scenario for toxicity alone."""
        rows, columns = (range(len(doses)) for doses in self.amounts)
        filled = {"toxicity", *(place[0] for place in self._places if self.text(place))}
        return {"groups": list(self.groups)} | {
            endpoint: [[number(self.text((endpoint, i, j))) for j in columns] for i in rows]
            for endpoint in filled
        }

    def with_cell(self, place: Place, text: str) -> "ScenarioSheet":
        cell = self._cell(place)
        rates = {key: typed for key, typed in (self.rates | {cell: text}).items() if typed.strip()}
        return self._replace(rates=rates, unconfirmed=self.unconfirmed - {cell})

    def confirmed(self) -> "ScenarioSheet":
        return self._replace(unconfirmed=self.unconfirmed - set(map(self._cell, self.carried)))

    def on(self, amounts: Amounts) -> "ScenarioSheet":
        """A dose that has rates keeps them, and a new one takes them from its neighbours."""
        if amounts == self.amounts:
            return self
        # Doses that come back do so first, as they may be a new one's neighbours.
        known = {first for _, first, _ in self.rates}, {second for _, _, second in self.rates}
        firsts, seconds = (
            tuple(sorted({*old, *with_rates.intersection(new)}))
            for old, new, with_rates in zip(self.amounts, amounts, known, strict=True)
        )
        return self._filled((firsts, seconds))._filled(amounts)

    def _filled(self, amounts: Amounts) -> "ScenarioSheet":
        rows, columns = map(_weights, self.amounts, amounts)
        moved, taken = self._replace(amounts=amounts), {}
        for endpoint, i, j in moved._places:
            if moved.text((endpoint, i, j)):
                continue
            sources = {
                (endpoint, row, column): first * second
                for row, first in rows[i].items()
                for column, second in columns[j].items()
            }
            if text := self._mixed(sources):
                taken[moved._cell((endpoint, i, j))] = text
        return moved._replace(rates=self.rates | taken, unconfirmed=self.unconfirmed.union(taken))

    def _mixed(self, sources: dict[Place, float]) -> str:
        texts = list(map(self.text, sources))
        rates: list[Any] = list(map(number, texts))
        if len(texts) == 1 or any(isinstance(rate, str) for rate in rates):
            return texts[0] * (len(texts) == 1)
        return shown(round(float(np.dot(rates, list(sources.values()))), 3))


def _weights(old: tuple[float, ...], new: tuple[float, ...]) -> list[dict[int, float]]:
    """For each new amount, the old levels that it takes after."""
    if is_in_place(old, new) or set(old).isdisjoint(new):  # the scenario keeps its shape
        places = np.linspace(0, len(old) - 1, len(new))
    else:
        places = np.interp(new, old, range(len(old)))
    return [
        {level: 1 - abs(place - level) for level in range(len(old)) if abs(place - level) < 1}
        for place in places.round(9).tolist()
    ]
