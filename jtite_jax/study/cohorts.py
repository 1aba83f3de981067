"""When a cohort is closed. Plain arithmetic, so it serves a listing's numbers and traced arrays."""

from typing import Any, NamedTuple


class CohortRules(NamedTuple):
    size: Any
    toxicity_limit: Any
    pause_cohort: Any
    replace_leavers: Any

    def at_limit(self, dlts: Any, patients: Any) -> Any:
        """The share of DLTs is at or above the limit, whatever its rounding."""
        return (dlts > 0) & (dlts >= self.toxicity_limit * patients - 1e-4)

    def free_places(self, patients: Any, dlts: Any, leavers: Any) -> Any:
        """`leavers` left unevaluated: they say nothing for a dose, and dilute no share of DLTs."""
        paused = self.pause_cohort & (dlts >= 2) & self.at_limit(dlts, patients - leavers)
        free = self.size - patients + self.replace_leavers * leavers
        return free * (free > 0) * (1 - paused)
