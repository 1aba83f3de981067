"""The unit of work that is run, sent to a worker, saved and resumed."""

import hashlib
import json
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from jtite_jax.study.study import Study

Arrays = dict[str, np.ndarray]
PATIENT_PREFIX = "patient_"  # of the arrays that have an entry for each patient
CHUNK_TRIALS = {"importance": 250, "nuts": 50}  # the unit of saved work, the same on every machine


class Job(NamedTuple):
    """What a run of tasks has in common, and so what can share a batch."""

    study: Study
    design: str | None  # None: the benchmark
    seed: int
    sampler: str
    keeps_patients: bool = True
    setting: str | None = None  # sets its study apart from the others of its folder

    @property
    def identity(self) -> tuple[str | None, str | None, str | None, int]:
        """What tells it from the other jobs of its run, and of its folder."""
        settings = self.study.designs[self.design].model_dump_json() if self.design else None
        return self.setting, self.design, settings, self.seed


class Piece(NamedTuple):
    scenario: str
    first: int  # trial numbers, from 1, both included
    last: int

    @property
    def trials(self) -> int:
        return self.last - self.first + 1


class Task(NamedTuple):
    job: Job
    pieces: tuple[Piece, ...]

    @property
    def trials(self) -> int:
        return sum(piece.trials for piece in self.pieces)

    @property
    def name(self) -> str:
        """Unique within a folder, and safe as a file name whatever users call their scenarios."""
        identity = json.dumps([*self.job.identity, self.pieces])
        return hashlib.sha256(identity.encode()).hexdigest()[:24]


Done = list[tuple[Task, Arrays]]


def single_tasks(
    job: Job, scenarios: Iterable[str], first: int, last: int, size: int
) -> list[Task]:
    """Each has up to `size` trials of one scenario."""
    spans = [(start, min(start + size - 1, last)) for start in range(first, last + 1, size)]
    return [Task(job, (Piece(name, *span),)) for name in scenarios for span in spans]


def packed_tasks(
    job: Job, scenarios: Iterable[str], first: int, last: int, size: int
) -> list[Task]:
    """For many scenarios with few trials each: several share a task of up to `size` trials."""
    groups = batches(single_tasks(job, scenarios, first, last, size), size)
    return [Task(job, tuple(task.pieces[0] for task in group)) for group in groups]


def batches(tasks: Iterable[Task], capacity: int) -> Iterator[list[Task]]:
    """Consecutive tasks, with at most `capacity` trials unless one task has more."""
    batch: list[Task] = []
    trials = 0
    for task in tasks:
        if batch and trials + task.trials > capacity:
            yield batch
            batch, trials = [], 0
        batch.append(task)
        trials += task.trials
    if batch:
        yield batch
