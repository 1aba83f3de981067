"""Step 4 for a table of exposure: each patient's first dose of each drug."""

import re
from collections.abc import Iterator
from contextlib import suppress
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
_UNIT = r"e[xc]dosu|(dose|dosing)?units?"
_FREQUENCY = r"e[xc]dosfrq|(dose|dosing)?(frequency|schedule)"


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
        self._had_others: set[str] = set()
        self.rows = [(row, agent) for row in table.kept if (agent := self._agent(row)) is not None]
        self._schedules: list[Schedule] = []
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
        courses, grid, filled, problems = self._courses(roll), self.study.grid, [], []
        had_others = set(map(roll.names.find, self._had_others))
        for row in rows:
            own = courses.get(row.patient, {})
            absent = {n: agent for n, agent in enumerate(grid.agents) if n not in own}
            for place, agent in absent.items():
                if not (own and unnamed_level(agent)):
                    problems.append(Problem(row.number, row.patient, self._lacks(agent, place)))
                elif agent.doses[1:] and row.patient in had_others:
                    self.doubts.append(
                        f"{row.patient} has another drug and no {agent.name}, and counts at dose 0"
                    )
            first, second = (
                self._level(row.patient, own[place], place, as_of)
                if place in own
                else unnamed_level(agent)
                for place, agent in enumerate(grid.pair)
            )
            if own and first and second:
                values = {"dose1": first, "dose2": second, "start": self._start(row, own)}
                filled.append(row._replace(values=row.values | values))
        for problem in schedule_problems(self._schedules, grid):
            self.table.problems.append(problem._replace(table=self.table.layout.sheet.title))
        return filled, problems

    def _start(self, row: TypedRow, courses: dict[int, list[Given]]) -> float:
        """That of the patients' table, if it has one."""
        show, days = self.clock.show, {place: course[0].day for place, course in courses.items()}
        first = min(days.values())
        start: float = row.values.get("start", first)
        if abs(start - first) >= 1:
            self.doubts.append(
                f"{row.patient} starts on {show(start)}, which counts, but is first dosed on {show(first)}"
            )
        for place, day in days.items():
            if day >= first + self.study.trial.cycle_days and not self._is_zero(
                courses[place][0].amount
            ):
                name = self.study.grid.pair[place].name
                self.doubts.append(
                    f"{row.patient} first has {name} on {show(day)}, after cycle 1; that dose counts"
                )
        return start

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
        self._had_others.add(self.table.name(row))
        return None

    def _amount(self, row: Row) -> str:
        amount = self.table.text(row, "amount")[:200]
        unit, frequency = map(row.text, self._beside)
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

    def _level(self, patient: str, course: list[Given], place: int, as_of: float) -> int | None:
        """Of the first dose; None where that is a fault."""
        agent, first, title = (
            self.study.grid.pair[place],
            course[0],
            self.table.layout.title("amount"),
        )
        for given in (own for own in course if own.day == first.day):
            try:
                level = dose_level(given.amount, agent, self.decimal)
                cause = unit_fault(f"dose{place + 1}", title, self.study.grid)
            except ValueError as error:
                cause = f"'{given.amount:.60}' {error}"
            if not cause and level != dose_level(first.amount, agent, self.decimal):
                cause = f"has another first dose of {agent.name} than row {first.row.number}, on the same day"
            if cause:
                self.table.fault(given.row, f"{title} {cause}")
                return None
        schedule = split_schedule(first.amount)[1]
        self._schedules.append(Schedule(place, level, schedule, first.row.number, patient))
        for given in course:
            if (
                given.day <= as_of
                and given.amount
                and not self._is_alike(given, level, schedule, agent)
            ):
                self.changed.append(
                    f"{patient} ({agent.name} {given.amount:.40} from {self.clock.show(given.day)})"
                )
                break
        return level

    def _is_alike(self, given: Given, level: int, schedule: str, agent: Agent) -> bool:
        with suppress(ValueError):  # a reduced dose need not be on the grid
            is_on_schedule = split_schedule(given.amount)[1] == schedule
            return dose_level(given.amount, agent, self.decimal) == level and is_on_schedule
        return False

    def _lacks(self, agent: Agent, place: int) -> str:
        cause = f"has no dose of {agent.name} in {self.table.layout.sheet.title or 'any row'}"
        if self.other_drugs and all(own != place for _, own in self.rows):
            cause += f", whose other drugs are {listed(sorted(self.other_drugs))}; see listing.exposure.drugs"
        return cause
