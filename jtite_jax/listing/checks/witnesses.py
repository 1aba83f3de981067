"""Unused columns that bear witness to the patients' starts or doses.

A column that repeats most of them is known by its cells, whatever its header or its language.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial
from itertools import product
from math import inf
from typing import NamedTuple

from jtite_jax.listing.checks import signs
from jtite_jax.listing.checks.leftovers import MOST, Search
from jtite_jax.listing.mapping.table import Mapped
from jtite_jax.listing.mapping.topics import Topic
from jtite_jax.listing.values.numbers import amount_in
from jtite_jax.listing.values.words import name_key, spaced
from jtite_jax.study.grid import Agent

_SAMPLE = 2000  # rows, of which one must have a start or a dose before all are read


class Witness(NamedTuple):
    table: Mapped
    column: int
    values: dict[str, set[float]]  # by patient; a cell that cannot be read is -inf

    def __str__(self) -> str:
        return (
            f"'{self.table.heading(self.column):.60}' in the {self.table.sheet.title or 'listing'}"
        )


class Testimony(NamedTuple):
    starts: list[Witness]  # these repeat most starts
    doses: list[list[Witness]]  # for each agent, these repeat most doses
    # By their headers, or by their rows' visit.
    before_start: list[Witness]
    day_1: list[Witness]
    given: list[Witness]

    def first_doses(self, agents: Iterable[Agent]) -> Iterator[tuple[str, float, Witness]]:
        """Of those who have a dose of the grid and a day in one table. A day alone may be of screening."""
        for agent, witnesses in zip(agents, self.doses, strict=True):
            for doses, days in product(witnesses, self.starts):
                for name in sorted(days.values) if days.table is doses.table else ():
                    if doses.values.get(name, set()) & set(agent.doses) - {0}:
                        yield name, min(days.values[name]), days


def testimony(search: Search) -> Testimony:
    records, agents = search.read.records, search.mapping.study.grid.agents
    clock, patients = search.clock._replace(whole_days=True), search.mapping.patients
    first_day = cache(lambda text: clock.span(text)[0])
    own_starts = {record.patient: record.start // 1 for record in records}
    own_doses = [{r.patient: a.doses[r.dose[n] - 1] for r in records} for n, a in enumerate(agents)]
    amounts = [cache(partial(_amount, agent)) for agent in agents]
    found = Testimony([], [[] for _ in agents], [], [], [])
    for table, topics, _ in (own for own in search.tables if "patient" in own.table.columns):
        is_main, day_1 = table is patients, _first_visits(table, topics)
        for n in [n for n in table.unused() if n in topics] if is_main else topics:
            # In the patients' table, a second column for the first dose or the dose is one of the `rivals`.
            if is_main and topics[n] == Topic.DOSING:
                continue
            # Only dates can be told from other numbers.
            if clock.dated and (seen := _repeating(own_starts, first_day, table, n, search)):
                found.starts.append(seen)
                found.day_1.append(_read(first_day, day_1, n, search))
            # The visit's name vouches for these rows, so a whole cohort may disagree.
            elif clock.dated and (
                seen := _repeating(own_starts, first_day, day_1, n, search, 1 / 2)
            ):
                found.day_1.append(seen)
            if topics[n] == Topic.BEFORE_START:
                found.before_start.append(_read(first_day, table, n, search))
            if topics[n] == Topic.GIVEN:
                found.given.append(_read(first_day, table, n, search))
            for place in () if is_main else range(len(agents)):
                if seen := _repeating(own_doses[place], amounts[place], table, n, search):
                    found.doses[place].append(seen)
    return found


def _first_visits(table: Mapped, topics: dict[int, Topic]) -> Mapped:
    """With only their rows. Among all visits, a day of screening would hide a late start."""
    visits = [n for n, topic in topics.items() if topic == Topic.FORM]
    rows = [r for r in table.body for n in visits if re.search(signs.DAY_1, spaced(r.text(n)))]
    return table._replace(body=rows)


def _amount(agent: Agent, text: str) -> float:
    amount = amount_in(text[:200], agent, None)
    return -inf if amount is None else amount


def _repeating(
    own: dict[str, float],
    value: Callable[[str], float],
    table: Mapped,
    column: int,
    search: Search,
    share: float = MOST,
) -> Witness | None:
    sample = {row.text(column) for row in table.body[:: len(table.body) // _SAMPLE + 1]}
    if set(own.values()).isdisjoint(map(value, sample)):
        return None
    witness = _read(value, table, column, search)
    agreeing = [listed for name, listed in own.items() if listed in witness.values.get(name, ())]
    # One value may agree by chance, as a tablet's strength or the other drug's dose does.
    return witness if len(set(agreeing)) > 1 and len(agreeing) >= share * len(own) else None


def _read(value: Callable[[str], float], table: Mapped, column: int, search: Search) -> Witness:
    values = defaultdict(set)
    for name, text in {(table.text(row, "patient"), row.text(column)) for row in table.body}:
        if name and text:
            values[search.names.get(name_key(name), name)].add(value(text))
    return Witness(table, column, dict(values))
