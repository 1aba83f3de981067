"""The patients of the randomised stage, counted by dose."""

from functools import reduce
from typing import NamedTuple

import numpy as np

from jtite_jax.arrays import count_each
from jtite_jax.patients.follow_up import (
    RANDOMISED,
    Array,
    Patients,
    assessed,
    follow_up_ends,
    observe,
    through_response_window,
)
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
    finished = through_response_window(patients, now, windows)
    # As in `count_by_dose`, a table of patients by dose and by these facts is quicker than as many sums.
    facts = randomised, assessed(patients, now, windows), toxicity.event, activity.event, finished
    cell = reduce(lambda so_far, fact: 2 * so_far + fact, facts, patients.dose)
    counted = patients.enrolled & (randomised | plan.numbers["count_earlier"])
    table = count_each(cell, counted, plan.doses << len(facts)).reshape(plan.doses, -1)
    is_randomised, is_assessed, has_dlt, responded, has_finished = (
        np.indices((2,) * len(facts)).reshape(len(facts), -1) > 0
    )
    who = Arms(
        randomised=is_randomised,
        patients=np.ones_like(has_dlt),
        assessed=is_assessed,
        dlts=has_dlt,
        responses=responded,
        finished=has_finished,
        known=has_finished | responded,
    )
    arms = Arms(*(np.array(who, np.float32) @ table.astype(np.float32).T).astype(np.int32))
    # The final analysis does not wait out the window of a patient whose follow-up has ended early.
    is_over = (follow_up_ends(patients, windows) <= now).all()
    is_complete = is_over & (arms.patients >= plan.numbers["stage_patients"])
    return arms._replace(
        finished=plan.xp.where(is_complete, arms.patients, arms.finished),
        known=plan.xp.where(is_complete, arms.patients, arms.known),
    )
