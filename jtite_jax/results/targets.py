"""Which setting of a sweep is the smallest that reaches a target."""

from collections.abc import Mapping
from math import inf, isfinite
from numbers import Real
from typing import Any

import pandas as pd

from jtite_jax.errors import InputError, printable, suggestion

SIZES = SIZE, STAGE_SIZE = "trial.max_patients", "optimisation.patients"
# Only `good` is a floor, and the others are ceilings.
TARGETS = {
    "good": "viable_good_pct",
    "unsafe": "viable_unsafe_pct",
    "abandoned": "abandoned_pct",
    "false_go": "false_go_pct",
    "patients": "mean_patients",
    "months": "mean_duration_months",
}


def checked_target(target: Any) -> dict[str, float]:
    if not isinstance(target, Mapping):
        raise InputError('target must give figures and their bounds, as {"good": 60}')
    for name, bound in target.items():
        if name not in TARGETS:
            hint = suggestion(str(name), TARGETS)
            raise InputError(printable(f"target: '{name}' is no figure; {hint}"))
        is_share = TARGETS[name].endswith("_pct")
        is_number = isinstance(bound, Real) and not isinstance(bound, bool) and isfinite(bound)
        if not is_number or not 0 <= bound <= (100 if is_share else inf):
            kind = "a percentage from 0 to 100" if is_share else "a number, 0 or more"
            raise InputError(printable(f"target: {name} must be {kind}, not {bound!r:.60}"))
        if name == "good" and 0 < bound < 1:  # every setting would reach it
            raise InputError(f"target: good is in %, so write {100 * bound:g} and not {bound:g}")
    return {name: float(bound) for name, bound in target.items()}


def size_key(keys: list[str]) -> str:
    """The key by which settings are smaller or larger."""
    return next((key for key in SIZES if key in keys), keys[0])


def margins(row: Any, target: dict[str, float]) -> dict[str, float]:
    """By how much each figure meets its bound; below 0 it misses."""
    return {
        name: round((row[TARGETS[name]] - bound) * (1 if name == "good" else -1), 9)
        for name, bound in target.items()
    }


def _is_close(row: Any, target: dict[str, float]) -> bool:
    """Two standard errors could turn a hit into a miss, or a miss into a hit."""
    pairs = [
        (margin, 2 * row[f"{TARGETS[name]}_se"]) for name, margin in margins(row, target).items()
    ]
    return all(margin > -error for margin, error in pairs) and any(m < error for m, error in pairs)


def smallest_settings(
    scores: pd.DataFrame, keys: list[str], target: dict[str, float]
) -> pd.DataFrame:
    """From `scores`, one row for each design and each combination of the other keys.

    It is the smallest setting that reaches the target, or else the one that comes nearest.
    """
    size, smallest = size_key(keys), []
    others = ["design", *(key for key in keys if key != size)]
    for _, rows in scores.groupby(others, sort=False, dropna=False):
        if pd.api.types.is_numeric_dtype(rows[size]):
            rows = rows.sort_values(size)
        records = rows.to_dict("records")
        least = [pd.Series(margins(row, target)).fillna(-inf).min() for row in records]
        reaching = [place for place, margin in enumerate(least) if margin >= 0]
        place = reaching[0] if reaching else least.index(max(least))
        doubts = {
            "within_error": _is_close(records[place], target),
            "smaller_within_error": bool(reaching)
            and any(_is_close(r, target) for r in records[:place]),
            "larger_misses": bool(reaching) and len(reaching) < len(records) - place,
        }
        smallest.append({"reached": bool(reaching)} | records[place] | doubts)
    return pd.DataFrame(smallest)
