"""An unused column that repeats most patients' start or dose is a witness of it.

It is known by its cells alone, so its header may be anything, in any language.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial

from jtite_jax.listing.checks.leftovers import MOST, Search
from jtite_jax.listing.doubts import Doubt, slip
from jtite_jax.listing.mapping.topics import Searched, Topic
from jtite_jax.listing.values.numbers import dose_level
from jtite_jax.listing.values.words import name_key
from jtite_jax.study.grid import Agent

_SAMPLE = 100  # cells, of which one must be a date or a dose before the whole column is read
Testimony = dict[str, set[float]]  # a column's values, by patient


def witness_doubts(search: Search) -> Iterator[Doubt]:
    """A table of exposure that the study names has checked the same already."""
    if "exposure" not in search.mapping.long_tables:
        yield from _of_starts(search) if search.clock.dated else ()
        yield from _of_doses(search)


def _of_starts(search: Search) -> Iterator[Doubt]:
    """One witness may lack a patient's first visit, so all must agree that it came later."""
    clock, records = search.clock._replace(whole_days=True), search.read.records
    starts = {record.patient: record.start // 1 for record in records}
    # The mapping has doubted the first doses in the patients' own table.
    main, *others = search.tables
    spare: dict[int, Topic] = {
        n: topic for n, topic in main.topics.items() if topic != Topic.DOSING
    }
    witnesses = list(_witnesses(starts, clock.day, [main._replace(topics=spare), *others], search))
    for record in (record for record in records if record.dlt is None):
        name, start = record.patient, record.start
        firsts = [(min(days[name]), column) for column, days in witnesses if days[name]]
        first, column = min(firsts, default=(start, ""))
        days = (day for day in record._replace(start=first) if isinstance(day, float))
        if start < first <= min(search.as_of, *days):
            text = (
                f"{column} repeats most patients' start, but begins on {clock.show(first)} for {name}. "
                f"It was assumed that they started on {clock.show(start)}."
            )
            reading = {"instead": f"{name} started then", "changes": {name: {"start": first}}}
            yield from slip(text, f"start of {name}", search.mapping.study.listing, **reading)


def _of_doses(search: Search) -> Iterator[Doubt]:
    """While all have one dose, any number may be its amount by chance."""
    study, records, said = search.mapping.study, search.read.records, {}
    for place, agent in enumerate(study.grid.agents):
        levels: dict[str, float] = {record.patient: record.dose[place] for record in records}
        witnesses = _witnesses(levels, partial(_level, agent), search.tables[1:], search)
        for column, seen in witnesses if len(set(levels.values())) > 1 else ():
            for name in (name for name in levels if seen[name] and levels[name] not in seen[name]):
                said[name] = (
                    f"{column} repeats most patients' dose of {agent.name}, but never {name}'s."
                )
    for record in (r for r in records if r.patient in said and r.dlt is None and r.evaluable):
        if record.start + study.trial.cycle_days <= search.as_of:  # or else it may yet come
            name = record.patient
            text = f"{said[name]} It was assumed that they are evaluable at the listed dose."
            reading = {
                "instead": f"{name} is not evaluable",
                "changes": {name: {"evaluable": False}},
            }
            yield from slip(text, f"dose of {name}", study.listing, **reading)


def _level(agent: Agent, text: str) -> int | None:
    with suppress(ValueError):
        return dose_level(text[:200], agent, None)
    return None


def _witnesses(
    listed: dict[str, float],
    read: Callable[[str], float | None],
    tables: list[Searched],
    search: Search,
) -> Iterator[tuple[str, Testimony]]:
    """Each with its name. `read` gives a cell's value, in the terms of what is `listed`."""
    for table, topics, _ in tables:
        for n in (
            sorted(topics.keys() - {*table.columns.values()}) if "patient" in table.columns else ()
        ):
            if all(read(text) is None for text in {row.text(n) for row in table.body[:_SAMPLE]}):
                continue
            seen: Testimony = defaultdict(set)
            for name, text in {(table.text(row, "patient"), row.text(n)) for row in table.body}:
                if (value := read(text)) is not None:
                    seen[search.names.get(name_key(name), "")].add(value)
            agreeing = sum(own in seen[name] for name, own in listed.items())
            if agreeing >= max(2, MOST * len(listed)):
                yield f"'{table.heading(n):.60}' in the {table.sheet.title or 'listing'}", seen
