"""What `sweep` and `stress` share: one study in many settings, on the same patients."""

import json
from collections.abc import Iterable, Iterator
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from jtite_jax.api import running
from jtite_jax.api.running import MAX_TRIALS, Extent
from jtite_jax.api.write import REPORT, write_report
from jtite_jax.errors import InputError, warn, whole_number
from jtite_jax.results import diagnostics
from jtite_jax.results.record import earlier_release
from jtite_jax.results.results import Results
from jtite_jax.results.sweep import SweepResults, sweep_concerns
from jtite_jax.results.sweep_folder import OUTPUTS, load_sweep, save_sweep
from jtite_jax.runtime.session import Session
from jtite_jax.runtime.tasks import Task
from jtite_jax.study.study import Study, pick
from jtite_jax.study.sweeps import Setting

MAX_ROWS = 50_000  # of the summary
Folder = str | PathLike[str] | None


def scope_of(
    study: Study,
    settings: int,
    designs: Iterable[str] | None,
    scenarios: Iterable[str] | None,
    trials: int,
) -> Extent:
    designs = pick("design", designs, study.designs)
    scenarios = pick("scenario", scenarios, study.scenarios)
    trials = whole_number("trials", trials, 1, MAX_TRIALS)
    rows = settings * len(designs) * len(scenarios)
    limits = [(rows, "combinations", MAX_ROWS), (rows * trials, "trials", MAX_TRIALS)]
    for amount, what, limit in limits:
        if amount > limit:
            raise InputError(
                f"settings × designs × scenarios are {settings} × {len(designs)} × {len(scenarios)}, "
                f"which makes {amount:,} {what}; the limit is {limit:,}"
            )
    return Extent(designs, scenarios, trials)


def earlier(
    out: Folder,
    what: dict[str, Any],
    seed: int,
    sampler: str,
    extent: Extent,
    settings: list[Setting],
    **asked_anew: Any,
) -> SweepResults | None:
    """This very run, if another release finished it in `out`. `asked_anew` goes into its record."""
    stored = earlier_release(out, what, seed, sampler)
    if out is None or not stored or not extent.is_that_of(stored):
        return None
    is_same = [old["labels"] for old in stored["settings"]] == [new.labels for new in settings]
    return load_sweep(Path(out).expanduser(), stored | asked_anew) if is_same else None


def begin(
    session: Session,
    study: Study,
    what: dict[str, Any],
    out: Folder,
    extent: Extent,
    settings: list[Setting],
) -> tuple[dict[str, Any], list[list[Task]]]:
    """The start of the record, and each setting's tasks."""
    run = session.begin(study, what, out, OUTPUTS, (setting.study for setting in settings))
    described, groups = [], []
    if session.folder:
        running.require_no_loss(session.folder, extent, [s.labels for s in settings])
    warn(concerns := list(_study_concerns(settings, extent)))
    for setting in settings:
        tables = running.simulated_tables(setting.study)
        changed = {name: table for name, table in tables.items() if table != what["study"][name]}
        described.append({"labels": setting.labels, "tables": changed})
        groups.append(running.tasks_of(setting.study, extent, session, json.dumps(changed)))
    return run | {"settings": described, "concerns": concerns}, groups


def _study_concerns(settings: list[Setting], extent: Extent) -> Iterator[str]:
    """Each once, with its first setting unless it holds of all."""
    holds_in: dict[str, list[Setting]] = {}
    for setting in settings:
        for concern in dict.fromkeys(running.concerns(setting.study, extent)):
            holds_in.setdefault(concern, []).append(setting)
    for concern, (first, *others) in holds_in.items():
        more = f" and {len(others)} more" if others else ""
        is_general = 1 + len(others) == len(settings)
        yield concern if is_general else f"with {first.name}{more}: {concern}"


def record_of(
    run: dict[str, Any], extent: Extent, each: list[Results], others: Iterable[pd.DataFrame] = ()
) -> dict[str, Any]:
    """The diagnostics cover every trial, also those of the tables in `others`."""
    tallies = [results.run["diagnostics"] for results in each]
    tallies += [diagnostics.by_design(table, extent.designs) for table in others]
    health = {name: diagnostics.total([t[name] for t in tallies]) for name in extent.designs}
    return run | extent._asdict() | {"diagnostics": health}


def finish(session: Session, results: SweepResults) -> None:
    concerns = list(sweep_concerns(results))
    results.run["concerns"] = results.run["concerns"] + concerns
    if session.folder:
        save_sweep(session.folder, results)
        write_report(results, session.folder / REPORT)
    warn(concerns)
