"""The formats of a study file. They have the same keys, and differ in what an unwritten one means."""

from collections.abc import Iterator
from typing import Any

from jtite_jax.fields import dose_name
from jtite_jax.study.grid import Grid
from jtite_jax.study.merging import merge, plain
from jtite_jax.study.methods import METHODS
from jtite_jax.study.methods.base import MethodSettings
from jtite_jax.study.settings import Rules

Tables = dict[str, Any]

UNVERSIONED, NEWEST_FORMAT = 1, 2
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


def with_format_defaults(written: Tables) -> Tables:
    """The fields' own defaults are those of format 1; format 2 lays others under what is written."""
    tables = {key: value for key, value in written.items() if key != PRESET_VALUES}
    if tables.get("format_version") != 2:
        return tables
    defaults: Tables = {"grid": {"start": [1, 1]}, "rules": {"safeguards": True}}
    defaults = merge(defaults, written.get(PRESET_VALUES, {}))
    tables["rules"] = _over(defaults["rules"], tables.get("rules", {}))
    if "grid" in tables:
        tables["grid"] = _over(defaults["grid"], tables["grid"])
    if isinstance(designs := tables.get("designs"), dict):
        tables["designs"] = {name: _design(plain(design)) for name, design in designs.items()}
    return tables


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


def design_rules(rules: Rules, written: Tables | None, settings: MethodSettings) -> Rules:
    """`written` are the rules that the study spells out; format 1 does not ask, and gives None."""
    shared, general = plain(rules), plain(Rules())
    if written is None:
        defaults = {
            k: v for k, v in settings.default_rules.items() if shared.get(k) == general.get(k)
        }
        defaults |= settings.own_rules()
    else:
        defaults = settings.rules_under(written)
    return Rules(**merge(shared | defaults, settings.rules))


def left_behind(
    grid: Grid, rules: Rules, designs: dict[str, MethodSettings], written: Tables
) -> Iterator[str]:
    """What a study of format 1 does that the same file in format 2 would not, fit to follow "it"."""
    newer = with_format_defaults(written | {"format_version": 2})
    given = plain(newer)
    if list(grid.starting_dose) != given["grid"]["start"]:
        yield f"starts at {dose_name(grid.starting_dose)}"
    unguarded, ignored = [], {}
    for name, settings in designs.items():
        then = design_rules(rules, None, settings)
        now = design_rules(rules, given["rules"], settings)
        if now.safeguards and not then.safeguards:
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
