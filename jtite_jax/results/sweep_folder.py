"""A sweep or a stress test in a folder."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from jtite_jax.errors import InputError
from jtite_jax.files import write_text
from jtite_jax.results.results import (
    Results,
    read_table,
    recorded_study,
    require_trials,
    write_table,
)
from jtite_jax.results.spreadsheet import write_csv
from jtite_jax.results.stress import StressResults, worst_of
from jtite_jax.results.sweep import SweepResults
from jtite_jax.results.targets import checked_target
from jtite_jax.runtime.folder import RECORD, write_record
from jtite_jax.study.study import Study, validate
from jtite_jax.study.sweeps import name_of

_CSV = ("scores", "summary", "means", "selection", "differences", "comparison")
_OWN_CSV = {"sweep": ("smallest",), "stress": ("search", "worst")}
WORST_STUDY = "worst.toml"
OUTPUTS = (
    *(f"{name}.csv" for names in (_CSV, *_OWN_CSV.values()) for name in names),
    *(f"{name}.parquet" for name in ("trials", "benchmark", "worst")),
    WORST_STUDY,
    "report.html",
)
_SETTING = "setting"  # a column of the stored trials: the setting's name


def save_sweep(path: Path, results: SweepResults) -> None:
    each = results._each
    write_table(path / "trials.parquet", [_named(results.run, (run.trials for run in each))])
    write_table(path / "benchmark.parquet", [_named(results.run, (run._shares for run in each))])
    for name in (*_CSV, *_OWN_CSV[results.run["kind"]]):
        write_csv(path / f"{name}.csv", getattr(results, name))
    if isinstance(results, StressResults) and results._again:
        again = list(results._again.values())
        write_table(path / "worst.parquet", [pd.concat([run.trials for run in again])])
        write_text(path / WORST_STUDY, again[0].study.to_toml())
    write_record(path / RECORD, results.run)


def _named(run: dict[str, Any], tables: Iterable[pd.DataFrame]) -> pd.DataFrame:
    names = [name_of(setting["labels"]) for setting in run["settings"]]
    named = [
        table.assign(**{_SETTING: pd.Categorical([name] * len(table), names)})
        for name, table in zip(names, tables, strict=True)
    ]
    return pd.concat([table for table in named if len(table)] or named, ignore_index=True)


def load_sweep(path: Path, run: dict[str, Any]) -> SweepResults:
    """`run` is the folder's finished record."""
    study = recorded_study(path, run)
    try:
        checked_target(run.get("target", {}))
    except InputError as error:
        raise InputError(f"{path / RECORD}: damaged: {error}") from None
    trials, shares = (read_table(path / f"{name}.parquet") for name in ("trials", "benchmark"))
    cells, each = len(run["designs"]) * len(run["scenarios"]), []
    for setting in run["settings"]:
        name = name_of(setting["labels"])
        its_trials, its_shares = _rows(trials, name), _rows(shares, name)
        require_trials(path / "trials.parquet", its_trials, cells, run)
        varied = validate(run["study"] | setting["tables"], f"{path / RECORD}: study")
        each.append(Results(varied, run, its_trials, its_shares, _no_patients))
    if run["kind"] == "sweep":
        return SweepResults(study, run, each)
    return StressResults(study, run, each, _load_worst(path, run, study))


def _rows(table: pd.DataFrame, setting: str) -> pd.DataFrame:
    if _SETTING not in table:
        return table[:0].reset_index(drop=True)
    return table[table[_SETTING] == setting].drop(columns=_SETTING).reset_index(drop=True)


def _load_worst(path: Path, run: dict[str, Any], study: Study) -> dict[str, Results]:
    worst = worst_of(run["search"]["found"]).drop_duplicates(["design", "scenario"])
    if worst.empty:
        return {}
    trials = read_table(path / "worst.parquet")
    require_trials(path / "worst.parquet", trials, len(worst), run)
    arena = study.with_changes({"scenarios": run["search"]["scenarios"]})
    no_benchmark, again = pd.DataFrame(columns=["scenario"]), {}
    for design, rows in trials.groupby("design", sort=False, observed=True):
        own = run | {"designs": [design], "scenarios": list(rows["scenario"].unique())}
        again[design] = Results(arena, own, rows.reset_index(drop=True), no_benchmark, _no_patients)
    return again


def _no_patients(wanted: dict[str, Any]) -> pd.DataFrame:
    return pd.DataFrame()
