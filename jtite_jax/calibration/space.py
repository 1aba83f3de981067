"""What a study asks to be searched: its scenarios, its stages and their candidates."""

from collections.abc import Iterable
from itertools import product
from math import prod
from typing import Any

from jtite_jax.errors import InputError, refuse, suggestion
from jtite_jax.fields import Normal, plain
from jtite_jax.study import consistency
from jtite_jax.study.calibration import nested
from jtite_jax.study.merging import merge
from jtite_jax.study.random_scenarios import random_scenarios
from jtite_jax.study.study import Study, pick, rules_of, validate

MAX_CANDIDATES = 5000  # in one stage
STAGES = ("activity", "toxicity", "other")  # in the order of a round

Changes = dict[str, Any]  # dotted keys of a design, and their values
Space = dict[str, list[Any]]


def stages(space: Space) -> dict[str, Space]:
    """The settings that are searched together: each endpoint's prior, and all the others."""
    by_stage: dict[str, Space] = {stage: {} for stage in STAGES}
    for key, values in space.items():
        by_stage.get(key.split(".")[0], by_stage["other"])[key] = values
    return {stage: keys for stage, keys in by_stage.items() if keys}


def grid_of(space: Space) -> list[Changes]:
    return [dict(zip(space, values, strict=True)) for values in product(*space.values())]


def changed(study: Study, design: str, changes: Changes) -> Study:
    source = "calibration.space: " + ", ".join(f"{key} = {value}" for key, value in changes.items())
    return validate(merge(study.to_dict(), {"designs": {design: nested(changes)}}), source)


def setting(study: Study, design: str, key: str) -> Any:
    """The value that a design has for a dotted key, or None if it has none."""
    first, *rest = key.split(".")
    value = rules_of(study, design) if first == "rules" else getattr(study.designs[design], first)
    for part in rest:
        if isinstance(value, Normal) and getattr(value, part) is None:
            return value.scale if part == "sd" else value.scale**2
        value = getattr(value, part, None)
    return plain(value)


def check_space(study: Study) -> None:
    """Refuse a `[calibration]` table that does not fit the rest of the study."""
    settings, problems = study.calibration, []
    for name in settings.scenarios or ():
        if name not in study.scenarios:
            hint = suggestion(name, study.scenarios)
            problems.append(f"scenarios: there is no scenario '{name}'; {hint}")
    for name, rows in settings.toxicity_scenarios.items():
        problems += consistency.shape_problems(f"toxicity_scenarios.{name}", rows, study.grid)
    for design, space in settings.space.items():
        if design not in study.designs:
            problems.append(f"space.{design}: no such design; {suggestion(design, study.designs)}")
        for key in {"method", "toxicity_only"} & space.keys():
            problems.append(f"space.{design}.{key}: cannot be searched; add another design")
        for stage, keys in stages(space).items():
            if (size := prod(map(len, keys.values()))) > MAX_CANDIDATES:
                problems.append(
                    f"space.{design}: the {stage} settings make {size:,} candidates; "
                    f"the limit is {MAX_CANDIDATES:,}"
                )
    if problems:
        raise refuse("calibration", problems)
    for design, space in settings.space.items():
        alone = arena(study, design, {})
        for key, values in space.items():
            for value in values:
                changed(alone, design, {key: value})


def searched_designs(study: Study, wanted: Iterable[str] | None) -> list[str]:
    names = pick("design", wanted, study.designs)
    searched = [name for name in names if study.calibration.space.get(name)]
    missing = [name for name in names if name not in searched]
    if not searched or (wanted is not None and missing):
        raise InputError(
            f"calibration.space.{missing[0]}: is missing; list the values to try there, such as "
            "rules.safety_threshold = [0.2, 0.3, 0.4]"
        )
    return searched


def joint_scenarios(study: Study, seed: int) -> dict[str, Any]:
    """The study's chosen scenarios, and the random ones."""
    settings = study.calibration
    names = study.scenarios if settings.scenarios is None else settings.scenarios
    scenarios = {name: plain(study.scenarios[name]) for name in names}
    for name, scenario in random_scenarios(study, settings.random_scenarios, seed).items():
        while name in scenarios:
            name += "*"
        scenarios[name] = scenario
    return scenarios


def toxicity_scenarios(study: Study, seed: int) -> dict[str, Any]:
    """Those given for the toxicity-only stage, or else the distinct surfaces of the others."""
    surfaces = plain(study.calibration.toxicity_scenarios)
    if not surfaces:
        for name, scenario in joint_scenarios(study, seed).items():
            if scenario["toxicity"] not in surfaces.values():
                surfaces[name] = scenario["toxicity"]
    return {name: {"toxicity": rows} for name, rows in surfaces.items()}


def arena(study: Study, design: str, scenarios: dict[str, Any]) -> Study:
    """The study cut down to one design, on these scenarios."""
    tables = study.model_copy(update={"scenarios": {}}).to_dict()
    tables |= {"designs": {design: tables["designs"][design]}, "scenarios": scenarios}
    del tables["calibration"], tables["listing"]
    return validate(tables, "calibration")


def on_edge(value: Any, tried: list[Any]) -> bool:
    numeric = all(type(number) in (int, float) for number in [value, *tried])
    return numeric and len(tried) > 1 and not min(tried) < value < max(tried)
