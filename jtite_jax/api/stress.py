"""`stress`: a sweep over what a committee doubts, and a search for the worst scenarios."""

from collections.abc import Iterable
from typing import Any

from jtite_jax.api import running, settings_run
from jtite_jax.api.running import Extent
from jtite_jax.api.settings_run import Folder
from jtite_jax.errors import whole_number
from jtite_jax.fields import plain
from jtite_jax.methods.priors import require_activity
from jtite_jax.progress import Watcher
from jtite_jax.results import frames
from jtite_jax.results.results import Results
from jtite_jax.results.stress import StressResults, search_rows, worst_of
from jtite_jax.runtime.session import Session
from jtite_jax.runtime.tasks import Job, Task, packed_tasks
from jtite_jax.study.random_scenarios import of_every_shape
from jtite_jax.study.study import MAX_SCENARIOS, Study, StudySource, load_study, pick
from jtite_jax.study.sweeps import Setting
from jtite_jax.study.variations import VARIATION, variations

SEARCH_TRIALS = 40  # in each random scenario: enough to rank them, as the worst are run again


def stress(
    study: StudySource,
    designs: Iterable[str] | None = None,
    scenarios: Iterable[str] | None = None,
    trials: int = 1000,
    seed: int = 0,
    sampler: str = "auto",
    out: Folder = None,
    *,
    random_scenarios: int = 300,
    device: str = "auto",
    scheduler: Any = None,
    progress: Watcher = False,
) -> StressResults:
    """Vary the assumptions one at a time, and search for the scenarios in which a design does worst.

    The arguments not named here are those of `simulate`. `out` also gets the report.

    Args:
        random_scenarios: How many are searched; 0 for no search.
    """
    study = load_study(study)
    count = whole_number("random_scenarios", random_scenarios, 0, MAX_SCENARIOS)
    designs = pick("design", designs, study.designs)
    doubts = variations(study, designs)
    settings = [
        Setting({VARIATION: doubt.name}, study.with_changes(doubt.changes))
        for doubt in doubts
        if doubt.changes is not None
    ]
    extent = settings_run.scope_of(study, len(settings), designs, scenarios, trials)
    require_activity(study, designs, extent.scenarios)
    what = {"kind": "stress", "study": running.simulated_tables(study), "random_scenarios": count}
    if stored := settings_run.earlier(out, what, seed, sampler, extent, settings):
        assert isinstance(stored, StressResults)
        return stored
    with Session(seed, sampler, device, scheduler, progress) as session:
        run, groups = settings_run.begin(session, study, what, out, extent, settings)
        arena = study.with_changes({"scenarios": of_every_shape(study, count, session.seed)})
        everywhere = Extent(designs, list(arena.scenarios), SEARCH_TRIALS)
        search = _search_tasks(session, arena, everywhere, session.seed)
        *done, searched = running.carried_out(session, [*groups, search], "Stressing")
        tables = [frames.trials_frame(searched)] if searched else []
        shares = [row for table in tables for row in search_rows(arena, table)]
        fresh_seed = (session.seed + 1) % 2**63
        again = _run_again(session, arena, shares, run | {"seed": fresh_seed}, extent.trials)
        each = [running.results_of(group, run, extent) for group in done]
        record = settings_run.record_of(
            run, extent, each, [*tables, *(rerun.trials for rerun in again.values())]
        )
        record["variations"] = [
            {"name": d.name, "applies": d.changes is not None, "meaning": d.meaning} for d in doubts
        ]
        worst = plain(next(iter(again.values())).study.scenarios) if again else {}
        record["search"] = {
            "trials": SEARCH_TRIALS,
            "fresh_seed": fresh_seed,
            "scenarios": worst,
            "found": shares,
        }
        results = StressResults(study, record, each, again)
        settings_run.finish(session, results)
    return results


def _search_tasks(session: Session, arena: Study, extent: Extent, seed: int) -> list[Task]:
    jobs = (Job(arena, name, seed, session.sampler, False, "search") for name in extent.designs)
    chunk = session.chunk_trials
    return [t for job in jobs for t in packed_tasks(job, extent.scenarios, 1, extent.trials, chunk)]


def _run_again(
    session: Session, arena: Study, shares: list[list[Any]], run: dict[str, Any], trials: int
) -> dict[str, Results]:
    """Each design in its own worst scenarios, with the seed of `run`."""
    worst = worst_of(shares)
    if worst.empty:
        return {}
    arena = arena.with_changes({"scenarios": {n: arena.scenarios[n] for n in worst["scenario"]}})
    scopes = [
        Extent([design], list(rows["scenario"].unique()), trials)
        for design, rows in worst.groupby("design", sort=False)
    ]
    groups = [_search_tasks(session, arena, extent, run["seed"]) for extent in scopes]
    done = running.carried_out(session, groups, "Running the worst again")
    return {
        extent.designs[0]: running.results_of(group, run, extent)
        for group, extent in zip(done, scopes, strict=True)
    }
