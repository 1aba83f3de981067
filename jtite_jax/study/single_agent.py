"""A single agent's study may give one value where that of two agents gives a pair or a grid."""

from typing import Any

from jtite_jax.fields import plain
from jtite_jax.study.methods import REGISTERED


def as_pairs(tables: dict[str, Any]) -> dict[str, Any]:
    """Whatever is not such a value is left for validation to judge."""
    grid = tables.get("grid")
    if not isinstance(grid, dict) or grid.get("agent2") is not None:
        return tables
    tables = plain(tables)
    grid = tables["grid"]
    _pad(grid, "start", 1)
    if barred := _list(grid.get("barred")):
        grid["barred"] = [_paired(level, 1) for level in barred]
    for stage in _values({"": tables.get("optimisation")}):
        if listed := _list(stage.get("doses")):
            stage["doses"] = [_paired(level, 1) for level in listed]
    for design in _values(tables.get("designs")):
        if design.get("method") in tuple(REGISTERED):  # its keys are the user's own
            continue
        _pad(design, "reference_doses", 1)
        if path := _list(design.get("path")):
            design["path"] = [_paired(level, 1) for level in path]
        for row in _list(design.get("history")):
            _pad(row, "doses", 0)
    calibration = tables.get("calibration")
    surfaces = calibration.get("toxicity_scenarios") if isinstance(calibration, dict) else None
    for rates in (*_values(tables.get("scenarios")), *_values({"": surfaces})):
        for key, column in rates.items():
            if _list(column) and all(map(_is_number, column)):
                rates[key] = [[rate] for rate in column]
    return tables


def _pad(table: Any, key: str, second: int) -> None:
    if isinstance(table, dict) and key in table:
        table[key] = _paired(table[key], second)


def _paired(value: Any, second: int) -> Any:
    first = value[0] if len(_list(value)) == 1 else value
    return [first, second] if _is_number(first) else value


def _is_number(value: Any) -> bool:
    return type(value) in (int, float)


def _list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else []


def _values(table: Any) -> list[dict[str, Any]]:
    return [v for v in table.values() if isinstance(v, dict)] if isinstance(table, dict) else []
