"""Vary what the paper holds fixed, one thing at a time, on the same virtual patients."""

import re
from typing import Any

import pandas as pd

import jtite_jax as jt
from common import parser_for, publish

MONOTONE = ["T1.A3", "T2.A4", "T3.A1", "T4.A1", "T5.A2", "T6.A1"]
ACTIVITY = {  # each with the toxicity of T3
    "plateau": [[0.2, 0.3, 0.4, 0.4, 0.4], [0.25, 0.35, 0.45, 0.45, 0.45]],
    "bell": [[0.2, 0.3, 0.4, 0.3, 0.2], [0.3, 0.35, 0.45, 0.35, 0.25]],
}
POISSON = {"pattern": "poisson", "patients_per_cycle": 3}
SETTINGS: dict[str, dict[str, Any]] = {
    "as in the paper": {},
    **{
        f"{shape} times": {"event_times": {"toxicity_shape": shape, "activity_shape": shape}}
        for shape in ("weibull", "uniform")
    },
    "late DLTs, 25% in cycle 1": {"event_times": {"toxicity_first_cycle_share": 0.25}},
    "correlation +0.5": {"event_times": {"correlation": 0.5}},
    **{f"cycles: {n}": {"trial": {"cycles": n}} for n in (1, 6)},
    **{f"cohorts of {n}": {"trial": {"cohort_size": n}} for n in (2, 6)},
    **{
        f"{n} patients": {"trial": {"max_patients": n}, "rules": {"sufficient_patients": n // 2}}
        for n in (30, 90)
    },
    "20% dropout": {"accrual": {"dropout": 0.2}},
    "Poisson accrual, 3 a cycle": {"accrual": POISSON},
    "the same with backfill": {"accrual": POISSON, "rules": {"backfill": True}},
}


def main() -> None:
    options = parser_for("sensitivity", __doc__, 500).parse_args()
    paper = jt.load_study("paper-2x5")
    known = paper.to_dict()["scenarios"]
    scenarios = {name: known[name] | {"groups": ["monotone"]} for name in MONOTONE}
    for name, activity in ACTIVITY.items():
        scenarios[name] = known["T3.A1"] | {"activity": activity, "groups": [name]}
    study, rows = paper.with_changes({"scenarios": scenarios}), []
    for label, changes in SETTINGS.items():
        out = options.out / re.sub(r"\W+", "-", label)
        means = jt.simulate(
            study.with_changes(changes), trials=options.trials, out=out, progress=True
        ).means

        def across_designs(group: str, column: str, means: pd.DataFrame = means) -> str:
            return " / ".join(f"{value:.0f}" for value in means[means["group"] == group][column])

        rows.append(
            {"setting": label}
            | {
                f"good %, {group}": across_designs(group, "good_pct")
                for group in ("monotone", *ACTIVITY)
            }
            | {"unsafe %": across_designs("monotone", "unsafe_pct")}
            | {"cycles": across_designs("monotone", "mean_duration_cycles")}
        )
    print("Each cell is " + " / ".join(study.designs))
    publish(pd.DataFrame(rows), options.out / "sensitivity.csv")


if __name__ == "__main__":
    main()
