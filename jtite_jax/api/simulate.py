"""`simulate`: a study's designs on its scenarios, scored."""

from collections.abc import Iterable
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from jtite_jax.errors import InputError, warn, whole_number
from jtite_jax.methods.priors import require_activity, study_concerns
from jtite_jax.progress import Watcher
from jtite_jax.results import diagnostics, frames
from jtite_jax.results.record import earlier_release
from jtite_jax.results.results import OUTPUTS, Results, load_results, matching, save_results
from jtite_jax.runtime.folder import RECORD, read_record
from jtite_jax.runtime.session import Session
from jtite_jax.runtime.tasks import Job, Task, pieces
from jtite_jax.study.orderings import MAX_YARDSTICK_ORDERINGS, count_orderings
from jtite_jax.study.study import StudySource, load_study, pick, resolved

MAX_TRIALS = 20_000_000  # in one run, over all designs and scenarios
_TASKS_PER_ROW_GROUP = 16


def simulate(
    study: StudySource,
    designs: Iterable[str] | None = None,
    scenarios: Iterable[str] | None = None,
    trials: int = 1000,
    seed: int = 0,
    sampler: str = "auto",
    out: str | PathLike[str] | None = None,
    *,
    device: str = "auto",
    scheduler: Any = None,
    progress: Watcher = False,
) -> Results:
    """Simulate trials of each design in each scenario, and score them beside the benchmark.

    Args:
        study: A `Study`, a preset's name, a study file's path, or its tables as a dictionary.
        designs: Names of the study's designs; all by default.
        scenarios: Names of its scenarios; all by default.
        trials: For each design and scenario.
        seed: The same seed gives the same virtual patients.
        sampler: "importance", "nuts", or "auto": the first on a CPU and the second elsewhere.
        out: A folder. Work is saved as it finishes, and the same call resumes or extends it.
        device: "auto", "cpu", "gpu" or "tpu".
        scheduler: The address of a Dask scheduler, or a `distributed.Client`.
        progress: True shows progress on standard error. A function is called with the trials done
            and their total instead; an exception that it raises ends the run.
    """
    study = load_study(study)
    designs = pick("design", designs, study.designs)
    scenarios = pick("scenario", scenarios, study.scenarios)
    trials = whole_number("trials", trials, 1, MAX_TRIALS // (len(designs) * len(scenarios)))
    joint = [name for name in designs if study.designs[name].joint]
    require_activity(study, designs, scenarios)

    tables = resolved(study)
    del tables["calibration"], tables["listing"]
    what = {"kind": "simulation", "study": tables}
    if out is not None and (stored := earlier_release(out, what, seed, sampler)):
        _require_no_loss(Path(out).expanduser(), designs, scenarios, trials)
        asked = len(designs), len(scenarios), trials
        if asked == (len(stored["designs"]), len(stored["scenarios"]), stored["trials"]):
            return load_results(out)

    with Session(seed, sampler, device, scheduler, progress) as session:
        run = session.begin(study, what, out, OUTPUTS)
        if session.folder:
            _require_no_loss(session.folder.path, designs, scenarios, trials)
        warn(study_concerns(study, designs, scenarios))

        subjects: list[str | None] = [*designs]
        if joint and count_orderings(study.grid) <= MAX_YARDSTICK_ORDERINGS:
            subjects.append(None)
        elif joint:
            warn([f"no benchmark: the grid has more than {MAX_YARDSTICK_ORDERINGS:,} orderings"])
        tasks = [
            Task(job, (piece,))
            for job in [Job(study, subject, session.seed, session.sampler) for subject in subjects]
            for scenario in scenarios
            for piece in pieces(scenario, 1, trials, session.chunk_trials)
        ]
        found = {id(task): arrays for task, arrays in session.run(tasks, "Simulating")}
        done = [(task, found[id(task)]) for task in tasks if task.job.design]
        shares = frames.benchmark_frame([(t, found[id(t)]) for t in tasks if not t.job.design])
        table = frames.trials_frame(done)
        health = {name: diagnostics.tally(table[table["design"] == name]) for name in designs}
        record = run | {
            "designs": designs,
            "scenarios": scenarios,
            "trials": trials,
            "diagnostics": health,
        }
        results = Results(study, record, table, shares, partial(_patients, done))
        if session.folder:
            starts = range(0, len(done), _TASKS_PER_ROW_GROUP)
            parts = (frames.patients_frame(done[n : n + _TASKS_PER_ROW_GROUP]) for n in starts)
            save_results(session.folder.path, results, parts)
    warn(diagnostics.run_concerns(record, table))
    return results


def _patients(done: frames.Done, wanted: dict[str, Any]) -> pd.DataFrame:
    """All patients, or those of one design and scenario without building the rest."""
    if wanted:
        cell = wanted["design"], wanted["scenario"]
        done = [(t, a) for t, a in done if (t.job.design, t.pieces[0].scenario) == cell]
    return matching(frames.patients_frame(done), wanted)


def _require_no_loss(path: Path, designs: list[str], scenarios: list[str], trials: int) -> None:
    """A finished run can be extended, but not replaced by a smaller one."""
    if not (path / RECORD).exists():
        return
    stored = read_record(path / RECORD)
    dropped = [f"design {name}" for name in stored.get("designs", ()) if name not in designs]
    dropped += [f"scenario {name}" for name in stored.get("scenarios", ()) if name not in scenarios]
    if stored.get("trials", 0) > trials:
        dropped.append(f"{stored['trials']:,} trials")
    if dropped:
        raise InputError(
            f"{path}: holds a larger run (with {dropped[0]}), which this one would replace; "
            "ask for at least as much, or choose another folder"
        )
