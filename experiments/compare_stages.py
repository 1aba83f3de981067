"""With 76 patients, is an escalation of 36 and a randomised stage of 2 × 20 better than escalation alone?

All programmes meet the same virtual patients, in fresh random scenarios on a 3×4 grid. Activity rises
with dose in one set, and levels off or peaks in the other.
"""

from typing import Any

import pandas as pd

import jtite_jax as jt
from common import grids, parser_for, publish
from jtite_jax.blocks import with_error
from jtite_jax.results.tables import JOINT_COLUMNS

SEED, SCENARIOS = 303, 200  # of each generator
SETS = {"rising": ("smooth", "ordered"), "levelling off or peaking": ("plateau", "falling")}
DESIGNS = {
    "surface": {"method": "surface"},
    "boin": {"method": "boin", "target": 0.25},
    "3+3": {"method": "3+3"},
}
STAGED = {"trial.max_patients": 36, "optimisation.patients": 20}
PROGRAMMES: dict[str, dict[str, Any]] = {
    "76 in escalation": {"trial.max_patients": 76},
    "36 in escalation": {"trial.max_patients": 36},
    "36 + 2 × 20": STAGED,
}
FIGURES = [*JOINT_COLUMNS, "mean_patients", "mean_unsafe_patients", "mean_duration_months"]


def main() -> None:
    options, base = parser_for("stages", __doc__, 15).parse_args(), grids()["3x4"]
    scenarios = {
        f"{generator} {name}": scenario | {"groups": [group]}
        for group, generators in SETS.items()
        for generator in generators
        for name, scenario in jt.random_scenarios(base, SCENARIOS, SEED, generator).items()
    }
    accrual = {"pattern": "poisson", "patients_per_month": 3}
    shared = {
        "designs": DESIGNS,
        "scenarios": scenarios,
        "accrual": accrual,
        "event_times.correlation": 0,
    }
    rows = []
    for programme, changes in PROGRAMMES.items():
        study = base.with_changes(shared | changes)
        means = jt.simulate(study, DESIGNS, trials=options.trials, progress=True).means
        rows += [
            {"activity": row["group"], "design": row["design"], "programme": programme}
            | {name: with_error(row, name) for name in (*FIGURES, "joint_good_in_candidates_pct")}
            for row in means[means["group"].isin(list(SETS))].to_dict("records")
        ]
    options.out.mkdir(parents=True, exist_ok=True)
    table = pd.DataFrame(rows).sort_values(["activity", "design"], ascending=False, kind="stable")
    publish(table, options.out / "stages.csv")


if __name__ == "__main__":
    main()
