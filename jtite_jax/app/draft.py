"""A study as it is being typed, valid or not."""

import re
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from pydantic import ValidationError

from jtite_jax.app import dose_changes, form
from jtite_jax.app.form import Field
from jtite_jax.app.scenario_sheet import Place, ScenarioSheet, amounts_of
from jtite_jax.errors import InputError
from jtite_jax.study.differences import is_within
from jtite_jax.study.formats import NEWEST_FORMAT, Tables
from jtite_jax.study.grid import Agent, Grid
from jtite_jax.study.labels import plainly
from jtite_jax.study.methods import table_of
from jtite_jax.study.study import Study, to_toml, validate
from jtite_jax.trial.rules import SAFEGUARDS

_NEEDED = "is needed"
_TO_BE_TYPED = ("grid.agent1.name", "grid.agent1.doses", "grid.start", "trial.max_patients")
# The key of a problem that has no field, and so also its label.
UNAGREED = "What the new doses change is not yet accepted"


@dataclass(frozen=True, eq=False)
class Draft:
    opened: Tables  # the study's own tables, which keep all that the form does not show
    grid: Grid  # the last valid agents, by which the scenarios are drawn
    agreed_grid: Grid  # the one whose levels are meant by what the form does not show
    sheets: dict[str, ScenarioSheet]  # each on the grid of its last edit
    typed: dict[str, str] = field(default_factory=dict)  # by the fields' keys
    warnings: tuple[str, ...] = ()
    drawing: object = field(default_factory=object)  # a new one draws the form again

    @classmethod
    def of(cls, study: Study, warnings: list[str]) -> "Draft":
        tables = study.to_dict()
        sheets = {
            name: ScenarioSheet.of(table, amounts_of(study.grid))
            for name, table in tables["scenarios"].items()
        }
        opened: Tables = tables | {"scenarios": {}}
        return cls(opened, study.grid, study.grid, sheets, warnings=tuple(warnings))

    @classmethod
    def empty(cls) -> "Draft":
        tables = {
            "format_version": NEWEST_FORMAT,
            "grid": {"agent1": {"name": "Drug 1", "doses": [1]}},
            "designs": {"surface": {"method": "surface"}},
        }
        return replace(cls.of(validate(tables, "study"), []), typed=dict.fromkeys(_TO_BE_TYPED, ""))

    @cached_property
    def fields(self) -> dict[str, Field]:
        """The whole of the listing's table comes before its one key that has a box."""
        groups = [
            *form.sections(self.opened).values(),
            *(form.design_fields(*design) for design in self.opened["designs"].items()),
        ]
        return {each.key: each for fields in ([form.LISTING], *groups) for each in fields}

    @cached_property
    def _as_shown(self) -> Tables:
        """The opened tables, with what they leave unwritten spelt out for the form."""
        tables, grid = deepcopy(self.opened), Grid.model_validate(self.opened["grid"])
        tables["grid"]["start"] = [_amounts(grid, grid.starting_dose)]
        tables["grid"]["barred"] = [_amounts(grid, dose) for dose in grid.barred]
        for name, design in tables["designs"].items():
            tables["designs"][name] = table_of(design["method"]).defaults(design["method"]) | design
            if "path" in design:
                tables["designs"][name]["path"] = [_amounts(grid, dose) for dose in design["path"]]
        if isinstance((stage := tables.get("optimisation", {})).get("doses"), list):
            stage["listed"] = [_amounts(grid, dose) for dose in stage.pop("doses")]
        for window in ("toxicity_cycles", "activity_cycles"):
            tables["trial"].setdefault(window, tables["trial"]["cycles"])
        guards = tables["rules"].get("safeguards")
        tables["rules"]["safeguards"] = dict.fromkeys(
            SAFEGUARDS if guards is True else guards or (), True
        )
        return tables

    def names(self, kind: str) -> list[str]:
        """Of the designs, or of the scenarios."""
        return list(self.sheets if kind == "scenario" else self.opened["designs"])

    @property
    def carried(self) -> list[str]:
        """The scenarios with rates that were taken from other doses, and not yet confirmed."""
        return [name for name in self.sheets if self.sheet(name).carried]

    def text(self, key: str) -> str:
        return self.typed.get(key, self.fields[key].text(self._as_shown))

    @cached_property
    def _on_the_grid(self) -> dict[str, ScenarioSheet]:
        return {name: sheet.on(amounts_of(self.grid)) for name, sheet in self.sheets.items()}

    def sheet(self, name: str) -> ScenarioSheet:
        return self._on_the_grid[name]

    def new_sheet(self, table: Tables) -> ScenarioSheet:
        return ScenarioSheet.of(table, amounts_of(self.grid))

    def with_text(self, key: str, text: str) -> "Draft":
        draft = replace(self, typed=self.typed | {key: text})
        draft = replace(draft, grid=draft._typed_grid or self.grid)
        return draft if draft.dose_changes else replace(draft, agreed_grid=draft.grid)

    def with_listing(self, text: str) -> "Draft":
        """From the whole of that table as TOML, though one of its keys has a box of its own."""
        table = form.listing_table(text)
        late_days = form.shown(table.pop("late_days", self.text("listing.late_days")))
        draft = self.with_text(form.LISTING.key, to_toml({"listing": table}))
        return draft.with_text("listing.late_days", late_days)

    def with_dose_changes_accepted(self) -> "Draft":
        opened, _ = dose_changes.follow(self.opened, self.agreed_grid, self.grid)
        return replace(self, opened=opened, agreed_grid=self.grid)

    def with_cell(self, name: str, place: Place, text: str) -> "Draft":
        return self.with_sheets({name: self.sheet(name).with_cell(place, text)})

    def with_sheets(self, sheets: dict[str, ScenarioSheet]) -> "Draft":
        return replace(self, sheets=self.sheets | sheets)

    def with_design(self, name: str, method: str) -> "Draft":
        designs = self.opened["designs"] | {name: {"method": method}}
        return replace(self, opened=self.opened | {"designs": designs})

    def without(self, kind: str, name: str) -> "Draft":
        """Without a design or a scenario, and the calibration's mention of it."""
        tables, sheets, typed = deepcopy(self.opened), dict(self.sheets), dict(self.typed)
        calibration = tables["calibration"]
        if kind == "design":
            for box in form.design_fields(name, tables["designs"].pop(name)):
                typed.pop(box.key, None)
            calibration["space"].pop(name, None)
        else:
            del sheets[name]
            if name in calibration.get("scenarios", ()):
                calibration["scenarios"].remove(name)
        return replace(self, opened=tables, sheets=sheets, typed=typed)

    def redrawn(self) -> "Draft":
        return replace(self, drawing=object())

    @cached_property
    def _written(self) -> tuple[Tables, list[str]]:
        """The tables but for the scenarios, and what could not go into them. All else stays as it was."""
        tables, problems = deepcopy(self.opened), []
        for key, box in self.fields.items():
            text = self.text(key)
            is_put_later = box.holds_doses or box in form.SAFEGUARD_FIELDS.values()
            if is_put_later or text == box.text(self._as_shown):
                continue
            try:
                _put(tables, box.path, box.parse(text) if text.strip() else None)
            except (ValueError, RecursionError) as error:
                problems.append(f"{key}: {error}")
            if not text.strip() and box.blank is None:
                problems.append(f"{key}: {_NEEDED}")
        # A blank drug 2 makes a single agent.
        if not any(tables["grid"].get("agent2", {}).values()):
            tables["grid"].pop("agent2", None)
        if not self.text(form.STAGE_PATIENTS.key).strip():
            tables.pop("optimisation", None)
        if self.text("listing.late_days").strip():
            _put(tables, ("listing", "late_days"), form.number(self.text("listing.late_days")))
        has_rate = any(key.startswith("patients_per") for key in tables["accrual"])
        tables["accrual"]["pattern"] = self.text(form.PATTERN.key) if has_rate else "cohorts"
        guards = [
            name for name, box in form.SAFEGUARD_FIELDS.items() if self.text(box.key) == "true"
        ]
        if set(guards) != set(self._as_shown["rules"]["safeguards"]):
            tables["rules"]["safeguards"] = len(guards) == len(SAFEGUARDS) or guards or False
        return tables, problems

    @cached_property
    def _typed_grid(self) -> Grid | None:
        """Of the agents alone; None while their doses cannot be read."""
        agents = {key: table for key, table in self._written[0]["grid"].items() if "agent" in key}
        try:
            named = {k: Agent(**{"name": f"Drug {k[-1]}"} | table) for k, table in agents.items()}
            return Grid.model_validate(named)
        except ValidationError:
            return None

    @property
    def dose_changes(self) -> list[str]:
        """What the typed doses do to settings that have no box. They wait for the user's consent."""
        return dose_changes.follow(self._written[0], self.agreed_grid, self.grid)[1]

    @property
    def new_doses(self) -> list[tuple[int, int]]:
        """Those that the study lacked when it was opened."""
        opened = Grid.model_validate(self.opened["grid"])
        known = set(map(opened.amounts, opened.doses))
        return [dose for dose in self.grid.doses if self.grid.amounts(dose) not in known]

    def _put_levels(self, tables: Tables) -> dict[str, str]:
        """Of the doses whose boxes hold amounts. Returns their problems."""
        is_as_opened = amounts_of(self.grid) == amounts_of(Grid.model_validate(self.opened["grid"]))
        problems: dict[str, str] = {}
        for box in (box for box in self.fields.values() if box.holds_doses):
            text = self.text(box.key)
            if box is form.STAGE_DOSES:
                problems |= self._put_stage_doses(tables.get("optimisation"))
                continue
            if text == box.text(self._as_shown) and is_as_opened:
                continue
            _put(tables, box.path, None)
            try:
                doses = [_levels(self.grid, amounts) for amounts in box.parse(text)]
                if box is form.START and len(doses) != 1:
                    raise ValueError("must be one dose" if doses else _NEEDED)
                _put(tables, box.path, doses[0] if box is form.START else doses or None)
            except ValueError as error:
                problems[box.key] = str(error)
        return problems

    def _put_stage_doses(self, stage: Tables | None) -> dict[str, str]:
        box = form.STAGE_DOSES
        if stage is None:
            return {}
        if isinstance(stage.get("doses"), list):
            del stage["doses"]
        try:
            if doses := [_levels(self.grid, amounts) for amounts in box.parse(self.text(box.key))]:
                stage["doses"] = doses
        except ValueError as error:
            return {box.key: str(error)}
        return {}

    def checked(self, with_scenarios: bool = True) -> Study | dict[str, str]:
        """The study; or else its problems, by the key of the field or cell that has each, or by ""."""
        tables, changes = dose_changes.follow(self._written[0], self.agreed_grid, self.grid)
        problems, of_doses = list(self._written[1]), {}
        if self._typed_grid:  # or else the study is refused for its doses
            of_doses = self._put_levels(tables)
            of_doses |= {UNAGREED: "\n".join(changes)} if changes else {}
        if with_scenarios:
            tables["scenarios"] = {name: self.sheet(name).table() for name in self.sheets}
        try:
            study = validate(tables, "study")
            if not (problems or of_doses):
                return study
        except InputError as error:
            problems += [line.removeprefix("study: ") for line in str(error).split("\n")]
        return self._sorted(problems) | of_doses

    def _sorted(self, problems: list[str]) -> dict[str, str]:
        causes: dict[str, list[str]] = {}
        keys = sorted(self.fields, key=len, reverse=True)
        for line in problems:
            place, _, cause = line.partition(": ")
            cause = cause.replace("is missing", _NEEDED).replace(
                "must be a valid number, not ''", _NEEDED
            )
            cause = re.sub(r"set accrual\.pattern to .*", "give a rate of accrual", cause)
            if cell := re.fullmatch(
                r"scenarios\.(.*)\.(toxicity|activity)\[(\d+)\]\[(\d+)\]", place
            ):
                key = cell_key(cell[1], (cell[2], int(cell[3]) - 1, int(cell[4]) - 1))
            else:
                bare = re.sub(r"\[\d+\]", "", place)
                key = next((known for known in keys if is_within(bare, [known])), "")
                cause = cause if key == bare else line
            causes.setdefault(key, []).append(plainly(cause))
        return {key: "\n".join(dict.fromkeys(lines)) for key, lines in causes.items()}


def cell_key(scenario: str, place: Place) -> str:
    return f"cell:{':'.join(map(str, place))}:{scenario}"


def cell_of(key: str) -> tuple[str, Place] | None:
    """The scenario and the place that `cell_key` took; None for any other key."""
    if not key.startswith("cell:"):
        return None
    _, endpoint, row, column, scenario = key.split(":", 4)
    return scenario, (endpoint, int(row), int(column))


def _amounts(grid: Grid, dose: tuple[int, int]) -> list[float]:
    return list(grid.amounts(dose)[: len(grid.agents)])


def _levels(grid: Grid, amounts: list[Any]) -> list[int]:
    for dose in grid.doses:
        if _amounts(grid, dose) == amounts:
            return list(dose)
    example = form.show_doses([_amounts(grid, (1, 1))])
    raise ValueError(
        f"{form.show_doses([amounts])} is not among the doses; give amounts, such as {example}"
    )


def _put(tables: Tables, path: tuple[str, ...], value: Any) -> None:
    for key in path[:-1]:
        tables = tables.setdefault(key, {})
    if value is None:
        tables.pop(path[-1], None)
    else:
        tables[path[-1]] = value
