"""The patients of the randomised stage, counted by dose."""

from typing import NamedTuple

import numpy as np

from jtite_jax.patients.follow_up import (
    RANDOMISED,
    Array,
    Patients,
    assessed,
    follow_up_ends,
    observe,
    through_response_window,
)
from jtite_jax.trial.counts import by_dose
from jtite_jax.trial.plan import Plan


class Arms(NamedTuple):
    """Each is [doses]. All but the first include the earlier patients, where the study counts them."""

    randomised: Array
    patients: Array
    assessed: Array
    dlts: Array
    responses: Array
    finished: Array  # the response window
    known: Array  # these, and those who have responded already


def count_arms(plan: Plan, patients: Patients, now: Array) -> Arms:
    windows, randomised = plan.windows, patients.cohort == RANDOMISED
    toxicity, activity = observe(patients, now, windows)
    # Nobody waits out the window of a last patient whose follow-up has ended early.
    is_over = (follow_up_ends(patients, windows) <= now).all()
    finished = through_response_window(patients, plan.xp.where(is_over, np.inf, now), windows)
    counted = randomised | plan.numbers["count_earlier"]
    who = Arms(
        randomised=randomised,
        patients=counted,
        assessed=counted & assessed(patients, now, windows),
        dlts=counted & toxicity.event,
        responses=counted & activity.event,
        finished=counted & finished,
        known=counted & (finished | activity.event),
    )
    return Arms(*by_dose(patients, plan.xp.stack(who), plan.doses).astype(np.int32))
