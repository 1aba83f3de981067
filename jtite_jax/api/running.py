"""What `simulate`, `sweep` and `stress` share: a study becomes tasks, and their arrays results."""

from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from jtite_jax.errors import InputError
from jtite_jax.methods.priors import study_concerns
from jtite_jax.results import diagnostics, frames
from jtite_jax.results.results import Results, matching
from jtite_jax.runtime.folder import RECORD, read_record
from jtite_jax.runtime.session import Session
from jtite_jax.runtime.tasks import Done, Job, Task, single_tasks
from jtite_jax.study.orderings import MAX_BENCHMARK_ORDERINGS, count_orderings
from jtite_jax.study.study import Study, resolved
from jtite_jax.study.sweeps import name_of

MAX_TRIALS = 20_000_000  # in one run, over all designs, scenarios and settings


class Extent(NamedTuple):
    """How much of a study is run. A folder's run can be extended in each."""

    designs: list[str]
    scenarios: list[str]
    trials: int

    def is_that_of(self, stored: dict[str, Any]) -> bool:
        theirs = set(stored["designs"]), set(stored["scenarios"]), stored["trials"]
        return theirs == (set(self.designs), set(self.scenarios), self.trials)


def simulated_tables(study: Study) -> dict[str, Any]:
    """The study as a run's record has it."""
    return {k: v for k, v in resolved(study).items() if k not in ("calibration", "listing")}


def _wants_benchmark(study: Study, extent: Extent) -> bool:
    return any(study.designs[name].joint for name in extent.designs)


def concerns(study: Study, extent: Extent) -> list[str]:
    """Those that are known before the run."""
    found = [*study_concerns(study, extent.designs, extent.scenarios)]
    if _wants_benchmark(study, extent) and count_orderings(study.grid) > MAX_BENCHMARK_ORDERINGS:
        found.append(f"no benchmark: the grid has more than {MAX_BENCHMARK_ORDERINGS:,} orderings")
    return found


def tasks_of(
    study: Study, extent: Extent, session: Session, setting: str | None = None
) -> list[Task]:
    """The benchmark's come last. Of a sweep's `setting` no patients are kept."""
    names: list[str | None] = [*extent.designs]
    if _wants_benchmark(study, extent) and count_orderings(study.grid) <= MAX_BENCHMARK_ORDERINGS:
        names.append(None)
    jobs = (Job(study, n, session.seed, session.sampler, setting is None, setting) for n in names)
    chunk = session.chunk_trials
    return [t for job in jobs for t in single_tasks(job, extent.scenarios, 1, extent.trials, chunk)]


def carried_out(session: Session, groups: list[list[Task]], title: str) -> list[Done]:
    """Each group's tasks with their arrays, in their order."""
    tasks = [task for group in groups for task in group]
    by_name = {task.name: arrays for task, arrays in session.run(tasks, title)}
    return [[(task, by_name[task.name]) for task in group] for group in groups]


def of_designs(done: Done) -> Done:
    return [(task, arrays) for task, arrays in done if task.job.design]


def results_of(done: Done, run: dict[str, Any], extent: Extent) -> Results:
    shares = frames.benchmark_frame([(t, arrays) for t, arrays in done if not t.job.design])
    table = frames.trials_frame(simulated := of_designs(done))
    health = diagnostics.by_design(table, extent.designs)
    record = run | extent._asdict() | {"diagnostics": health}
    return Results(done[0][0].job.study, record, table, shares, partial(_patients, simulated))


def _patients(done: Done, wanted: dict[str, Any]) -> pd.DataFrame:
    """All patients, or those of one design and scenario without building the rest."""
    if wanted:
        cell = wanted["design"], wanted["scenario"]
        done = [(t, a) for t, a in done if (t.job.design, t.pieces[0].scenario) == cell]
    return matching(frames.patients_frame(done), wanted)


def require_no_loss(
    path: Path, extent: Extent, settings: list[dict[str, Any]] | None = None
) -> None:
    """A finished run can be extended, but not replaced by a smaller one."""
    if not (path / RECORD).exists():
        return
    stored = read_record(path / RECORD)
    dropped = [f"design {name}" for name in stored.get("designs", ()) if name not in extent.designs]
    dropped += [f"scenario {n}" for n in stored.get("scenarios", ()) if n not in extent.scenarios]
    if stored.get("trials", 0) > extent.trials:
        dropped.append(f"{stored['trials']:,} trials")
    for setting in stored.get("settings", ()):
        if setting["labels"] not in (settings or ()):
            dropped.append(name_of(setting["labels"]))
    if dropped:
        raise InputError(
            f"{path}: holds a larger run (with {dropped[0]}), which this one would replace; "
            "ask for at least as much, or choose another folder"
        )
