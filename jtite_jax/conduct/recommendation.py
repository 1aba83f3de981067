"""What `recommend` returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jtite_jax.conduct.explain import NOTICE
from jtite_jax.results.results import notebook_table
from jtite_jax.study.study import Study

_GRIDS = (
    *("p_safe", "p_active", "toxicity", "activity", "utility", "eligible", "kept_out_by"),
    *("toxicity_lower", "toxicity_upper", "activity_lower", "activity_upper"),
    *("patients", "dlts", "responses", "pending"),
)


@dataclass(frozen=True, repr=False, eq=False)
class Recommendation:
    """Doses are pairs of levels. `doses` has a row for each dose, `patients` for each patient."""

    study: Study
    design: str
    as_of: str
    action: str
    dose: tuple[int, int] | None
    stop_reason: str | None
    backfill_dose: tuple[int, int] | None
    reason: str
    close_calls: list[str]
    notes: list[str]
    doses: pd.DataFrame
    patients: pd.DataFrame
    diagnostics: dict[str, Any]
    _headline: str
    _now: float  # in cycles from the first start
    _orderings: dict[str, list[float]]
    _provenance: dict[str, Any]
    _listing: tuple[str, str | None]  # its name, and the SHA-256 of its bytes
    _pathways: Callable[[], pd.DataFrame] = field(compare=False)

    @cached_property
    def pathways(self) -> pd.DataFrame:
        """The decision after each outcome of the next cohort's first cycle; computed on first use."""
        return self._pathways()

    def to_dict(self) -> dict[str, Any]:
        """Plain values, as `jtite recommend --json` prints them."""
        table = self.doses.round(6)
        table = table.astype(object).where(table.notna(), None)
        grids = {name: self.study.grid.unflatten(np.array(table[name])).tolist() for name in _GRIDS}
        doses = {name: getattr(self, name) for name in ("dose", "backfill_dose")}
        return (
            {
                name: getattr(self, name)
                for name in ("design", "as_of", "action", "stop_reason", "reason")
            }
            | {name: dose and list(dose) for name, dose in doses.items()}
            | grids
            | self._orderings
            | {
                "close_calls": self.close_calls,
                "notes": self.notes,
                "diagnostics": self.diagnostics,
            }
            | self._provenance
        )

    def _lines(self) -> list[str]:
        close = [f"Close call: {call}" for call in self.close_calls]
        return [self._headline, self.reason, *close, *self.notes, NOTICE]

    def __repr__(self) -> str:
        return "\n".join(self._lines())

    def _repr_html_(self) -> str:
        lines = pd.DataFrame({"Recommendation": self._lines()})
        with pd.option_context("display.max_colwidth", None):
            return notebook_table(lines) + notebook_table(self.doses.round(3))
