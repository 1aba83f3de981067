"""The results of a calibration, in memory and in a folder."""

from collections.abc import Iterator
from functools import cached_property
from math import hypot
from pathlib import Path
from typing import Any

import pandas as pd

from jtite_jax.calibration import space
from jtite_jax.files import write_text
from jtite_jax.results import diagnostics
from jtite_jax.results.results import notebook_table
from jtite_jax.results.spreadsheet import write_csv
from jtite_jax.runtime.folder import RECORD, write_record
from jtite_jax.study.calibration import CEILINGS, ceilings
from jtite_jax.study.study import Study, planned_patients, validate

CALIBRATED = "calibrated.toml"
_CSV = ("summary", "candidates", "scenarios")
OUTPUTS = (CALIBRATED, *(f"{name}.csv" for name in _CSV))


class CalibrationResults:
    """What `calibrate` returns. `study` is the calibrated study."""

    def __init__(self, run: dict[str, Any], source: str = "calibration") -> None:
        self.run = run  # as in run.json
        self.starting_study = validate(run["study"], source)

    @cached_property
    def study(self) -> Study:
        study = self.starting_study
        if not study.scenarios:
            random = space.joint_scenarios(study, self.run["seed"])
            chosen = {"scenarios": [], "toxicity_scenarios": study.calibration.toxicity_scenarios}
            study = study.with_changes({"scenarios": random, "calibration": chosen})
        for design, search in self.run["searches"].items():
            study = space.changed(study, design, search["changes"])
        return study

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row for each design: the start and the winner, on patients that the search never met."""
        return pd.DataFrame(
            {"design": design}
            | {key: search[key] for key in ("gain_pct", "gain_pct_se")}
            | {f"{end}_{k}": v for end in ("start", "calibrated") for k, v in search[end].items()}
            | {key: search[key] for key in ("within_ceilings", "converged", "trials_simulated")}
            for design, search in self.run["searches"].items()
        )

    @cached_property
    def candidates(self) -> pd.DataFrame:
        """A row for each candidate of each stage."""
        searches = self.run["searches"].items()
        return pd.DataFrame({"design": d} | row for d, s in searches for row in s["candidates"])

    @cached_property
    def scenarios(self) -> pd.DataFrame:
        """A row for each design and scenario: the objective's share on the fresh patients."""
        return pd.DataFrame(
            {"design": design, "scenario": name, "start_pct": before, "calibrated_pct": after}
            for design, search in self.run["searches"].items()
            for name, (before, after) in search["scenarios"].items()
        )

    def __repr__(self) -> str:
        return str(self.summary.round(2).set_index("design").T)

    def _repr_html_(self) -> str:
        return notebook_table(self.summary.round(2))


def edges(results: CalibrationResults, design: str) -> list[str]:
    study = results.study
    tried = study.calibration.space[design].items()
    return [
        key for key, values in tried if space.on_edge(space.setting(study, design, key), values)
    ]


def _rose(search: dict[str, Any], name: str) -> bool:
    """By more than twice the error that the difference would have on separate patients."""
    before, after = search["start"], search["calibrated"]
    if name not in before:
        return False
    return bool(after[name] - before[name] > 2 * hypot(before[f"{name}_se"], after[f"{name}_se"]))


def _start_above_ceiling(results: CalibrationResults, search: dict[str, Any]) -> str:
    for key, top in ceilings(results.study.calibration).items():
        if search["start"][CEILINGS[key]] > top:
            return f"; the start is above calibration.{key}, which outranks the score"
    return ""


def concerns(results: CalibrationResults) -> Iterator[str]:
    for design, search in results.run["searches"].items():
        if keys := edges(results, design):
            yield (
                f"design {design}: the winner lies on the edge of the grid for {', '.join(keys)}; "
                "a better value may lie beyond"
            )
        if not search["within_ceilings"]:
            yield f"design {design}: on fresh patients the winner is above a ceiling"
        if search["changes"] and search["gain_pct"] < 2 * search["gain_pct_se"]:
            cause = _start_above_ceiling(results, search)
            yield f"design {design}: on fresh patients the winner scores no clear gain{cause}"
        for name, words in (("abandoned_pct", "abandoned"), ("false_go_pct", "false go")):
            if f"max_{name}" not in ceilings(results.study.calibration) and _rose(search, name):
                yield (
                    f"design {design}: {words} rose from {search['start'][name]:.1f}% to "
                    f"{search['calibrated'][name]:.1f}%; calibration.max_{name} would hold it down"
                )
        if not search["converged"]:
            yield f"design {design}: still gaining after calibration.max_rounds rounds"
        yield from diagnostics.concerns({design: search["diagnostics"]})
    if any(search["diagnostics"]["posteriors"] for search in results.run["searches"].values()):
        planned = planned_patients(results.study)
        yield from diagnostics.size_concerns(
            results.run["sampler"], planned, planned - results.study.trial.max_patients
        )


def save_calibration(path: Path, results: CalibrationResults) -> None:
    heading = "# Written by `jtite calibrate`; report.html beside it says what changed and why.\n"
    write_text(path / CALIBRATED, heading + results.study.to_toml())
    for name in _CSV:
        write_csv(path / f"{name}.csv", getattr(results, name))
    write_record(path / RECORD, results.run)
