"""The formats of a study file. They have the same keys, and differ in what an unwritten one means."""

from collections.abc import Iterator
from typing import Any

from jtite_jax.fields import dose_name, plain
from jtite_jax.study.grid import Grid
from jtite_jax.study.merging import merge
from jtite_jax.study.methods import METHODS
from jtite_jax.study.methods.base import MethodSettings
from jtite_jax.study.settings import Rules
from jtite_jax.trial.rules import SAFEGUARDS

Tables = dict[str, Any]

NEWEST_FORMAT = 2
# Where a preset's values for format 2 travel among the tables. No file can spell this key.
PRESET_VALUES: Any = ("preset",)
# The tables whose meaning depends on the format.
VERSIONED = (PRESET_VALUES, "grid", "rules", "designs")
# The rules for which some method has a default of its own. Format 2 has safeguards on for all.
METHOD_RULES = {
    key
    for method, table in METHODS.items()
    for key in table.default_rules | table(method=method).own_rules()
} - {"safeguards"}


def with_defaults(written: Tables) -> Tables:
    """Those of format 2, which lie under what is written. In format 1 the fields' own hold."""
    tables = {key: value for key, value in written.items() if key != PRESET_VALUES}
    if written.get("format_version") != 2:
        return tables
    defaults: Tables = {"grid": {"start": [1, 1]}, "rules": {"safeguards": True}}
    defaults = merge(defaults, written.get(PRESET_VALUES, {}))
    tables["rules"] = _over(defaults["rules"], tables.get("rules", {}))
    if "grid" in tables:
        tables["grid"] = _over(defaults["grid"], tables["grid"])
    if isinstance(designs := tables.get("designs"), dict):
        tables["designs"] = {name: _design(plain(design)) for name, design in designs.items()}
    return tables


def design_rules(version: int, rules: Rules, settings: MethodSettings) -> Rules:
    """In format 2 a written rule holds for every design. In format 1 a method's stand against most."""
    if version == 2:
        written = rules.model_dump(exclude_unset=True)
        return _laid_over(rules, settings.rules_under(written), settings)
    shared, general = plain(rules), plain(Rules())
    usual = {k: v for k, v in settings.default_rules.items() if shared.get(k) == general.get(k)}
    return _laid_over(rules, usual | settings.own_rules(), settings)


def left_behind(
    grid: Grid, rules: Rules, designs: dict[str, MethodSettings], written: Tables
) -> Iterator[str]:
    """What a study of format 1 does that the same file in format 2 would not, fit to follow "it"."""
    newer = plain(with_defaults(written | {"format_version": 2}))
    if list(grid.starting_dose) != newer["grid"]["start"]:
        yield f"starts at {dose_name(grid.starting_dose)}"
    unguarded, ignored = [], {}
    for name, settings in designs.items():
        then = design_rules(1, rules, settings)
        now = _laid_over(rules, settings.rules_under(newer["rules"]), settings)
        if now.guards("coherence") and not then.guards("coherence"):
            unguarded.append(name)
        for key in sorted(METHOD_RULES):
            if getattr(then, key) != getattr(now, key):
                ignored[key] = name
        for habit in settings.format_1_habits(plain(written["designs"][name]), then):
            yield f"gives design {name} {habit}"
    if unguarded:
        yield f"has no safeguards for {', '.join(unguarded)}"
    for name in dict.fromkeys(ignored.values()):
        keys = ", ".join(f"rules.{key}" for key, design in ignored.items() if design == name)
        yield f"ignores {keys} for design {name}"


def versioned(tables: Tables) -> Tables:
    return {key: tables[key] for key in VERSIONED if key in tables}


def _laid_over(rules: Rules, of_method: Tables, settings: MethodSettings) -> Rules:
    laid = Rules(**merge(plain(rules) | of_method, settings.rules))
    if settings.awaits_window and not laid.guards("replace_leavers"):
        on = [*filter(laid.guards, SAFEGUARDS), "replace_leavers"]
        return laid.model_copy(update={"safeguards": tuple(on)})
    return laid


def _over(defaults: Tables, table: Any) -> Any:
    """Python's None is as good as unwritten. What is no table is left for validation to refuse."""
    table = plain(table)
    if not isinstance(table, dict):
        return table
    return merge(defaults, {k: v for k, v in table.items() if v is not None or k not in defaults})


def _design(design: Any) -> Any:
    method = design.get("method") if isinstance(design, dict) else None
    if not isinstance(method, str) or method not in METHODS:
        return design
    return _over({"method": method} | METHODS[method].format_2_defaults, design)
