"""Choose the defaults of `surface`, on random scenarios alone.

First each setting is tried in turn. Then those that trade good selections against patients at unsafe
doses are tried together, for the most good selections with fewer such patients than at the start.
"""

from itertools import product
from typing import Any

import pandas as pd

import jtite_jax as jt
from common import grids, parser_for, publish, with_random_scenarios
from jtite_jax.study.calibration import nested

SEED, SCENARIOS = 101, 50  # of each generator on each grid; the evaluation has another seed
# The first value of each is the start.
SPACE: dict[str, list[float]] = {
    "selection_weight": [0.15, 0.35, 0.55],
    "exploration": [0, 0.5, 1.2],
    "allocation_weight": [0.5, 0.7, 0.35],
    "none_threshold": [0.85, 0.8, 0.9],
    "good_threshold": [0.9, 0.8],
    "rules.safety_threshold": [0.3, 0.4],
    "toxicity.log_width.mean": [0.8, 0.55, 1.15],
    "toxicity.level": [0, -0.3, 0.3],
    "toxicity.spread": [0.7, 1.1],
    "toxicity.step_sd": [0.9, 0.5],
    "activity.log_width.mean": [0.8, 0.4],
    "activity.level": [0.3, 0],
    "activity.spread": [0.9, 0.6],
}
# What a point of each figure is worth, in points of good selections.
WORTH = {"good_pct": 1, "unsafe_pct": -0.5, "mean_unsafe_patients": -0.8, "mean_patients": -0.1}
CLEAR_GAIN = 0.3
TOGETHER: dict[str, list[float]] = {
    "exploration": [1.2, 2.5],
    "allocation_weight": [0.9, 1.2],
    "none_threshold": [0.8, 0.85],
    "activity.log_width.mean": [0.8, 1.1],
}


def figures(studies: list[jt.Study], settings: dict[str, Any], trials: int) -> pd.Series:
    design = {"surface": {"method": "surface"} | nested(settings)}
    summaries = [
        jt.simulate(s.with_changes({"designs": design}), ["surface"], trials=trials).summary
        for s in studies
    ]
    means = pd.concat(summaries)[list(WORTH)].mean()
    means["score"] = means @ pd.Series(WORTH)
    return means


def together(studies: list[jt.Study], best: dict[str, float], trials: int) -> pd.DataFrame:
    changes = [
        {},
        *(dict(zip(TOGETHER, values, strict=True)) for values in product(*TOGETHER.values())),
    ]
    return pd.DataFrame(
        {key: (best | own)[key] for key in TOGETHER} | dict(figures(studies, best | own, trials))
        for own in changes
    )


def main() -> None:
    options = parser_for("surface", __doc__, 20).parse_args()
    studies = [with_random_scenarios(study, SCENARIOS, SEED) for study in grids().values()]
    best = {key: values[0] for key, values in SPACE.items()}
    leader = figures(studies, best, options.trials)
    rows = [{"change": "the start", "kept": True, **leader}]
    for key, values in SPACE.items():
        for value in values[1:]:
            found = figures(studies, best | {key: value}, options.trials)
            kept = bool(found["score"] > leader["score"] + CLEAR_GAIN)
            rows.append({"change": f"{key} = {value}", "kept": kept, **found})
            if kept:
                best, leader = best | {key: value}, found
    options.out.mkdir(parents=True, exist_ok=True)
    publish(pd.DataFrame(rows), options.out / "search.csv")
    table = together(studies, best, options.trials)
    publish(table, options.out / "together.csv")
    allowed = table[table["mean_unsafe_patients"] < rows[0]["mean_unsafe_patients"]]
    print(
        f"\nThe defaults: {best | allowed.loc[allowed['good_pct'].idxmax(), list(TOGETHER)].to_dict()}"
    )


if __name__ == "__main__":
    main()
