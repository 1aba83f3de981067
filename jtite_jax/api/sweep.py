"""`sweep` and `stress`: one study in many settings, on the same patients."""

import json
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from jtite_jax.api import running
from jtite_jax.api.running import MAX_TRIALS, Scope
from jtite_jax.api.write import REPORT, write_report
from jtite_jax.errors import InputError, warn, whole_number
from jtite_jax.methods.priors import require_activity, study_concerns
from jtite_jax.progress import Watcher
from jtite_jax.results import diagnostics, frames
from jtite_jax.results.record import earlier_release
from jtite_jax.results.results import Results
from jtite_jax.results.scoring import scale
from jtite_jax.results.stress import StressResults, search_rows, worst_of
from jtite_jax.results.sweep import SweepResults, sweep_concerns
from jtite_jax.results.sweep_folder import OUTPUTS, load_sweep, save_sweep
from jtite_jax.results.targets import checked_target
from jtite_jax.runtime.session import Session
from jtite_jax.runtime.tasks import Job, Task, packed_tasks
from jtite_jax.study.merging import plain
from jtite_jax.study.random_scenarios import of_every_shape
from jtite_jax.study.study import MAX_SCENARIOS, Study, StudySource, load_study, pick
from jtite_jax.study.sweeps import Setting, settings_of, values_of
from jtite_jax.study.variations import VARIATION, variations

MAX_ROWS = 50_000  # of the summary
SEARCH_TRIALS = 40  # in each random scenario: enough to rank them, as the worst are run again
Folder = str | PathLike[str] | None


def sweep(
    study: StudySource,
    vary: Mapping[str, Iterable[Any]],
    designs: Iterable[str] | None = None,
    scenarios: Iterable[str] | None = None,
    trials: int = 1000,
    seed: int = 0,
    sampler: str = "auto",
    out: Folder = None,
    *,
    target: Mapping[str, float] | None = None,
    device: str = "auto",
    scheduler: Any = None,
    progress: Watcher = False,
) -> SweepResults:
    """Simulate a study with each combination of some keys' values, all on the same patients.

    The arguments not named here are those of `simulate`. `out` also gets the report.

    Args:
        vary: Dotted keys of the study and their values, such as `{"trial.max_patients": [24, 36]}`.
        target: Such as `{"good": 60, "unsafe": 10}`, for `smallest`. `good` is a floor; `unsafe`,
            `abandoned` and `false_go`, all in %, and mean `patients` and `months` are ceilings.
    """
    values, bounds = values_of(vary), checked_target({} if target is None else target)
    study = load_study(study)
    count = len(settings := settings_of(study, values))
    scope = _scope(study, count, designs, scenarios, trials)
    for setting in settings:
        require_activity(setting.study, scope.designs, scope.scenarios)
    _require_scenarios_for(bounds, settings, scope)
    what = {"kind": "sweep", "study": running.simulated_tables(study), "keys": sorted(values)}
    if stored := _earlier(out, what, seed, sampler, scope, settings):
        return load_sweep(Path(out or "").expanduser(), stored | {"target": bounds})
    with Session(seed, sampler, device, scheduler, progress) as session:
        run, groups = _begin(session, study, what, out, scope, settings)
        each = _each(running.carried_out(session, groups, "Sweeping"), run, scope)
        results = SweepResults(study, _record(run, scope, each) | {"target": bounds}, each)
        _finish(session, results)
    return results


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
    scope = _scope(study, len(settings), designs, scenarios, trials)
    require_activity(study, designs, scope.scenarios)
    what = {"kind": "stress", "study": running.simulated_tables(study), "random_scenarios": count}
    if stored := _earlier(out, what, seed, sampler, scope, settings):
        loaded = load_sweep(Path(out or "").expanduser(), stored)
        assert isinstance(loaded, StressResults)
        return loaded
    with Session(seed, sampler, device, scheduler, progress) as session:
        run, groups = _begin(session, study, what, out, scope, settings)
        arena = study.with_changes({"scenarios": of_every_shape(study, count, session.seed)})
        jobs = [
            Job(arena, name, session.seed, session.sampler, False, "search") for name in designs
        ]
        search = [
            task for job in jobs for task in _in(job, arena.scenarios, SEARCH_TRIALS, session)
        ]
        *done, searched = running.carried_out(session, [*groups, search], "Stressing")
        tables = [frames.trials_frame(searched)] if searched else []
        found = [row for table in tables for row in search_rows(arena, table)]
        fresh_seed = (session.seed + 1) % 2**63
        again = _run_again(session, arena, found, run | {"seed": fresh_seed}, scope.trials)
        each = _each(done, run, scope)
        record = _record(run, scope, each, [*tables, *(own.trials for own in again.values())])
        record["variations"] = [
            {"name": d.name, "applies": d.changes is not None, "meaning": d.meaning} for d in doubts
        ]
        worst = plain(next(iter(again.values())).study.scenarios) if again else {}
        record["search"] = {
            "trials": SEARCH_TRIALS,
            "fresh_seed": fresh_seed,
            "scenarios": worst,
            "found": found,
        }
        results = StressResults(study, record, each, again)
        _finish(session, results)
    return results


def _in(job: Job, scenarios: Iterable[str], trials: int, session: Session) -> list[Task]:
    return packed_tasks(job, scenarios, 1, trials, session.chunk_trials)


