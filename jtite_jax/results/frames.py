"""The engine's arrays as the tables of trials and of patients that users see."""

import numpy as np
import pandas as pd

from jtite_jax.patients.follow_up import BACKFILL
from jtite_jax.results.scoring import CLASSES, scale
from jtite_jax.runtime.tasks import PATIENT_PREFIX, Done
from jtite_jax.study.grid import Grid
from jtite_jax.trial.outcomes import COUNTED, NONE
from jtite_jax.trial.rules import STOP_REASONS


def allocation_columns(grid: Grid) -> list[str]:
    return [f"patients_{i}_{j}" for i, j in grid.doses]


def _joined(done: Done, name: str) -> np.ndarray:
    return np.concatenate([arrays[name] for _, arrays in done])


def _labels(done: Done, repeats: np.ndarray | int = 1) -> dict[str, object]:
    study = done[0][0].job.study
    pieces = [(task.job.design, piece) for task, _ in done for piece in task.pieces]
    sizes = [piece.trials for _, piece in pieces]

    def names(values: list[str | None], known: list[str]) -> pd.Categorical:
        codes = pd.Index(known).get_indexer(values).astype(np.int16)
        return pd.Categorical.from_codes(codes.repeat(sizes).repeat(repeats), known)

    numbers = [np.arange(piece.first, piece.last + 1, dtype=np.int32) for _, piece in pieces]
    return {
        "design": names([design for design, _ in pieces], list(study.designs)),
        "scenario": names([piece.scenario for _, piece in pieces], list(study.scenarios)),
        "trial": np.concatenate(numbers).repeat(repeats),
    }


def trials_frame(done: Done) -> pd.DataFrame:
    grid = done[0][0].job.study.grid
    selected, treated = _joined(done, "selected"), _joined(done, "treated")
    levels = np.array(grid.doses, np.int8)[selected]
    columns = _labels(done) | {
        "stop_reason": pd.Categorical.from_codes(_joined(done, "stop_reason"), STOP_REASONS),
        "selected_level1": pd.arrays.IntegerArray(levels[:, 0].copy(), selected == NONE),
        "selected_level2": pd.arrays.IntegerArray(levels[:, 1].copy(), selected == NONE),
        "patients": treated.sum(1, dtype=np.int32),
        "duration_cycles": _joined(done, "duration"),
    }
    for name in ("stop_time", "dlts", "responses", "backfilled", *COUNTED, "min_effective_size"):
        columns[name] = _joined(done, name)
    frame = pd.DataFrame(columns | dict(zip(allocation_columns(grid), treated.T, strict=True)))
    frame["min_effective_size"] = frame["min_effective_size"].where(frame["posteriors"] > 0)
    return frame


def patients_frame(done: Done) -> pd.DataFrame:
    grid, sizes = done[0][0].job.study.grid, _joined(done, "treated").sum(1)
    number = np.arange(1, sizes.sum() + 1) - (np.cumsum(sizes) - sizes).repeat(sizes)
    levels = np.array(grid.doses, np.int8)[_joined(done, PATIENT_PREFIX + "dose")]
    cohort = _joined(done, PATIENT_PREFIX + "cohort")
    columns = _labels(done, sizes) | {
        "patient": number.astype(np.int16),
        "level1": levels[:, 0],
        "level2": levels[:, 1],
        "cohort": pd.arrays.IntegerArray(cohort + 1, cohort == BACKFILL),
    }
    for name in ("decided", "entry", "dlt_after", "activity_after", "left_after"):
        times = _joined(done, PATIENT_PREFIX + name)
        columns[name] = np.where(np.isfinite(times), times, np.nan)
    return pd.DataFrame(columns)


def benchmark_frame(done: Done) -> pd.DataFrame:
    """For each trial's patients, the benchmark's share of selections of each class."""
    if not done:
        return pd.DataFrame(columns=["scenario", "trial", *CLASSES, "none"])
    study, blocks = done[0][0].job.study, []
    for task, arrays in done:
        classes = scale(study, study.scenarios[task.pieces[0].scenario])
        masks = [getattr(classes, name)[:-1] for name in CLASSES]
        shares = arrays["shares"] / arrays["shares"].sum(1, keepdims=True, dtype=float)
        blocks.append(np.column_stack([*(shares[:, mask].sum(1) for mask in masks), shares[:, -1]]))
    values = dict(zip([*CLASSES, "none"], np.concatenate(blocks).T, strict=True))
    return pd.DataFrame(_labels(done) | values).drop(columns="design")
