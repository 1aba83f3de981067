"""What other doses do to the settings that are written by level, and that the form does not show."""

from collections.abc import Iterator
from copy import deepcopy
from typing import Any

from pydantic import TypeAdapter

from jtite_jax.app.form import shown
from jtite_jax.app.scenario_sheet import ScenarioSheet, amounts_of, is_in_place
from jtite_jax.blocks import listed
from jtite_jax.fields import Doses, dose_name
from jtite_jax.study.formats import Tables
from jtite_jax.study.grid import Grid
from jtite_jax.study.methods import METHODS

_BY_PLACE = ("orderings", "ordering_masses", "skeleton")
_KEPT = "stay with their levels, some of which now have other amounts"


def follow(written: Tables, old: Grid, new: Grid) -> tuple[Tables, list[str]]:
    """The tables for the new doses, and a sentence for each thing in them that changes its meaning."""
    tables = deepcopy(written)
    if amounts_of(old) == amounts_of(new):
        return tables, []
    changes = list(_move_path("The start-up path", tables["rules"], old, new))
    for name, design in tables["designs"].items():
        changes += _move_path(f"The start-up path of {name}", design.get("rules", {}), old, new)
        changes += _move_prior(name, design, old, new)
    changes += _move_calibration(tables["calibration"], old, new)
    if tables.get("listing", {}).get("doses") == "levels":
        changes.append("The listing gives doses as levels, which will be read on the new doses.")
    return tables, changes


def _keeps_levels(old: Grid, new: Grid) -> bool:
    return all(map(is_in_place, amounts_of(old), amounts_of(new)))


def _move_path(title: str, rules: Tables, old: Grid, new: Grid) -> Iterator[str]:
    if not rules.get("start_up_path"):
        return
    path = TypeAdapter(Doses).validate_python(rules.pop("start_up_path"))
    if not _keeps_levels(old, new):
        levels = {new.amounts(dose): dose for dose in new.doses}
        path = tuple(levels[old.amounts(dose)] for dose in path if old.amounts(dose) in levels)
    if not path:
        yield f"{title} has none of its doses left, and becomes the default one."
        return
    rules["start_up_path"] = [list(dose) for dose in path]
    yield f"{title} becomes: {'; '.join(map(new.describe, path))}."
    if left_out := [dose for dose in new.doses if dose not in path]:
        yield f"That path leaves out {listed(list(map(dose_name, left_out)))}."


def _move_prior(name: str, design: Tables, old: Grid, new: Grid) -> Iterator[str]:
    endpoints = {f"{key} ": design[key] for key in ("toxicity", "activity") if key in design}
    by_place = [
        (f"{prefix}{key.replace('_', ' ')}", table, key)
        for prefix, table in ({"": design} | endpoints).items()
        for key in _BY_PLACE
        if isinstance(table.get(key), list)
    ]
    if titles := listed([title for title, _, _ in by_place]):
        if _keeps_levels(old, new):
            yield f"In {name}, these {_KEPT}: {titles}."
        else:
            for _, table, key in by_place:
                del table[key]
            yield f"In {name}, these cannot follow, and become the method's defaults: {titles}."
    if any(isinstance(table.get("skeleton"), dict) for table in endpoints.values()):
        yield f"The skeleton of {name} goes by rank, so its prior rates fall on other amounts."
    before, after = (_references(design, grid) for grid in (old, new))
    if before != after:
        yield f"The reference doses of {name} move from {before} to {after}, and its prior with them."


def _references(design: Tables, grid: Grid) -> str:
    """Unless they are written, a model takes them from an end of the grid."""
    settings: Any = METHODS[design["method"]](method=design["method"])
    if "reference_doses" in design or not hasattr(settings, "references"):
        return ""
    return "+".join(map(shown, settings.references(grid)[: len(grid.agents)]))


def _move_calibration(calibration: Tables, old: Grid, new: Grid) -> Iterator[str]:
    surfaces, has_new_rates = calibration["toxicity_scenarios"], False
    for name, rates in surfaces.items():
        sheet = ScenarioSheet.of({"toxicity": rates}, amounts_of(old)).on(amounts_of(new))
        surfaces[name] = sheet.table()["toxicity"]
        has_new_rates |= bool(sheet.carried)
    if surfaces:
        yield "The calibration's toxicity scenarios keep their amounts" + (
            ", and new doses take rates from their neighbours." if has_new_rates else "."
        )
    for name, space in calibration["space"].items():
        for key in [key for key in space if key.split(".")[-1] in (*_BY_PLACE, "start_up_path")]:
            if _keeps_levels(old, new):
                yield f"The calibration's values for {key} of {name} {_KEPT}."
            else:
                del space[key]
                yield f"The calibration no longer searches {key} of {name}."
