"""A study's rules as arrays."""

from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from jtite_jax.arrays import as_32_bit
from jtite_jax.patients.cohorts import CohortRules
from jtite_jax.patients.follow_up import Windows
from jtite_jax.study.hard_safety import excluding_dlts
from jtite_jax.study.settings import SAFEGUARDS
from jtite_jax.study.study import Study, rules_of
from jtite_jax.study.utility import Utility
from jtite_jax.trial.state import places_for


class Safeguards(NamedTuple):
    """Which are on."""

    late_dlts: Array
    coherence: Array
    pause_cohort: Array
    replace_leavers: Array
    select_tried: Array


class Plan(NamedTuple):
    """Everything here is traced, so that no rule's value causes a recompilation."""

    windows: Windows
    cohort_size: Array
    cohort_size_before_dlt: Array
    max_cohort_size: Array
    max_patients: Array
    start: Array
    toxicity_limit: Array
    stopping_limit: Array
    safety_threshold: Array
    activity_threshold: Array
    utility: Utility
    is_open: Array  # [doses]: not barred
    lowest: Array  # [doses]: open, with no open dose below
    highest: Array  # [doses]
    at_least: Array  # [doses, doses]: the column's dose is at least the row's in both agents
    reaches: Array  # [doses, doses]: trying the row's dose puts the column's within reach
    adjacent_only: Array  # the next dose must be within reach of the current one
    limits_increase: Array
    levels: Array  # [doses, 2 agents]
    ceilings: Array  # [doses, 2]: the highest levels that max_increase allows after each dose
    hard_safety: Array
    excluding_dlts: Array  # [patients + 1]: DLTs that fail hard safety's test in so many
    late_excluding_dlts: Array  # the same for the safeguard late_dlts
    safeguards: Safeguards
    start_up: Array
    start_up_place: Array  # [doses]: place on the start-up path, or -1
    waits: Array  # for follow-up, when no dose is eligible
    futility_after_patients: Array
    lowest_unsafe_threshold: Array  # inf switches a rule off
    highest_too_safe_threshold: Array
    stops_on_first_cycle: Array
    sufficient_patients: Array
    selection_patients: Array  # this and the next are 0 without the rule
    min_patients: Array
    backfill_max_patients: Array  # 0 without backfill

    @property
    def doses(self) -> int:
        return len(self.start_up_place)

    @property
    def cohort_rules(self) -> CohortRules:
        return CohortRules(
            size=self.cohort_size,
            size_before_dlt=self.cohort_size_before_dlt,
            max_size=self.max_cohort_size,
            windows=self.windows,
            toxicity_limit=self.toxicity_limit,
            pause_cohort=self.safeguards.pause_cohort,
            replace_leavers=self.safeguards.replace_leavers,
        )


def build_plan(study: Study, design: str, places: int | None = None) -> Plan:
    """`places` is the length of the patient arrays, if it is not that of a simulation."""
    grid, trial, rules = study.grid, study.trial, rules_of(study, design)
    path = grid.doses if rules.start_up_path is None else rules.start_up_path
    never, places = np.inf, places or places_for(trial.max_patients)
    values = {
        "cohort_size": trial.cohort_size,
        "cohort_size_before_dlt": trial.first_cohort_size,
        "max_cohort_size": trial.largest_cohort,
        "max_patients": trial.max_patients,
        "start": grid.start_index(),
        "toxicity_limit": rules.toxicity_limit,
        "stopping_limit": rules.stopping_limit or rules.toxicity_limit,
        "safety_threshold": float(rules.safety_threshold),
        "activity_threshold": float(rules.activity_threshold),
        "is_open": grid.is_open,
        "lowest": grid.lowest,
        "highest": grid.highest,
        "at_least": grid.at_least,
        "reaches": grid.reaches(rules.escalation),
        "adjacent_only": rules.escalation == "adjacent",
        "limits_increase": rules.max_increase is not None,
        "levels": grid.doses,
        "ceilings": grid.ceilings(rules.max_increase),
        "hard_safety": rules.hard_safety,
        "excluding_dlts": excluding_dlts(rules, places),
        "late_excluding_dlts": excluding_dlts(rules, places, late=True),
        "start_up": rules.start_up,
        "start_up_place": [path.index(dose) if dose in path else -1 for dose in grid.doses],
        "waits": study.designs[design].waits,
        "futility_after_patients": rules.futility_after_patients,
        "lowest_unsafe_threshold": (
            rules.lowest_unsafe_threshold if rules.stop_lowest_unsafe else never
        ),
        "highest_too_safe_threshold": (
            rules.highest_too_safe_threshold if rules.stop_highest_too_safe else never
        ),
        "stops_on_first_cycle": rules.stopping_fit == "first_cycle",
        "sufficient_patients": rules.sufficient_patients,
        "selection_patients": rules.selection_patients or 0,
        "min_patients": rules.min_patients or 0,
        "backfill_max_patients": rules.backfill_max_patients if rules.backfill else 0,
    }
    return Plan(
        windows=jax.tree.map(as_32_bit, Windows.of(trial)),
        utility=Utility.of(rules).in_32_bits(),
        safeguards=Safeguards(**{name: as_32_bit(rules.guards(name)) for name in SAFEGUARDS}),
        **{key: as_32_bit(value) for key, value in values.items()},
    )
