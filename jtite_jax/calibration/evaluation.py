"""Simulate candidates on common patients, and never the same trial twice."""

from typing import Any

import numpy as np

from jtite_jax.calibration.objective import Performance
from jtite_jax.calibration.space import Changes, changed
from jtite_jax.results import diagnostics
from jtite_jax.results.scoring import outcomes, scale
from jtite_jax.runtime.session import Session
from jtite_jax.runtime.tasks import Arrays, Job, Task, packed_tasks
from jtite_jax.study.study import Study, selects_by_responses


class Evaluator:
    """For variations of the one design of `arena`, on all of its scenarios."""

    def __init__(self, session: Session, arena: Study, seed: int, objective: str) -> None:
        self.session, self.arena, self.seed, self.objective = session, arena, seed, objective
        [self.design] = arena.designs
        self.scales = {
            name: (row, scale(arena, scenario, not selects_by_responses(arena, self.design)))
            for row, (name, scenario) in enumerate(arena.scenarios.items())
        }
        self.known: dict[str, Performance] = {}
        self.health: dict[str, dict[str, Any]] = {}
        self.simulated = 0

    def study(self, changes: Changes) -> Study:
        return changed(self.arena, self.design, changes)

    def identity(self, study: Study) -> str:
        return study.designs[self.design].model_dump_json()

    def evaluate(self, candidates: list[Study], trials: int, title: str) -> list[Performance]:
        """The first `trials` trials of each candidate in every scenario."""
        tasks = []
        for study in candidates:
            known = self.known.get(self.identity(study)) or self._nothing()
            if known.trials < trials:
                tasks += self._tasks(study, known.trials + 1, trials)
                self.known[self.identity(study)] = known.resized(trials)
        if tasks:
            for task, arrays in self.session.run(tasks, title):
                self._record(task, arrays)
        return [self.known[self.identity(study)].resized(trials) for study in candidates]

    def _nothing(self) -> Performance:
        scales = [classes for _, classes in self.scales.values()]
        return Performance(self.objective, scales, *np.zeros((3, len(scales), 0), np.int16))

    def _tasks(self, study: Study, first: int, last: int) -> list[Task]:
        job = Job(study, self.design, self.seed, self.session.sampler, keeps_patients=False)
        return packed_tasks(job, self.scales, first, last, self.session.chunk_trials)

    def _record(self, task: Task, arrays: Arrays) -> None:
        identity, doses = self.identity(task.job.study), self.arena.grid.size
        known, start = self.known[identity], 0
        outcome = outcomes(arrays["selected"], arrays["stop_reason"], doses)
        for piece in task.pieces:
            row, classes = self.scales[piece.scenario]
            here, there = slice(start, start + piece.trials), slice(piece.first - 1, piece.last)
            known.outcome[row, there] = outcome[here]
            known.patients[row, there] = arrays["treated"][here].sum(1)
            known.unsafe_patients[row, there] = arrays["treated"][here] @ classes.unsafe[:doses]
            start += piece.trials
        earlier = [self.health[identity]] if identity in self.health else []
        self.health[identity] = diagnostics.total([*earlier, diagnostics.tally(arrays)])
        self.simulated += task.trials
