"""The engine's arrays as the tables of trials and of patients that users see."""

import numpy as np
import pandas as pd

from jtite_jax.patients.cohorts import STAGES
from jtite_jax.results.scoring import CLASSES, scale
from jtite_jax.results.stages import level_columns, stage_columns
from jtite_jax.runtime.tasks import PATIENT_PREFIX, Done
from jtite_jax.study.grid import Grid
from jtite_jax.study.study import later_stages
from jtite_jax.trial.outcomes import COUNTED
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
    study, treated = done[0][0].job.study, _joined(done, "treated")
    columns = _labels(done) | {
        "stop_reason": pd.Categorical.from_codes(_joined(done, "stop_reason"), STOP_REASONS),
        **level_columns(study, "selected", _joined(done, "selected")),
        "patients": treated.sum(1, dtype=np.int32),
        "duration_cycles": _joined(done, "duration"),
    }
    for name in ("stop_time", "dlts", "responses", "backfilled", *COUNTED, "min_effective_size"):
        columns[name] = _joined(done, name)
    if later_stages(study):
        names = (name for name in done[0][1] if not name.startswith(PATIENT_PREFIX))
        columns |= stage_columns(study, {name: _joined(done, name) for name in names})
    frame = pd.DataFrame(
        columns | dict(zip(allocation_columns(study.grid), treated.T, strict=True))
    )
    frame["min_effective_size"] = frame["min_effective_size"].where(frame["posteriors"] > 0)
    return frame


def stage_column(cohorts: np.ndarray) -> pd.Categorical:
    return pd.Categorical.from_codes(np.maximum(-cohorts, 0), STAGES)


def patients_frame(done: Done) -> pd.DataFrame:
    grid, sizes = done[0][0].job.study.grid, _joined(done, "treated").sum(1)
    number = np.arange(1, sizes.sum() + 1) - (np.cumsum(sizes) - sizes).repeat(sizes)
    levels = np.array(grid.doses, np.int8)[_joined(done, PATIENT_PREFIX + "dose")]
    cohort = _joined(done, PATIENT_PREFIX + "cohort")
    columns = _labels(done, sizes) | {
        "patient": number.astype(np.int16),
        "level1": levels[:, 0],
        "level2": levels[:, 1],
        "cohort": pd.arrays.IntegerArray(cohort + 1, cohort < 0),
    }
    for name in ("decided", "entry", "dlt_after", "activity_after", "left_after"):
        times = _joined(done, PATIENT_PREFIX + name)
        columns[name] = np.where(np.isfinite(times), times, np.nan)
    return pd.DataFrame(columns | {"stage": stage_column(cohort)})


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