def _run_again(
    session: Session, arena: Study, found: list[list[Any]], run: dict[str, Any], trials: int
) -> dict[str, Results]:
    """Each design in its own worst scenarios, with the seed of `run`."""
    worst = worst_of(found)
    if worst.empty:
        return {}
    arena = arena.with_changes({"scenarios": {n: arena.scenarios[n] for n in worst["scenario"]}})
    scopes = [
        Scope([design], list(rows["scenario"].unique()), trials)
        for design, rows in worst.groupby("design", sort=False)
    ]
    groups = [
        _in(
            Job(arena, own.designs[0], run["seed"], session.sampler, False, "search"),
            own.scenarios,
            trials,
            session,
        )
        for own in scopes
    ]
    done = running.carried_out(session, groups, "Running the worst again")
    return {
        scope.designs[0]: running.results_of(own, run, scope)
        for own, scope in zip(done, scopes, strict=True)
    }


def _scope(
    study: Study,
    settings: int,
    designs: Iterable[str] | None,
    scenarios: Iterable[str] | None,
    trials: int,
) -> Scope:
    designs = pick("design", designs, study.designs)
    scenarios = pick("scenario", scenarios, study.scenarios)
    trials = whole_number("trials", trials, 1, MAX_TRIALS)
    rows = settings * len(designs) * len(scenarios)
    for amount, what, limit in (
        (rows, "combinations", MAX_ROWS),
        (rows * trials, "trials", MAX_TRIALS),
    ):
        if amount > limit:
            raise InputError(
                f"settings × designs × scenarios are {settings} × {len(designs)} × {len(scenarios)}, "
                f"which makes {amount:,} {what}; the limit is {limit:,}"
            )
    return Scope(designs, scenarios, trials)


def _require_scenarios_for(target: dict[str, float], settings: list[Setting], scope: Scope) -> None:
    """A target that no scenario can show is refused before the work, and not after."""
    viable = set()
    for study in (setting.study for setting in settings if target):
        alone = not any(study.designs[name].joint for name in scope.designs)
        viable |= {scale(study, study.scenarios[name], alone).viable for name in scope.scenarios}
    for name, needs in (("good", True), ("unsafe", True), ("abandoned", True), ("false_go", False)):
        if name in target and needs not in viable:
            kind = "some" if needs else "no"
            raise InputError(f"target: {name} needs a scenario in which {kind} dose is acceptable")


def _earlier(
    out: Folder,
    what: dict[str, Any],
    seed: int,
    sampler: str,
    scope: Scope,
    settings: list[Setting],
) -> dict[str, Any] | None:
    """The record of this very run, if another release finished it in `out`."""
    stored = earlier_release(out, what, seed, sampler)
    if not stored or not scope.is_that_of(stored):
        return None
    is_same = [own["labels"] for own in stored["settings"]] == [own.labels for own in settings]
    return stored if is_same else None


def _begin(
    session: Session,
    study: Study,
    what: dict[str, Any],
    out: Folder,
    scope: Scope,
    settings: list[Setting],
) -> tuple[dict[str, Any], list[list[Task]]]:
    """The start of the record, and each setting's tasks."""
    run, described, groups = session.begin(study, what, out, OUTPUTS), [], []
    if session.folder:
        running.require_no_loss(session.folder.path, scope, [own.labels for own in settings])
    warn(concerns := list(_study_concerns(settings, scope)))
    for setting in settings:
        tables = running.simulated_tables(setting.study)
        changed = {name: table for name, table in tables.items() if table != what["study"][name]}
        described.append({"labels": setting.labels, "tables": changed})
        groups.append(running.tasks_of(setting.study, scope, session, json.dumps(changed)))
    return run | {"settings": described, "concerns": concerns}, groups


def _study_concerns(settings: list[Setting], scope: Scope) -> Iterator[str]:
    """Each once, with its first setting unless it holds of all."""
    first: dict[str, Setting] = {}
    counts = Counter[str]()
    for setting in settings:
        own = study_concerns(setting.study, scope.designs, scope.scenarios)
        for concern in dict.fromkeys(
            [*own, *running.benchmark_concerns(setting.study, scope.designs)]
        ):
            first.setdefault(concern, setting)
            counts[concern] += 1
    for concern, setting in first.items():
        more = f" and {counts[concern] - 1} more" * (counts[concern] > 1)
        yield (
            concern if counts[concern] == len(settings) else f"with {setting.name}{more}: {concern}"
        )


def _each(done: list[frames.Done], run: dict[str, Any], scope: Scope) -> list[Results]:
    return [running.results_of(own, run, scope) for own in done]


def _record(
    run: dict[str, Any], scope: Scope, each: list[Results], others: Iterable[Any] = ()
) -> dict[str, Any]:
    """The diagnostics cover every trial, also those of the tables in `others`."""
    tables = [*(own.trials for own in each), *others]
    health = {
        name: diagnostics.total([diagnostics.tally(t[t["design"] == name]) for t in tables])
        for name in scope.designs
    }
    return run | scope._asdict() | {"diagnostics": health}


def _finish(session: Session, results: SweepResults) -> None:
    concerns = [*sweep_concerns(results), *diagnostics.run_concerns(results.run, results.trials)]
    results.run["concerns"] = results.run["concerns"] + concerns
    if session.folder:
        save_sweep(session.folder.path, results)
        write_report(results, session.folder.path / REPORT)
    warn(concerns)
