"""A study's rules as arrays, and enforcement as masks over the doses."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import betaincc

from jtite_jax.study.settings import Rules
from jtite_jax.study.study import Study, rules_of
from jtite_jax.trial.state import Patients, TrialState, by_dose, first_cycle_counts, observe


class Utility(NamedTuple):
    toxicity_weight: Any
    toxicity_penalty: Any
    penalty_limit: Any

    @classmethod
    def of(cls, rules: Rules) -> "Utility":
        limit = rules.penalty_limit or rules.toxicity_limit
        return cls(rules.toxicity_weight, rules.toxicity_penalty, limit)

    def __call__(self, toxicity: Any, activity: Any) -> Any:
        # The margin keeps a rate that sits on the limit below it, whatever its rounding.
        unsafe = toxicity > self.penalty_limit + 1e-7
        return activity - (self.toxicity_weight + self.toxicity_penalty * unsafe) * toxicity


class Protocol(NamedTuple):
    """Everything here is traced, so that no rule's value causes a recompilation."""

    cycles: Array
    cohort_size: Array
    max_patients: Array
    start: Array
    toxicity_limit: Array
    stopping_limit: Array
    safety_threshold: Array
    activity_threshold: Array
    utility: Utility
    at_least: Array  # [doses, doses]: the column's dose is at least the row's in both agents
    reaches: Array  # [doses, doses]: trying the row's dose puts the column's within reach
    excluding_dlts: Array  # [patients + 1]: first-cycle DLTs that exclude a dose with so many
    start_up: Array
    start_up_place: Array  # [doses]: place on the start-up path, or -1
    waits: Array  # for follow-up, when no dose is eligible
    futility_after_patients: Array
    lowest_unsafe_threshold: Array  # inf switches a rule off
    highest_too_safe_threshold: Array
    stops_on_first_cycle: Array
    sufficient_patients: Array
    backfill_max_patients: Array  # 0 without backfill

    @property
    def doses(self) -> int:
        return len(self.start_up_place)


def build_protocol(study: Study, design: str, places: int | None = None) -> Protocol:
    """`places` is the length of the patient arrays, if it is not the largest sample size."""
    grid, trial, rules = study.grid, study.trial, rules_of(study, design)
    levels = np.array(grid.doses)
    rise = levels[None] - levels[:, None]  # [from, to, agent]
    reaches = {
        "one_agent": (rise.clip(0).sum(2) <= 1),
        "diagonal": (rise <= 1).all(2),
        "unlimited": np.ones(rise.shape[:2], bool),
    }[rules.escalation]
    path = grid.doses if rules.start_up_path is None else rules.start_up_path
    values = {
        "cycles": float(trial.cycles),
        "cohort_size": trial.cohort_size,
        "max_patients": trial.max_patients,
        "start": grid.index(grid.starting_dose),
        "toxicity_limit": rules.toxicity_limit,
        "stopping_limit": rules.stopping_limit or rules.toxicity_limit,
        "safety_threshold": float(rules.safety_threshold),
        "activity_threshold": float(rules.activity_threshold),
        "at_least": (rise >= 0).all(2),
        "reaches": reaches,
        "excluding_dlts": _excluding_dlts(rules, places or trial.max_patients),
        "start_up": rules.start_up,
        "start_up_place": [path.index(dose) if dose in path else -1 for dose in grid.doses],
        "waits": not study.designs[design].toxicity_only,
        "futility_after_patients": rules.futility_after_patients,
        "lowest_unsafe_threshold": (
            rules.lowest_unsafe_threshold if rules.stop_lowest_unsafe else np.inf
        ),
        "highest_too_safe_threshold": (
            rules.highest_too_safe_threshold if rules.stop_highest_too_safe else np.inf
        ),
        "stops_on_first_cycle": rules.stopping_fit == "first_cycle",
        "sufficient_patients": rules.sufficient_patients,
        "backfill_max_patients": rules.backfill_max_patients * rules.backfill,
    }
    utility = Utility(*map(np.float32, Utility.of(rules)))
    return Protocol(utility=utility, **{key: array32(value) for key, value in values.items()})


def array32(value: Any) -> Any:
    """A NumPy array of 32-bit numbers or of booleans, whether or not JAX has 64 bits switched on."""
    array = np.asarray(value)
    return array.astype({"f": np.float32, "i": np.int32}.get(array.dtype.kind, array.dtype))


def _excluding_dlts(rules: Rules, places: int) -> np.ndarray:
    patients, dlts = np.ogrid[: places + 1, : places + 1]
    limit = rules.hard_safety_limit or rules.toxicity_limit
    unsafe = betaincc(1 + dlts, 1 + np.maximum(patients - dlts, 0), limit)
    excludes = (unsafe > rules.hard_safety_threshold) & (dlts <= patients) & rules.hard_safety
    excludes &= patients >= rules.hard_safety_min_patients
    return np.where(excludes.any(1), excludes.argmax(1), places + 1)


def treated(protocol: Protocol, patients: Patients) -> Array:
    return by_dose(patients, patients.enrolled, protocol.doses)


def reachable(protocol: Protocol, tried: Array) -> Array:
    first = ~tried.any() & (jnp.arange(protocol.doses) == protocol.start)
    return (protocol.reaches & tried[:, None]).any(0) | first


def excluded(protocol: Protocol, state: TrialState) -> Array:
    """Hard safety, now or at an earlier decision point."""
    dlts, evaluable = first_cycle_counts(state.patients, state.now, protocol.doses)
    fails = dlts >= jnp.asarray(protocol.excluding_dlts)[evaluable.astype(jnp.int32)]
    return state.excluded | (protocol.at_least & fails[:, None]).any(0)


def start_up_dose(protocol: Protocol, current: Array, tried: Array) -> Array:
    """The next reachable dose on the path, or the current one if there is none."""
    place = jnp.asarray(protocol.start_up_place)
    here = jnp.where(place[current] >= 0, place[current], jnp.where(tried, place, -1).max())
    ahead = (place > here) & reachable(protocol, tried)
    return jnp.where(ahead.any(), jnp.argmin(jnp.where(ahead, place, protocol.doses)), current)


def open_to_backfill(protocol: Protocol, state: TrialState, current: Array) -> Array:
    """Doses below the current one that have shown a response and still have room."""
    response = observe(state.patients, state.now, protocol.cycles)[1].event
    below = jnp.asarray(protocol.at_least)[:, current] & (jnp.arange(protocol.doses) != current)
    room = treated(protocol, state.patients) < protocol.backfill_max_patients
    responded = by_dose(state.patients, response, protocol.doses) > 0
    return below & room & responded & ~excluded(protocol, state)
