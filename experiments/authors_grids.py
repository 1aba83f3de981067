"""Rerun the authors' three first-stage grids (toxicity alone), in full and by successive halving."""

import json
import time
import warnings
from typing import Any

import pandas as pd

import jtite_jax as jt
from common import DATA, parser_for, publish

AUTHORS = json.loads((DATA / "calibration.json").read_text())
GRIDS = ("pocrm_first_grid", "pocrm_second_grid", "blrm_first_grid")
BLRM_PRIORS = ("agent1_intercept", "agent1_log_slope", "agent2_intercept", "agent2_log_slope")


def study_of(grid: str) -> jt.Study:
    """It starts from the grid's first candidate, so that the start adds no other."""
    values = dict(AUTHORS[grid])
    if "all_variances" in values:
        variances = values.pop("all_variances")
        values |= {f"{prior}_variance": variances for prior in BLRM_PRIORS}
    start: dict[str, Any] = {}
    space = {}
    for key, tried in values.items():
        table, setting = key.rsplit("_", 1)
        start.setdefault(table, {})[setting] = tried[0]
        space[f"toxicity.{table}.{setting}"] = tried
    design = {"method": grid.split("_")[0], "toxicity_only": True, "toxicity": start}
    calibration = {"toxicity_scenarios": AUTHORS["toxicity_only_scenarios"], "space": {grid: space}}
    return jt.load_study("paper-2x5").with_changes(
        {"designs": {grid: design}, "calibration": calibration}
    )


def main() -> None:
    options = parser_for("authors-grids", __doc__, AUTHORS["trials_per_scenario"]).parse_args()
    warnings.filterwarnings("ignore", ".*edge of the grid", jt.JtiteWarning)  # two-value axes
    rows = []
    for grid in GRIDS:
        study, tables, seconds = study_of(grid), {}, {}
        for search in ("grid", "halving"):
            began, out = time.perf_counter(), options.out / f"{grid}-{search}"
            how: dict[str, Any] = {"trials": options.trials, "search": search, "progress": True}
            tables[search] = jt.calibrate(study, out, designs=[grid], **how).candidates
            seconds[search] = round(time.perf_counter() - began)
        full, halved = tables["grid"], tables["halving"]
        best, found = (full[table["winner"]].iloc[0] for table in (full, halved))
        rows.append(
            {
                "grid": grid,
                "candidates": len(full),
                "full s": seconds["grid"],
                "best score": f"{best['score_pct']:.1f} ±{best['score_pct_se']:.1f}",
                "halving s": seconds["halving"],
                "its winner's score": found["score_pct"],
                "its trials %": 100 * halved["trials"].sum() / full["trials"].sum(),
                "unreliable fits": full["unreliable"].sum(),
            }
        )
    publish(pd.DataFrame(rows), options.out / "grids.csv")


if __name__ == "__main__":
    main()
