"""Tasks become the lanes of a batch, and a batch's results become each task's arrays."""

import jax
import numpy as np

from jtite_jax.patients.follow_up import RANDOMISED, TOP_UP
from jtite_jax.runtime import sizing
from jtite_jax.runtime.tasks import PATIENT_PREFIX, Arrays, Job, Task
from jtite_jax.simulation.engine import Finished
from jtite_jax.simulation.virtual_patients import Lanes, scenario_key
from jtite_jax.study.study import Study, later_stages
from jtite_jax.trial.outcomes import NONE


def lanes_of(batch: list[Task], stacked: tuple[Job, ...] = ()) -> Lanes:
    """Where designs share a batch, `stacked` has their jobs in the order of the stack."""
    grid, trials = batch[0].job.study.grid, [task.trials for task in batch]
    lanes, start = sizing.blank_lanes(sum(trials), grid.size, bool(stacked)), 0
    for job, piece in ((task.job, piece) for task in batch for piece in task.pieces):
        scenario, rows = job.study.scenarios[piece.scenario], slice(start, start + piece.trials)
        activity = grid.flatten(scenario.activity) if scenario.activity else np.zeros(grid.size)
        np.asarray(lanes.scenario_key)[rows] = scenario_key(job.seed, piece.scenario)
        np.asarray(lanes.number)[rows] = np.arange(piece.first, piece.last + 1)
        np.asarray(lanes.truth)[rows] = grid.flatten(scenario.toxicity), activity
        start += piece.trials
    if stacked:
        places = {job.identity: place for place, job in enumerate(stacked)}
        np.asarray(lanes.variant)[:] = np.repeat([places[t.job.identity] for t in batch], trials)
    return lanes


def seated(lanes: Lanes, devices: int, each: int) -> tuple[Lanes, np.ndarray]:
    """A whole batch of `each` lanes a device, and where these lanes sit in it.

    Dealing trials out in turn gives every device the same mix of long and short ones.
    """
    turn, device = np.divmod(np.arange(len(lanes.number)), devices)
    seats = device * each + turn
    batch = sizing.blank_lanes(devices * each, lanes.truth.shape[2], lanes.variant is not None)
    for whole, part in zip(jax.tree.leaves(batch), jax.tree.leaves(lanes), strict=True):
        whole[seats] = part
    return batch, seats


def by_lane(finished: Finished, study: Study) -> Arrays:
    patients, doses = finished.patients, study.grid.size
    enrolled = np.asarray(patients.enrolled)
    cells = (np.arange(len(enrolled))[:, None] * doses + patients.dose)[enrolled]
    counted = {
        "treated": np.bincount(cells, minlength=len(enrolled) * doses).reshape(-1, doses),
        "dlts": np.isfinite(patients.dlt_after).sum(1),
        "responses": np.isfinite(patients.activity_after).sum(1),
        "backfilled": patients.in_backfill.sum(1),
        PATIENT_PREFIX + "dose": patients.dose,
        PATIENT_PREFIX + "cohort": patients.cohort,
    }
    arrays = {name: np.asarray(values, np.int16) for name, values in counted.items()}
    for name in ("stop_reason", "selected", "stop_time", "duration"):
        arrays[name] = getattr(finished, name)
    for name in ("entry", "dlt_after", "activity_after", "left_after"):
        arrays[PATIENT_PREFIX + name] = getattr(patients, name)
    return (
        arrays
        | {PATIENT_PREFIX + "decided": np.asarray(finished.decided)}
        | finished.health._asdict()
        | (_of_later_stages(finished) if later_stages(study) else {})
    )


def _of_later_stages(finished: Finished) -> Arrays:
    cohort, entry = finished.patients.cohort, finished.patients.entry
    arrays = {
        "topped_up": (cohort == TOP_UP).sum(1, dtype=np.int16),
        "randomised": (cohort == RANDOMISED).sum(1, dtype=np.int16),
        "topped_up_from": np.where(cohort == TOP_UP, entry, np.inf).min(1),
        "randomised_from": np.full(len(cohort), np.inf, np.float32),
    }
    if handover := finished.handover:
        forward = np.asarray(finished.forward, np.int16)
        arrays["randomised_from"] = np.where(forward[:, 0] != NONE, handover.time, np.inf)
        arrays |= {"forward": forward, "escalation_selected": np.asarray(handover.selected)}
    return arrays


def pack(arrays: Arrays, job: Job) -> Arrays:
    """Compact: the patients' arrays keep the enrolled alone, or are dropped."""
    packed = {name: rows for name, rows in arrays.items() if not name.startswith(PATIENT_PREFIX)}
    if job.design and job.keeps_patients:
        places = arrays[PATIENT_PREFIX + "dose"].shape[1]
        enrolled = np.arange(places) < arrays["treated"].sum(1)[:, None]
        packed |= {name: rows[enrolled] for name, rows in arrays.items() if name not in packed}
    return packed
