"""The results of a simulation, in memory and in a folder."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import suppress
from functools import cached_property
from os import PathLike
from pathlib import Path
from threading import Event
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from jtite_jax.errors import InputError, whole_number
from jtite_jax.files import atomic
from jtite_jax.patients.follow_up import BACKFILL
from jtite_jax.results import tables
from jtite_jax.results.frames import stage_column
from jtite_jax.results.record import finished_record
from jtite_jax.results.spreadsheet import write_csv
from jtite_jax.runtime.folder import RECORD, write_record
from jtite_jax.study.study import Study, pick, validate
from jtite_jax.waiting import result_of

_CSV = ("summary", "selection", "means", "comparison", "benchmark")
_PARQUET = ("trials", "patients", "benchmark")
OUTPUTS = (*(f"{name}.csv" for name in _CSV), *(f"{name}.parquet" for name in _PARQUET))
MEND = "repeat the run's command to rebuild it"


class Headlined(ABC):
    """It shows itself as a title and one table, in a terminal and in a notebook."""

    run: dict[str, Any]

    @abstractmethod
    def _headline(self) -> pd.DataFrame: ...

    @property
    def _title(self) -> str:
        run = self.run
        return f"{run['trials']:,} trials a scenario, seed {run['seed']}, {run['sampler']} sampler"

    def __repr__(self) -> str:
        return f"{self._title}\n{self._headline().to_string(index=False, max_rows=60, na_rep='')}"

    def _repr_html_(self) -> str:
        return f"<p>{self._title}</p>{notebook_table(self._headline())}"


class Results(Headlined):
    """What `simulate` and `load_results` return. Every table is a pandas DataFrame.

    Attributes:
        study: The study that was simulated.
        run: Its record, as in run.json.
        trials: A row for each trial. The other tables are properties.
    """

    def __init__(
        self,
        study: Study,
        run: dict[str, Any],
        trials: pd.DataFrame,
        shares: pd.DataFrame,
        patients: Callable[[dict[str, Any]], pd.DataFrame],
    ) -> None:
        self.study = study
        self.run = run  # as in run.json
        self.trials = trials.assign(
            duration_months=trials["duration_cycles"] * study.trial.cycle_months
        )
        self._shares, self._patients = shares, patients

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row for each design and scenario."""
        return tables.summary_table(self.study, self.trials, self.benchmark)

    @cached_property
    def selection(self) -> pd.DataFrame:
        """A row for each design, scenario and dose."""
        return tables.selection_table(self.study, self.trials)

    @cached_property
    def benchmark(self) -> pd.DataFrame:
        """A row for each scenario."""
        return tables.benchmark_table(self.study, self._shares)

    @cached_property
    def means(self) -> pd.DataFrame:
        """The summary averaged over each group of scenarios, and over all of them."""
        return tables.means_table(self.summary, self._groups)

    @cached_property
    def comparison(self) -> pd.DataFrame:
        """Paired differences, design minus baseline."""
        return tables.comparison_table(self.study, self.trials, self._groups)

    @cached_property
    def patients(self) -> pd.DataFrame:
        """A row for each patient; built on first use, as it is large."""
        return self._patients({})

    @property
    def _overall(self) -> pd.DataFrame:
        """A row for each design: its last group is that of all scenarios."""
        return self.means.drop_duplicates("design", keep="last")

    @property
    def _groups(self) -> dict[str, list[str]]:
        return tables.scenario_groups(self.study, self.run["scenarios"])

    def _headline(self) -> pd.DataFrame:
        scores = (*tables.SPLIT_COLUMNS, *tables.COMPARED[:7])
        columns = ["design", "scenario", *scores, "benchmark_good_pct"]
        return self.summary.filter(columns).round(1)


def require_simulation(results: object) -> None:
    """A sweep's tables have the same names, and its settings would be mixed without a word."""
    if not isinstance(results, Results):
        raise InputError("this takes what `simulate` returned; simulate the setting that you want")


def one_cell(results: Results, design: str, scenario: str) -> dict[str, Any]:
    """The two names as the tables have them, for `matching`."""
    require_simulation(results)
    return {
        "design": pick("design", design, results.run["designs"])[0],
        "scenario": pick("scenario", scenario, results.run["scenarios"])[0],
    }


def one_trial(
    results: Results, design: str, scenario: str, trial: int
) -> tuple[pd.Series, pd.DataFrame]:
    """A trial's row, and its patients."""
    wanted = one_cell(results, design, scenario)
    wanted["trial"] = whole_number("trial", trial, 1, results.run["trials"])
    return matching(results.trials, wanted).iloc[0], results._patients(wanted)


