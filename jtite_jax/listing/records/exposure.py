"""A table of exposure checks the assigned doses, and gives those that the patients' table does not."""

import re
from collections import defaultdict
from math import inf, isclose
from typing import NamedTuple

from jtite_jax.blocks import listed
from jtite_jax.listing.cells.sheet import Row
from jtite_jax.listing.mapping.table import Mapped
from jtite_jax.listing.records.reader import Reader
from jtite_jax.listing.records.roll import Roll
from jtite_jax.listing.records.typed import DOSES, Amount, TypedRow, refuse_two_schedules
from jtite_jax.listing.values.arms import unnamed_level
from jtite_jax.listing.values.numbers import (
    amount_in,
    dose_level,
    level_of,
    readings,
    split_schedule,
)
from jtite_jax.listing.values.words import key
from jtite_jax.study.study import Study

_WAY_OUT = "or list the assigned dose in the patients' table, in TRT01A or a column for each drug"


class Given(NamedTuple):
    first: float  # its day; these two differ where its date is partial or missing
    last: float
    text: str  # its amount, with the unit and schedule
    amount: float | None  # if that is in the study's unit
    row: Row


def exposed(table: Mapped, rows: list[Row], study: Study) -> set[str]:
    """Those who had some of an agent, as this table spells them."""
    agents = _agents(study)
    given = (
        row
        for row in rows
        if _drug(table, row) in agents and not _is_zero(table.text(row, "amount"))
    )
    return set(map(table.name, given))


def with_exposure(
    table: Mapped, rows: list[Row], patients: list[TypedRow], roll: Roll, reader: Reader
) -> tuple[list[TypedRow], set[str], int]:
    """The patients with doses and starts; those who never had that dose in cycle 1; and the rows used."""
    grid, agents, groups = reader.study.grid, _agents(reader.study), roll.by_patient(table, rows)
    for name in exposed(table, rows, reader.study):
        known = roll.names.find(name) or name
        if known in groups and (stranger := roll.stranger(known, "a dose")):
            reader.fault(table, groups[known][0], stranger)
    tracked = [agents[drug] for row in rows if (drug := _drug(table, row)) in agents]
    others = sorted(
        {f"{table.text(row, 'drug'):.40}" for row in rows if _drug(table, row) not in agents}
    )
    filled, missed, changed, firsts = [], set(), [], list[Amount]()
    for patient in patients:
        name, values, faults = patient.patient, dict(patient.values), len(reader.problems)
        courses = _courses(table, groups.get(name, []), reader)
        if (start := _start(table, patient, courses, reader)) is None:
            continue
        for place, agent in enumerate(grid.agents):
            course = courses[place]
            if DOSES[place] not in values:
                _doubt_other_drugs(table, groups.get(name, []), place, bool(course), reader)
                if course and (level := _first_level(table, course, place, start, reader)):
                    values[DOSES[place]] = level
                    firsts.append(Amount(place, level, course[0].text, course[0].row))
                elif not course and not (any(courses) and unnamed_level(agent)):
                    cause = f"has no dose of {agent.name} in {table.sheet.title or 'any row'}"
                    if others and place not in tracked:
                        cause += (
                            f", whose other drugs are {listed(others)}; see listing.exposure.drugs"
                        )
                    reader.fault(
                        reader.mapping.patients, patient.row, f"{cause}; enter it, {_WAY_OUT}"
                    )
            dose = agent.doses[values.get(DOSES[place], 1) - 1]
            if (place in tracked or agent.doses[1:]) and not _had(
                dose, _cycle_1(course, start, reader)
            ):
                missed.add(name)
            daily = _by_day([given for given in course if given.last <= reader.as_of])
            if other := next((day for day in daily.values() if not _had(dose, day)), None):
                changed.append(
                    f"{name} ({agent.name} {other[0].text:.40} on {reader.clock.show(other[0].first)})"
                )
        if len(reader.problems) == faults:
            filled.append(patient._replace(values=values | {"start": start}))
    refuse_two_schedules(table, firsts, reader)
    if changed:
        reader.notes.append(
            f"Patients who had other amounts than the dose at which they count: {listed(sorted(changed))}."
        )
    if others:
        reader.notes.append(f"The exposure to other drugs is not used: {listed(others)}.")
    return filled, missed, len(tracked)


def _agents(study: Study) -> dict[str | None, int]:
    """The place of each name; that of None is for a table without names."""
    assert study.listing.exposure is not None
    names = study.listing.exposure.drugs or [(agent.name,) for agent in study.grid.agents]
    return {None: 0} | {
        key(name): place for place, spellings in enumerate(names) for name in spellings
    }


def _drug(table: Mapped, row: Row) -> str | None:
    return key(table.text(row, "drug")) if "drug" in table.columns else None


def _is_zero(amount: str) -> bool:
    return re.match(r"0+([.,]0+)?(?![\d.,])", amount) is not None


