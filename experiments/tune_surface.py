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
# The first value of each is the start, from wider searches on random scenarios.
SPACE: dict[str, list[float]] = {
    "go_threshold": [0.53, 0.5, 0.56],
    "selection_weight": [0.45, 0.3, 0.6],
    "allocation_weight": [3, 2.2, 4],
    "risk_allowance": [0.0075, 0.0065, 0.0085],
    "exploration": [1.3, 0.9, 2],
    "none_threshold": [0.87, 0.84, 0.9],
    "toxicity.log_width.mean": [0.8, 1],
    "activity.level": [0.3, 0.6],
}
# What a point of each figure is worth, in points of good selections.
WORTH = {"viable_good_pct": 1, "viable_unsafe_pct": -0.3, "abandoned_pct": -0.2}
CEILINGS = {"viable_unsafe_pct": 8, "abandoned_pct": 15, "false_go_pct": 29}
# Patients at unsafe doses, as a share of those of format 1. On 3×4 it is of the scenarios in which
# d11 is safe: in the others every patient counts, whatever the allocation.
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
    rows = {}
    for grid, own in on.items():
        [found] = own.evaluate([own.study(settings)], trials, grid)
        counted = [grid != "3x4" or not scale.unsafe[0] for scale in found.scales]
        rows[grid] = found.figures() | {"at_unsafe": found.unsafe_patients[counted].mean()}
    return pd.DataFrame(rows).T


def standing(found: pd.DataFrame, before: pd.DataFrame) -> dict[str, float]:
    share = found["at_unsafe"] / before["at_unsafe"]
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
