"""Step 4 for a table of exposure: each patient's first dose of each drug."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from jtite_jax.blocks import listed
from jtite_jax.listing.arms import unnamed_level
from jtite_jax.listing.clock import Clock
from jtite_jax.listing.columns import unit_fault
from jtite_jax.listing.first_events import Roll
from jtite_jax.listing.long_tables import Opened
from jtite_jax.listing.numbers import dose_level, readings, split_schedule
from jtite_jax.listing.rows import Problem
from jtite_jax.listing.sheets import Row
from jtite_jax.listing.values import Schedule, TypedRow, schedule_problems
from jtite_jax.listing.words import key
from jtite_jax.study.grid import Agent
from jtite_jax.study.study import Study

# Columns beside the amount that say what it means.
_UNIT, _FREQUENCY = (
    r"e[xc]dosu|(dose|dosing)?units?",
    r"e[xc]dosfrq|(dose|dosing)?(frequency|schedule)",
)


class Given(NamedTuple):
    day: float
    amount: str  # with its unit and schedule
    row: Row


class Exposure:
    def __init__(self, table: Opened, study: Study, clock: Clock, decimal: str | None) -> None:
        self.table, self.study, self.clock, self.decimal = table, study, clock, decimal
        assert study.listing.exposure is not None
        names = study.listing.exposure.drugs or [(agent.name,) for agent in study.grid.agents]
        self._agents = {key(name): place for place, own in enumerate(names) for name in own}
        titles = [key(cell) for cell in table.layout.header.cells]
        self._beside = [
            next((n for n, title in enumerate(titles) if re.fullmatch(signs, title)), None)
            for signs in (_UNIT, _FREQUENCY)
        ]
        self.other_drugs: set[str] = set()
        self.rows = [(row, agent) for row in table.kept if (agent := self._agent(row)) is not None]
        self.changed: list[str] = []
        self.doubts: list[str] = []

    @property
    def names(self) -> set[str]:
        """Of those who had some of an agent, as this table spells them."""
        return {
            self.table.name(row) for row, _ in self.rows if not self._is_zero(self._amount(row))
        }

    def fill_in(
        self, rows: list[TypedRow], roll: Roll, as_of: float
    ) -> tuple[list[TypedRow], list[Problem]]:
        """The patients with their doses, and with their starts if they had none; and their problems."""
        courses, filled, problems, schedules = self._courses(roll), [], [], []
        for row in rows:
            values, own = dict(row.values), courses.get(row.patient, {})
            for place, agent in enumerate(self.study.grid.pair):
                level = (
                    self._first_level(own[place], agent) if place in own else unnamed_level(agent)
                )
                if place in own and level:
                    first = own[place][0]
                    schedules.append(
                        Schedule(
                            place,
                            level,
                            split_schedule(first.amount)[1],
                            first.row.number,
                            row.patient,
                        )
                    )
                    self.changed += self._change(row.patient, own[place], agent, as_of)
                elif (
                    place not in own and not (level and own) and place < len(self.study.grid.agents)
                ):
                    problems.append(Problem(row.number, row.patient, self._lacks(agent, place)))
                values[f"dose{place + 1}"] = level
            if own and values["dose1"] and values["dose2"]:
                dosed = [
                    given.day
                    for course in own.values()
                    for given in course
                    if not self._is_zero(given.amount)
                ]
                first_day = min(dosed or [course[0].day for course in own.values()])
                if abs(values.setdefault("start", first_day) - first_day) >= 1:
                    self.doubts.append(
                        f"{row.patient} starts on {self.clock.show(values['start'])}, and is first "
                        f"dosed on {self.clock.show(first_day)}"
                    )
                filled.append(row._replace(values=values))
        title = self.table.layout.sheet.title
        self.table.problems.extend(
            own._replace(table=title) for own in schedule_problems(schedules, self.study.grid)
        )
        return filled, problems

    def notes(self) -> Iterator[str]:
        if self.changed:
            names = listed(sorted(self.changed))
            yield f"Patients whose dose changed later, and who count at their first: {names}."
        if self.other_drugs:
            yield f"The exposure to other drugs is not used: {listed(sorted(self.other_drugs))}."

    def _agent(self, row: Row) -> int | None:
        if "drug" not in self.table.layout.columns:
            return 0
        drug = self.table.text(row, "drug")
        if key(drug) in self._agents:
            return self._agents[key(drug)]
        if not drug or any(name in key(drug) for name in self._agents if len(name) > 1):
            self.table.fault(
                row,
                f"the drug '{drug:.60}' may be one of the study's; name it in listing.exposure.drugs, "
                "or leave it out by listing.exposure.where",
            )
        self.other_drugs.add(f"{drug:.40}")
        return None

    def _amount(self, row: Row) -> str:
        amount, (unit, frequency) = (
            self.table.text(row, "amount")[:200],
            map(row.text, self._beside),
        )
        if not readings(amount):  # it has its own unit, or is no amount at all
            return amount
        is_known = split_schedule(f"1 {frequency[:60]}")[0] == "1"
        return f"{amount} {unit[:40]} {frequency if is_known else ''}".strip()

    @staticmethod
    def _is_zero(amount: str) -> bool:
        return re.match(r"0+([.,]0+)?(?![\d.,])", amount) is not None

    def _courses(self, roll: Roll) -> dict[str, dict[int, list[Given]]]:
        """By patient and agent, in order of time. A dose that was held is none."""
        courses: dict[str, dict[int, list[Given]]] = {}
        for row, agent in self.rows:
            amount, name = self._amount(row), roll.names.find(self.table.name(row))
            is_held = self._is_zero(amount) and (
                self.study.grid.pair[agent].doses[0] > 0 or name in roll.undosed
            )
            if is_held or name in roll.filtered:
                continue
            name, day = roll.patient_of(self.table, row, "a dose"), self.table.day(row, self.clock)
            if name and day is not None:
                courses.setdefault(name, {}).setdefault(agent, []).append(Given(day, amount, row))
        return {
            name: {n: sorted(course) for n, course in own.items()} for name, own in courses.items()
        }

    def _first_level(self, course: list[Given], agent: Agent) -> int | None:
        levels, title = set(), self.table.layout.title("amount")
        field = f"dose{self.study.grid.pair.index(agent) + 1}"
        for given in (own for own in course if own.day == course[0].day):
            try:
                if fault := unit_fault(field, title, self.study.grid):
                    raise ValueError(fault)
                levels.add(dose_level(given.amount, agent, self.decimal))
            except ValueError as error:
                self.table.fault(given.row, f"{title} '{given.amount:.60}' {error}")
                return None
            if len(levels) > 1:
                first = course[0].row.number
                cause = f"has another first dose of {agent.name} than row {first}, on the same day"
                self.table.fault(given.row, cause)
                return None
        return levels.pop()

    def _change(self, patient: str, course: list[Given], agent: Agent, as_of: float) -> list[str]:
        def meaning(given: Given) -> object:
            try:
                return dose_level(given.amount, agent, self.decimal), split_schedule(given.amount)[
                    1
                ]
            except ValueError:
                return None

        later = (
            own
            for own in course
            if own.day <= as_of and own.amount and meaning(own) != meaning(course[0])
        )
        own = next(later, None)
        return (
            [f"{patient} ({agent.name} {own.amount:.40} from {self.clock.show(own.day)})"]
            if own
            else []
        )

    def _lacks(self, agent: Agent, place: int) -> str:
        cause = f"has no dose of {agent.name} in {self.table.layout.sheet.title or 'any row'}"
        if self.other_drugs and all(own != place for _, own in self.rows):
            cause += f", whose other drugs are {listed(sorted(self.other_drugs))}; see listing.exposure.drugs"
        return cause
