"""`simulate`: a study's designs on its scenarios, scored."""

from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import Any

from jtite_jax.api import running
from jtite_jax.api.running import MAX_TRIALS, Extent
from jtite_jax.errors import warn, whole_number
from jtite_jax.methods.priors import require_activity
from jtite_jax.progress import Watcher
from jtite_jax.results import diagnostics, frames
from jtite_jax.results.record import earlier_release
from jtite_jax.results.results import OUTPUTS, Results, load_simulation, save_results
from jtite_jax.runtime.session import Session
from jtite_jax.study.study import StudySource, load_study, pick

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
    require_activity(study, designs, scenarios)

    extent = Extent(designs, scenarios, trials)
    what = {"kind": "simulation", "study": running.simulated_tables(study)}
    if out is not None and (stored := earlier_release(out, what, seed, sampler)):
        running.require_no_loss(Path(out).expanduser(), extent)
        if extent.is_that_of(stored):
            return load_simulation(out, stored)

    with Session(seed, sampler, device, scheduler, progress) as session:
        run = session.begin(study, what, out, OUTPUTS)
        if late_days := study.listing.late_days:  # no trial depends on it, but the protocol does
            run["listing"] = {"late_days": late_days}
        if session.folder:
            running.require_no_loss(session.folder, extent)
        warn(running.concerns(study, extent))
        tasks = running.tasks_of(study, extent, session)
        [done] = running.carried_out(session, [tasks], "Simulating")
        results = running.results_of(done, run, extent)
        if session.folder:
            simulated = running.of_designs(done)
            starts = range(0, len(simulated), _TASKS_PER_ROW_GROUP)
            parts = (frames.patients_frame(simulated[n : n + _TASKS_PER_ROW_GROUP]) for n in starts)
            save_results(session.folder, results, parts)
    warn(diagnostics.run_concerns(results.run, results.trials))
    return results
