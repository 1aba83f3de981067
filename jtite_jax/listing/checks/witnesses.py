"""An unused column that repeats most patients' start or dose is a witness of it.

It is known by its cells alone, so its header may be anything, in any language.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from math import inf
from typing import NamedTuple

from jtite_jax.blocks import listed
from jtite_jax.listing.checks.leftovers import MOST, Search
from jtite_jax.listing.doubts import Doubt, slip
from jtite_jax.listing.mapping.topics import Searched, Topic
from jtite_jax.listing.records.record import Record
from jtite_jax.listing.values.numbers import dose_level
from jtite_jax.listing.values.words import name_key
from jtite_jax.study.grid import Agent

_SAMPLE = 100  # cells, of which one must be a date or a dose before the whole column is read


class Witness(NamedTuple):
    name: str
    values: defaultdict[str, set[float]]  # by patient


def witness_doubts(search: Search) -> Iterator[Doubt]:
    witnesses = list(_of_starts(search))
    yield from _without_a_start(witnesses, search)
    if "exposure" not in search.mapping.long_tables:  # which has checked the same already
        yield from _later_starts(witnesses, search)
        yield from _without_a_trace(witnesses, search)
        yield from _other_doses(search)


def _of_starts(search: Search) -> Iterator[Witness]:
    """Only dates can be told from other numbers. The mapping has weighed the patients' own first doses."""
    (patients, topics, _), *others = search.tables
    spare = {n: topics[n] for n in patients.unused() if topics.get(n) not in (None, Topic.DOSING)}
    starts = {record.patient: record.start // 1 for record in search.read.records}
    if search.clock.dated:
        day = search.clock._replace(whole_days=True).day
        yield from _witnesses(starts, day, [Searched(patients, spare), *others], search)


def _later_starts(witnesses: list[Witness], search: Search) -> Iterator[Doubt]:
    """One witness may lack a patient's first visit, so all must agree that it came later."""
    show = search.clock.show
    for record in (record for record in search.read.records if record.dlt is None):
        name, start = record.patient, record.start
        firsts = [(min(days[name]), column) for column, days in witnesses if days[name]]
        first, column = min(firsts, default=(start, ""))
        days = (day for day in record._replace(start=first) if isinstance(day, float))
        if start < first <= min(search.as_of, *days):
            text = (
                f"{column} repeats most patients' start, but begins on {show(first)} for {name}. "
                f"It was assumed that they started on {show(start)}."
            )
            reading = {"instead": f"{name} started then", "changes": {name: {"start": first}}}
            yield from slip(text, f"start of {name}", search.mapping.study.listing, **reading)


def _without_a_trace(witnesses: list[Witness], search: Search) -> Iterator[Doubt]:
    """Such as a test record, or one that was entered twice. Several are more often a late transfer."""
    unseen = [
        record
        for record in search.read.records
        if record.start <= search.as_of
        and not any(
            day >= record.start // 1 for _, days in witnesses for day in days[record.patient]
        )
    ]
    if witnesses and len(unseen) == 1:
        fact = f"{witnesses[0].name} repeats most patients' start, but has no day on treatment"
        yield from _of_evaluability(f"{fact} for {unseen[0].patient}", unseen[0], "start", search)


def _without_a_start(witnesses: list[Witness], search: Search) -> Iterator[Doubt]:
    """The patients' table may be older than the rest. Columns with days of screening cannot show that."""
    patients, read = search.mapping.patients, search.read
    started = {record.patient: record.start // 1 for record in read.records}
    rows = (*read.rows.kept, *read.rows.filtered) if "start" in patients.columns else ()
    unstarted = set(map(patients.name, rows)) - {"", *started}
    unstarted -= {patients.name(row) for row in rows if patients.text(row, "start")}
    for column, days in witnesses:
        is_of_doses = all(
            min(days[name], default=start) >= start for name, start in started.items()
        )
        treated = [name for name in unstarted if min(days[name], default=inf) < search.as_of]
        if is_of_doses and (names := listed(sorted(treated))):
            text = f"{column} repeats most patients' start, and has a day for {names}, who do not count."
            yield from slip(text, f"start of {names}", search.mapping.study.listing)
            return


def _other_doses(search: Search) -> Iterator[Doubt]:
    """While all have one dose, any number may be its amount by chance."""
    for place, agent in enumerate(search.mapping.study.grid.agents):
        levels: dict[str, float] = {r.patient: r.dose[place] for r in search.read.records}
        tables = search.tables[1:] if len(set(levels.values())) > 1 else []
        witnesses = list(_witnesses(levels, partial(_level, agent), tables, search))
        for record in search.read.records:
            name = record.patient
            against = [
                own for own, seen in witnesses if seen[name] and levels[name] not in seen[name]
            ]
            if against:
                fact = (
                    f"{against[0]} repeats most patients' dose of {agent.name}, but never {name}'s"
                )
                yield from _of_evaluability(fact, record, "dose", search)


def _of_evaluability(fact: str, record: Record, field: str, search: Search) -> list[Doubt]:
    """In cycle 1 what is lacking may yet come, and a DLT counts anyway."""
    study, name = search.mapping.study, record.patient
    if record.dlt is not None or record.start + study.trial.cycle_days > search.as_of:
        return []
    text = f"{fact}. It was assumed that they were treated as listed."
    reading = {"instead": f"{name} is not evaluable", "changes": {name: {"evaluable": False}}}
    return slip(text, f"{field} of {name}", study.listing, **reading)


def _level(agent: Agent, text: str) -> int | None:
    with suppress(ValueError):
        return dose_level(text[:200], agent, None)
    return None


def _witnesses(
    own: dict[str, float],
    read: Callable[[str], float | None],
    tables: list[Searched],
    search: Search,
) -> Iterator[Witness]:
    """`read` gives a cell's value, in the terms of each patient's `own`."""
    for table, topics, _ in tables:
        for n in topics if "patient" in table.columns else ():
            if all(read(text) is None for text in {row.text(n) for row in table.body[:_SAMPLE]}):
                continue
            seen = defaultdict[str, set[float]](set)
            for name, text in {(table.text(row, "patient"), row.text(n)) for row in table.body}:
                if (value := read(text)) is not None:
                    seen[search.names.get(name_key(name), "")].add(value)
            if sum(value in seen[name] for name, value in own.items()) >= max(2, MOST * len(own)):
                title = table.sheet.title or "listing"
                yield Witness(f"'{table.heading(n):.60}' in the {title}", seen)
