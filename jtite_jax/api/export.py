"""A simulated trial as a patient listing."""

from os import PathLike
from pathlib import Path

import pandas as pd

from jtite_jax.results.results import Results, one_trial
from jtite_jax.results.spreadsheet import write_csv

_EVENTS = {"dlt": "dlt_after", "activity": "activity_after", "last_seen": "left_after"}


def export_listing(
    results: Results, design: str, scenario: str, trial: int, out: str | PathLike[str] | None = None
) -> pd.DataFrame:
    """One trial (numbered from 1) as `recommend` reads it, in days; also as CSV if `out` is given.

    The extra column `decided` is the day of the decision that gave each patient's dose.

    Args:
        results: Of a simulation.
        design: The trial's design.
        scenario: Its scenario.
        trial: Its number.
        out: The CSV file to write.
    """
    patients, study = one_trial(results, design, scenario, trial)[1], results.study
    entry, days = patients["entry"].astype(float), study.trial.cycle_days
    levels = zip(patients["level1"], patients["level2"], strict=True)
    listing = pd.DataFrame(map(study.grid.amounts, levels), columns=["dose1", "dose2"])
    listing = listing.iloc[:, : len(study.grid.agents)].copy()
    listing.insert(0, "patient", [f"P{number:02}" for number in patients["patient"]])
    listing["start"] = entry * days
    for name, after in _EVENTS.items():
        listing[name] = (entry + patients[after]) * days
    listing["cohort"] = (
        patients["cohort"].astype("string").fillna(patients["stage"].astype("string"))
    )
    listing["decided"] = patients["decided"].astype(float) * days
    if out is not None:
        write_csv(Path(out).expanduser(), listing)
    return listing
