"""A trial's state as fixed-shape arrays."""

from typing import Any, NamedTuple

import numpy as np

from jtite_jax.patients.follow_up import BACKFILL, Array, Patients
from jtite_jax.trial.outcomes import NONE

MAX_PATIENTS = 1000
MOST_FORWARD = 4  # doses in the randomised stage
# The lengths of a simulated trial's arrays. Each is compiled once, and serves all smaller trials.
_PLACES = (60, 90, 120, 180, 300, 600, MAX_PATIENTS)
FEW_PLACES = 32  # only without a sampler, where most of a trial's time goes into these arrays


def places_for(patients: int) -> int:
    return next((places for places in _PLACES if places >= patients), patients)


class Stage(NamedTuple):
    """What the randomised stage remembers."""

    forward: Array  # [MOST_FORWARD]: its doses from the least toxic up, and then NONE
    closed: Array  # [doses]: for good

    @classmethod
    def of(cls, forward: Array, doses: int) -> "Stage":
        return cls(forward, np.zeros(doses, bool))

    @property
    def has_begun(self) -> Array:
        return self.forward[0] != NONE


NONE_FORWARD = np.full(MOST_FORWARD, NONE, np.int32)


class TrialState(NamedTuple):
    patients: Patients
    now: Array
    excluded: Array  # [doses]: by hard safety at earlier decision points
    closing: Array  # enrolment is over, and only the final analysis remains
    departed: Array  # [places]: had a forbidden dose, as judged when the next cohort opened
    cohort_closed: Array | None = None  # a listing's latest cohort is complete though it is short
    excused: Array | None = None  # [places]: treated before an amendment of the dose levels
    stage: Any = None  # a `Stage`, where the study has one


def empty_trial(places: int, doses: int) -> TrialState:
    never = np.full(places, np.inf, np.float32)
    patients = Patients(
        enrolled=np.zeros(places, bool),
        dose=np.zeros(places, np.int32),
        cohort=np.full(places, BACKFILL, np.int32),
        entry=np.zeros(places, np.float32),
        dlt_after=never,
        activity_after=never,
        left_after=never,
    )
    return TrialState(patients, np.float32(0), np.zeros(doses, bool), np.False_, patients.enrolled)
