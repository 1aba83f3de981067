"""Choose the defaults of `surface` in study format 2, on random scenarios alone.

Each setting is moved in turn. A move is kept if it clearly gains on the split scores, less a price
for each aim that it misses.
"""

from typing import Any

import pandas as pd

from common import grids, parser_for, publish, with_random_scenarios
from jtite_jax.calibration.evaluation import Evaluator
from jtite_jax.calibration.space import arena
from jtite_jax.runtime.session import Session

SEED, SCENARIOS = 101, 750  # of each generator on each grid; the evaluation has another seed
# The first value of each is the start, from a wider search on other random scenarios.
SPACE: dict[str, list[float]] = {
    "go_threshold": [0.5, 0.47, 0.53],
    "selection_weight": [0.6, 0.45, 0.75],
    "allocation_weight": [4, 3, 6],
    "allowance_growth": [0.0035, 0.0025, 0.0045],
    "risk_allowance": [0.15, 0.18],  # with less it stays at d11 after no DLT in three patients
    "exploration": [1.3, 0.9, 2],
    "none_threshold": [0.87, 0.84, 0.9],
    "toxicity.log_width.mean": [0.8, 1],
    "activity.level": [0.3, 0.6],
}
# What a point of each figure is worth, in points of good selections.
WORTH = {"viable_good_pct": 1, "viable_unsafe_pct": -0.3, "abandoned_pct": -0.2}
CEILINGS = {"viable_unsafe_pct": 8, "abandoned_pct": 15, "false_go_pct": 29}
# Patients at unsafe doses, as a share of those of format 1.
SHARES = {"2x5": 1, "3x3": 1, "4x3": 1, "3x4": 2 / 3}
PRICE, CLEAR_GAIN = 30, 0.4  # the first is for a miss of 100%, on one grid


def evaluators(session: Session, format_version: int) -> dict[str, Evaluator]:
    found = {}
    for grid, study in grids(format_version).items():
        scenarios = with_random_scenarios(study, SCENARIOS, SEED).to_dict()["scenarios"]
        found[grid] = Evaluator(session, arena(study, "surface", scenarios), SEED, "split")
    return found


def figures(on: dict[str, Evaluator], settings: dict[str, Any], trials: int) -> pd.DataFrame:
    """A row for each grid."""
    rows = {
        grid: own.evaluate([own.study(settings)], trials, grid)[0].figures()
        for grid, own in on.items()
    }
    return pd.DataFrame(rows).T


def standing(found: pd.DataFrame, before: pd.DataFrame) -> dict[str, float]:
    share = found["mean_unsafe_patients"] / before["mean_unsafe_patients"]
    misses = (found[list(CEILINGS)].drop("3x4") / pd.Series(CEILINGS) - 1).clip(lower=0).sum().sum()
    misses += (share - pd.Series(SHARES)).clip(lower=0).sum()
    means = found[[*WORTH, "false_go_pct", "mean_patients"]].mean()
    score = means[list(WORTH)] @ pd.Series(WORTH) - PRICE * misses
    return {"score": score, **means, **(100 * share).add_prefix("% at unsafe, ")}


def main() -> None:
    options = parser_for("surface", __doc__, 4).parse_args()
    with Session(SEED, "importance", "cpu", None, False) as session:
        before, on = figures(evaluators(session, 1), {}, options.trials), evaluators(session, 2)
        best = {key: values[0] for key, values in SPACE.items()}
        leader = standing(figures(on, best, options.trials), before)
        rows = [{"change": "the start", "kept": True, **leader}]
        for key, values in SPACE.items():
            for value in values[1:]:
                found = standing(figures(on, best | {key: value}, options.trials), before)
                kept = bool(found["score"] > leader["score"] + CLEAR_GAIN)
                rows.append({"change": f"{key} = {value}", "kept": kept, **found})
                if kept:
                    best, leader = best | {key: value}, found
        chosen = figures(on, best, options.trials)
    options.out.mkdir(parents=True, exist_ok=True)
    publish(pd.DataFrame(rows), options.out / "search.csv")
    publish(chosen.reset_index(names="grid"), options.out / "chosen.csv")
    print(f"\nThe defaults: {best}")


if __name__ == "__main__":
    main()