def matching(table: pd.DataFrame, wanted: dict[str, Any]) -> pd.DataFrame:
    for column, value in wanted.items():
        table = table[table[column] == value]
    return table.reset_index(drop=True)


def notebook_table(table: pd.DataFrame) -> str:
    # The two classes keep a notebook from typesetting names with dollar signs in them.
    classes = "tex2jax_ignore mathjax_ignore"
    return str(table.to_html(index=False, max_rows=100, na_rep="", classes=classes))


def save_results(path: Path, results: Results, patients: Iterable[pd.DataFrame]) -> None:
    """`patients` comes in parts, so that the whole table is never in memory."""
    large = dict(zip(_PARQUET, ([results.trials], patients, [results._shares]), strict=True))

    abandoned = Event()

    def unless_abandoned(part: pd.DataFrame) -> pd.DataFrame:
        if abandoned.is_set():
            raise CancelledError
        return part

    def write_large() -> None:
        for name, parts in large.items():
            write_table(path / f"{name}.parquet", map(unless_abandoned, parts))

    with ThreadPoolExecutor(1) as pool:  # Arrow leaves Python free to score the trials meanwhile
        writing = pool.submit(write_large)
        try:
            scored = {name: getattr(results, name) for name in _CSV}
            result_of(writing)
        finally:
            abandoned.set()  # after Ctrl-C, the pool then waits for one part alone
    for name, table in scored.items():
        write_csv(path / f"{name}.csv", table)
    write_record(path / RECORD, results.run)


def write_table(path: Path, parts: Iterable[pd.DataFrame]) -> None:
    converted = (pa.Table.from_pandas(part, preserve_index=False) for part in parts)
    first = next(converted)
    with (
        atomic(path) as partial,
        pq.ParquetWriter(partial, first.schema, write_page_checksum=True) as writer,
    ):
        writer.write_table(first)
        for table in converted:
            writer.write_table(table)


def read_table(file: Path, wanted: dict[str, Any] | None = None) -> pd.DataFrame:
    """It has the columns `scenario` and `trial`."""
    filters = [(column, "==", value) for column, value in (wanted or {}).items()] or None
    with suppress(OSError, pa.ArrowException, KeyError, ValueError):
        table = pq.read_table(file, filters=filters, page_checksum_verification=True).to_pandas()
        if {"scenario", "trial"} <= set(table):
            return table
    raise InputError(f"{file}: missing or damaged; {MEND}")


def recorded_study(path: Path, run: dict[str, Any]) -> Study:
    listing = {"listing": run["listing"]} if "listing" in run else {}
    study = validate(run["study"] | listing, f"{path / RECORD}: study")
    try:
        pick("design", run["designs"], study.designs)
        pick("scenario", run["scenarios"], study.scenarios)
    except InputError as error:
        raise InputError(f"{path / RECORD}: damaged: {error}") from None
    return study


def require_trials(file: Path, trials: pd.DataFrame, cells: int, run: dict[str, Any]) -> None:
    """`cells` counts the pairs of a design and a scenario."""
    if len(trials) != cells * run["trials"]:  # as after an extension that was cut short
        raise InputError(f"{file}: does not hold the trials of {RECORD}; {MEND}")


def load_simulation(folder: str | PathLike[str], run: dict[str, Any] | None = None) -> Results:
    """`run` is the folder's finished record, if that has been read."""
    path = Path(folder).expanduser().absolute()
    run = run or finished_record(path)
    if run.get("kind") == "calibration":
        raise InputError(f"{path}: holds a calibration; see its report.html and calibrated.toml")
    if run.get("kind") in ("sweep", "stress"):
        raise InputError(f"{path}: holds what `{run['kind']}` wrote, and a simulation is needed")
    study = recorded_study(path, run)

    def read(name: str, wanted: dict[str, Any] | None = None) -> pd.DataFrame:
        table = read_table(path / f"{name}.parquet", wanted)
        # An extension that was cut short may have left more here than the record promises.
        keep = (table["trial"] <= run["trials"]) & table["scenario"].isin(run["scenarios"])
        if "design" in table:
            keep &= table["design"].isin(run["designs"])
        if name == "patients" and "stage" not in table:  # as stored before there were later ones
            table["stage"] = stage_column(table["cohort"].to_numpy(int, na_value=BACKFILL))
        return table if keep.all() else table[keep].reset_index(drop=True)

    trials = read("trials")
    require_trials(
        path / "trials.parquet", trials, len(run["designs"]) * len(run["scenarios"]), run
    )
    return Results(study, run, trials, read("benchmark"), lambda wanted: read("patients", wanted))