def _courses(table: Mapped, rows: list[Row], reader: Reader) -> list[list[Given]]:
    """For each agent, in order of time. A dose that was held is none."""
    agents, grid = _agents(reader.study), reader.study.grid
    courses: list[list[Given]] = [[] for _ in grid.agents]
    for row in (row for row in rows if _drug(table, row) in agents):
        place, text, amount = agents[_drug(table, row)], table.text(row, "amount")[:200], None
        if readings(text):  # or it has its own unit, or is no amount at all
            frequency = table.text(row, "frequency")[:60]
            is_known = split_schedule(f"1 {frequency}")[0] == "1"
            text = f"{text} {table.text(row, 'unit')[:40]} {frequency if is_known else ''}".strip()
        if not reader.mapping.unit_faults[place]:
            amount = amount_in(text, grid.agents[place], reader.options.decimal)
        if not (_is_zero(text) and grid.agents[place].doses[0] > 0):
            courses[place].append(
                Given(*reader.clock.span(table.text(row, "time")), text, amount, row)
            )
    return [sorted(course, key=lambda given: (given.last, given.row.number)) for course in courses]


def _start(
    table: Mapped, patient: TypedRow, courses: list[list[Given]], reader: Reader
) -> float | None:
    """That of the patients' table, if it has one. None where that is a fault."""
    doses = [given for course in courses for given in course]
    first = min((given.first for given in doses if given.first == given.last), default=inf)
    unsure = [given for given in doses if given.first < first]
    if (start := patient.values.get("start")) is not None:
        differs = first < inf and (start - first >= 1 or (first - start >= 1 and not unsure))
        case = differs and f"{patient.patient} (first dosed on {reader.clock.show(first)})"
        return first if case and reader.assumed.otherwise("start", case) else float(start)
    for given in unsure:
        reader.day(table, given.row)
    if not doses:
        reader.fault(reader.mapping.patients, patient.row, "start has no value")
    return None if unsure or not doses else first


def _doubt_other_drugs(
    table: Mapped, rows: list[Row], place: int, has_it: bool, reader: Reader
) -> None:
    """They may be an agent's other names."""
    agents, agent = _agents(reader.study), reader.study.grid.agents[place]
    for row in rows:
        if (drug := _drug(table, row)) in agents:
            continue
        text = f"{table.text(row, 'drug'):.60}"
        if not drug or any(
            name in drug for name, n in agents.items() if n == place and name and name[1:]
        ):
            cause = "name it in listing.exposure.drugs, or leave it out by listing.exposure.where"
            reader.fault(table, row, f"the drug '{text}' may be one of the study's; {cause}")
        elif not has_it and agent.doses[0] == 0 and agent.doses[1:]:
            said = (
                f"{table.name(row)} has {text} and no {agent.name}, and counts at dose 0 of that."
            )
            reader.slip(said, f"drug {text}")


def _first_level(
    table: Mapped, course: list[Given], place: int, start: float, reader: Reader
) -> int | None:
    """Of a patient without an assigned dose; None where that is a fault."""
    agent, first, levels = reader.study.grid.agents[place], course[0], set()
    for given in (given for given in course if given.first <= first.last):
        if given.first != given.last and given.text != first.text:
            reader.day(table, given.row)
            return None
        try:
            levels.add(dose_level(given.text, agent, reader.options.decimal))
            cause = reader.mapping.unit_faults[place]
        except ValueError as error:
            cause = f"'{given.text:.60}' {error}"
        if not cause and len(levels) > 1:
            cause = f"has another first dose of {agent.name} than row {first.row.number}, on the same day"
        if cause:
            reader.fault(
                table, given.row, f"{table.title('amount')} {cause}; correct it, {_WAY_OUT}"
            )
            return None
    days = [
        [given.amount or 0 for given in day]
        for day in _by_day(_cycle_1(course, start, reader)).values()
    ]
    highest = max(
        (level_of(sum(day), agent) or level_of(max(day), agent) or 0 for day in days), default=0
    )
    level = levels.pop()
    if highest > level and reader.assumed.otherwise("dose_given", table.name(first.row)):
        return highest
    return level


def _cycle_1(course: list[Given], start: float, reader: Reader) -> list[Given]:
    end = start + reader.study.trial.cycle_days
    return [given for given in course if given.last < end and given.last <= reader.as_of]


def _by_day(course: list[Given]) -> dict[float, list[Given]]:
    days = defaultdict(list)
    for given in course:
        days[given.last // 1].append(given)
    return days


def _had(dose: float, course: list[Given]) -> bool:
    """On some day, in one row or in several that are smaller, such as tablets."""
    days = [[given.amount or 0 for given in day] for day in _by_day(course).values()] or [[0]]
    return any(
        any(isclose(dose, a, rel_tol=1e-6) for a in (*day, sum(day))) or max(day) < dose < sum(day)
        for day in days
    )
