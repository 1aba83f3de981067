"""A design's rules as arrays."""

from typing import Any, NamedTuple

import numpy as np

from jtite_jax.patients.cohorts import CohortRules
from jtite_jax.patients.follow_up import Array, Windows

_FEW_DOSES = 8  # for so few, a product of matrices takes longer to set up than to do


class Plan(NamedTuple):
    """In a simulation all of this is traced, so that no rule's value causes a recompilation."""

    windows: Windows
    cohort_size: Array
    cohort_size_before_dlt: Array
    max_cohort_size: Array
    max_patients: Array
    start: Array
    toxicity_limit: Array
    is_open: Array  # [doses]: not barred
    lowest: Array  # [doses]: open, with no open dose below
    highest: Array  # [doses]
    at_least: Array  # [doses, doses]: the column's dose is at least the row's in both agents
    utility: Any  # the design's function of toxicity and activity
    study_utility: Any  # the same without the design's own rules, if there is a randomised stage
    # By the name of each rule, whether it is on. An optional one that is off is left out altogether.
    uses: dict[str, Array]
    numbers: dict[str, Array]  # those of all the rules
    may_depart: Array  # whether a cohort can be at a dose that the rules forbid, or later rule out

    @property
    def xp(self) -> Any:
        """`numpy` or `jax.numpy`, whichever holds these arrays."""
        return self.is_open.__array_namespace__()

    @property
    def has_stage(self) -> bool:
        return "randomise" in self.uses

    @property
    def tops_up(self) -> bool:
        return "top_up" in self.uses

    @property
    def doses(self) -> int:
        return self.is_open.shape[-1]

    @property
    def cohort_rules(self) -> CohortRules:
        return CohortRules(
            size=self.cohort_size,
            size_before_dlt=self.cohort_size_before_dlt,
            max_size=self.max_cohort_size,
            windows=self.windows,
            toxicity_limit=self.toxicity_limit,
            pause_cohort=self.uses["pause_cohort"],
            replace_leavers=self.uses["replace_leavers"],
        )

    def only(self, dose: Array) -> Array:
        """[doses]: the mask of this one."""
        return dose == np.arange(self.doses)

    def at_or_below(self, doses: Array) -> Array:
        return related(doses, self.at_least.T)

    def at_or_above(self, doses: Array) -> Array:
        return related(doses, self.at_least)

    def above(self, doses: Array) -> Array:
        """At least as high as one of these doses in both agents, and higher in one."""
        return related(doses, self.at_least & ~np.eye(self.doses, dtype=bool))

    def pooled(self, counts: Array) -> Array:
        """[..., doses]: of each dose and all below it. Toxicity rises, so their DLTs count against it."""
        if self.doses <= _FEW_DOSES:
            return (counts[..., None] * self.at_least).sum(-2)
        return (counts.astype(np.float32) @ self.at_least.astype(np.float32)).astype(np.int32)

    def below(self, dose: Array) -> Array:
        return self.at_least[:, dose] & ~self.only(dose)


def related(doses: Array, relation: Array) -> Array:
    """To any of these doses, by [from, to]. Over a batch of trials, that is one quick product."""
    if len(relation) <= _FEW_DOSES:
        return (doses[..., None] & relation).any(-2)
    return doses.astype(np.float32) @ relation.astype(np.float32) > 0
