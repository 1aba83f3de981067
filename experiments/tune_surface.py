"""Choose the defaults of `surface`, one setting at a time, on random scenarios alone."""

from typing import Any

import pandas as pd

import jtite_jax as jt
from common import grids, parser_for, publish, with_random_scenarios
from jtite_jax.study.calibration import nested

SEED, SCENARIOS = 101, 50  # of each generator on each grid; the evaluation has another seed
# The first value of each is the start.
SPACE: dict[str, list[float]] = {
    "selection_weight": [0.15, 0.35, 0.55],
    "none_threshold": [0.85, 0.92],
    "good_threshold": [0.9, 0.8],
    "allocation_weight": [0.5, 0.25, 0.8],
    "rules.safety_threshold": [0.3, 0.15],
    "toxicity.log_width.mean": [0.8, 1.15],
    "toxicity.level": [0, 0.3],
    "activity.log_width.mean": [0.8, 1.15],
    "activity.level": [0.3, 0.7],
    "toxicity.step_sd": [0.9, 1.3],
}
# What a point of each figure is worth, in points of good selections.
WORTH = {"good_pct": 1, "unsafe_pct": -1, "mean_unsafe_patients": -0.75, "mean_patients": -0.1}
CLEAR_GAIN = 0.3
# The rest of the prior is the same throughout.
FIXED = {"toxicity.spread": 0.7, "activity.spread": 0.9}


def figures(studies: list[jt.Study], settings: dict[str, Any], trials: int) -> pd.Series:
    design = {"surface": {"method": "surface"} | nested(FIXED | settings)}
    summaries = [
        jt.simulate(s.with_changes({"designs": design}), ["surface"], trials=trials).summary
        for s in studies
    ]
    means = pd.concat(summaries)[list(WORTH)].mean()
    means["score"] = means @ pd.Series(WORTH)
    return means


def main() -> None:
    options = parser_for("surface", __doc__, 15).parse_args()
    studies = [with_random_scenarios(study, SCENARIOS, SEED) for study in grids().values()]
    best = {key: values[0] for key, values in SPACE.items()}
    leader = figures(studies, best, options.trials)
    rows = [{"change": "the start", "kept": True, **leader}]
    for key, values in SPACE.items():
        for value in values[1:]:
            found = figures(studies, best | {key: value}, options.trials)
            kept = bool(found["score"] > leader["score"] + CLEAR_GAIN)
            rows.append({"change": f"{key} = {value}", "kept": kept, **found})
            print(
                *(f"{v:.1f}" if isinstance(v, float) else v for v in rows[-1].values()), flush=True
            )
            if kept:
                best, leader = best | {key: value}, found
    options.out.mkdir(parents=True, exist_ok=True)
    publish(pd.DataFrame(rows), options.out / "search.csv")
    print(f"\nThe defaults: {best}")


if __name__ == "__main__":
    main()
