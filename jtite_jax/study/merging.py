"""How one study's tables are laid over another's."""

from contextlib import suppress
from typing import Any

from pydantic import BaseModel

from jtite_jax.study.methods import METHODS

_SPREADS = {"sd", "variance"}
_RATES = {"patients_per_cycle", "patients_per_month"}


def plain(value: Any) -> Any:
    """Python's and NumPy's containers as the tables and lists of TOML."""
    if isinstance(value, BaseModel):
        value = value.model_dump(exclude_none=True)
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(inner) for key, inner in value.items()}
    return [plain(inner) for inner in value] if isinstance(value, list | tuple) else value


def merge(base: Any, changes: Any) -> Any:
    """Tables merge, and anything else is replaced."""
    if not (isinstance(base, dict) and isinstance(changes, dict)):
        return changes
    if isinstance(changes.get("method"), str) and changes["method"] != base.get("method"):
        base = {key: value for key, value in base.items() if key == "rules"}
    if _SPREADS & changes.keys() and not isinstance(
        changes.get("sd", changes.get("variance")), dict
    ):
        base = {key: value for key, value in base.items() if key not in _SPREADS}
    if _RATES & changes.keys():
        base = {key: value for key, value in base.items() if key not in _RATES}
    return base | {key: merge(base.get(key), value) for key, value in changes.items()}


def extend(parent: dict[str, Any], child: dict[str, Any]) -> dict[str, Any]:
    """As `merge`, but the child's scenarios, and its search space for a design, stand alone."""
    parent = plain(parent)
    calibration = parent.get("calibration", {})
    if "scenarios" in child:
        parent.pop("scenarios", None)
        calibration.pop("scenarios", None)
        calibration.pop("toxicity_scenarios", None)
    for name in list(calibration.get("space", ())):
        with suppress(LookupError, TypeError):  # a space suits one method only
            if child["designs"][name]["method"] != parent["designs"][name]["method"]:
                del calibration["space"][name]
    newer = child.get("calibration")
    if isinstance(newer, dict):
        if "toxicity_scenarios" in newer:
            calibration.pop("toxicity_scenarios", None)
        for design in newer["space"] if isinstance(newer.get("space"), dict) else ():
            calibration.get("space", {}).pop(design, None)
    return merge(parent, child)


def with_method_defaults(design: Any) -> dict[str, Any]:
    """A design may give part of a prior; its method's defaults give the rest."""
    design = plain(design)
    if not isinstance(design, dict):
        raise ValueError("must be a table with a method")
    method = design.get("method")
    if not isinstance(method, str) or method not in METHODS:
        given = "it is missing" if method is None else f"not {method!r}"
        raise ValueError(f"method must be one of {', '.join(METHODS)}; {given}")
    return merge(plain(METHODS[method](method=method)), design)
